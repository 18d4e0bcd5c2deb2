package command

import (
	"errors"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

const (
	sectionRule = "=========="
	itemRule    = "**********"
)

func tableDump(s *Session, args []string) error {
	t, err := s.table(args[0])
	if err != nil {
		return err
	}
	printer := s.entryPrinter(t.Spec.Keys)
	miss, err := t.Default()
	hasDefault := err == nil
	if !hasDefault && !errors.Is(err, table.NoDefaultEntry) {
		return err
	}
	if s.wantsJSON() {
		result := object{"table": t.Spec.Name, "entries": streamList(s, t.Walk, printer.entryJSON), "default": nil}
		if t.Profile() != nil {
			result["profile"] = printer.profileJSON(t.Profile())
		}
		if hasDefault {
			result["default"] = streamed(func() {
				printer.targetJSON("{", miss)
				s.append("}")
			})
		}
		s.result = result
	}
	if !s.wantsText() {
		return nil
	}
	printSection(s, "TABLE ENTRIES", t.Walk, printer.entryText)
	if t.Profile() != nil {
		printer.profileText(t.Profile())
	}
	s.printf(sectionRule + "\nDumping default entry")
	if hasDefault {
		printer.targetText(miss)
	} else {
		s.printf("EMPTY")
	}
	s.printf(sectionRule)
	return s.writeErr
}

// printSection writes a part of a dump as text. It stops when the client has gone.
func printSection[T any](s *Session, title string, items func(yield func(T) bool), write func(T)) {
	s.append(sectionRule, "\n", title, "\n")
	for item := range items {
		s.append(itemRule, "\n")
		write(item)
		if !s.more() {
			return
		}
	}
}

// printOne writes one item with the function for the session's format.
func printOne[T any](s *Session, item T, asText, asJSON func(T)) {
	if s.wantsText() {
		asText(item)
	}
	s.result = streamed(func() { asJSON(item) })
}

func tableDumpEntry(s *Session, args []string) error {
	t, handle, err := withHandle(s.table, args, "entry handle")
	if err != nil {
		return err
	}
	entry, err := t.Get(handle)
	if err != nil {
		return err
	}
	s.printEntry(t.Spec, entry)
	return nil
}

func tableDumpEntryFromKey(s *Session, args []string) error {
	t, wanted, err := s.keyOnly(args)
	if err != nil {
		return err
	}
	entry, err := t.Find(wanted.Key, wanted.Priority)
	if err != nil {
		return err
	}
	s.printEntry(t.Spec, entry)
	return nil
}

func (s *Session) printEntry(t *program.Table, entry table.Entry) {
	printer := s.entryPrinter(t.Keys)
	printOne(s, &entry, printer.entryText, printer.entryJSON)
}
