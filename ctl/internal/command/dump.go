package command

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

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
	entries := []entryView{}
	s.printf("%s\nTABLE ENTRIES", sectionRule)
	for entry := range t.Entries() {
		if s.writeErr != nil {
			return s.writeErr
		}
		s.printf(itemRule)
		s.printEntry(t.Spec, entry)
		if s.wantsJSON() {
			entries = append(entries, viewEntry(t.Spec, entry))
		}
	}
	result := object{"table": t.Spec.Name, "entries": entries, "default": nil}
	if t.Profile() != nil {
		result["profile"] = s.dumpProfile(t.Profile())
	}
	s.printf("%s\nDumping default entry", sectionRule)
	switch target, err := t.Default(); {
	case errors.Is(err, table.NoDefaultEntry):
		s.printf("EMPTY")
	case err != nil:
		return err
	default:
		s.printTarget(target)
		result["default"] = viewTarget(target)
	}
	s.printf(sectionRule)
	s.result = result
	return nil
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
	s.result = viewEntry(t.Spec, entry)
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
	s.result = viewEntry(t.Spec, entry)
	return nil
}

func (s *Session) printEntry(t *program.Table, entry table.Entry) {
	if !s.wantsText() {
		return
	}
	column := 20
	for _, key := range t.Keys {
		column = max(column, len(keyName(key)))
	}
	s.printf("Dumping entry %#x\nMatch key:", entry.Handle)
	for i, key := range t.Keys {
		m := entry.Key[i]
		text := hex.EncodeToString(m.Value)
		switch key.Kind {
		case program.MatchLPM:
			text += fmt.Sprintf("/%d", m.PrefixLen)
		case program.MatchTernary:
			text += fmt.Sprintf(" &&& %x", m.Mask)
		case program.MatchRange:
			text += fmt.Sprintf(" -> %x", m.End)
		}
		s.printf("* %-*s: %-10s%s", column, keyName(key), strings.ToUpper(string(key.Kind)), text)
	}
	if entry.Priority >= 0 {
		s.printf("Priority: %d", entry.Priority)
	}
	s.printTarget(entry.Target)
	if entry.Timeout != 0 {
		s.printf("Life: %dms since hit, timeout is %dms", entry.Idle.Milliseconds(), entry.Timeout.Milliseconds())
	}
}

func (s *Session) printTarget(target table.Target) {
	switch target.Kind {
	case table.ToAction:
		values := make([]string, len(target.Data))
		for i, value := range target.Data {
			// bmv2 keeps parameters as numbers, and so forgets their leading zeros.
			for len(value) > 1 && value[0] == 0 {
				value = value[1:]
			}
			values[i] = hex.EncodeToString(value)
		}
		s.printf("Action entry: %s - %s", target.Action.Name, strings.Join(values, ", "))
	case table.ToMember:
		s.printf("Index: member(%d)", target.Handle)
	case table.ToGroup:
		s.printf("Index: group(%d)", target.Handle)
	}
}

// hexValue is a field's value in JSON. It is a string, since JSON readers round large numbers.
type hexValue []byte

func (v hexValue) MarshalText() ([]byte, error) { return hex.AppendEncode([]byte("0x"), v), nil }

type matchView struct {
	Field     string            `json:"field"`
	Kind      program.MatchKind `json:"match"`
	Value     hexValue          `json:"value"`
	Mask      hexValue          `json:"mask,omitempty"`
	End       hexValue          `json:"end,omitempty"`
	PrefixLen *int              `json:"prefix_length,omitempty"`
}

type paramView struct {
	Name  string   `json:"name"`
	Value hexValue `json:"value"`
}

type targetView struct {
	Action     string        `json:"action,omitempty"`
	Parameters []paramView   `json:"parameters,omitempty"`
	Member     *table.Handle `json:"member,omitempty"`
	Group      *table.Handle `json:"group,omitempty"`
}

type entryView struct {
	Handle   table.Handle `json:"handle"`
	Key      []matchView  `json:"key"`
	Priority *int         `json:"priority,omitempty"`
	targetView
	Timeout int64 `json:"timeout_ms,omitempty"`
	Idle    int64 `json:"idle_ms,omitempty"`
}

func viewEntry(t *program.Table, entry table.Entry) entryView {
	view := entryView{Handle: entry.Handle, Key: make([]matchView, len(t.Keys)), targetView: viewTarget(entry.Target)}
	for i, key := range t.Keys {
		m := entry.Key[i]
		view.Key[i] = matchView{Field: keyName(key), Kind: key.Kind, Value: m.Value, Mask: m.Mask, End: m.End}
		if key.Kind == program.MatchLPM {
			view.Key[i].PrefixLen = new(m.PrefixLen)
		}
	}
	if entry.Priority >= 0 {
		view.Priority = new(entry.Priority)
	}
	if entry.Timeout != 0 {
		view.Timeout, view.Idle = entry.Timeout.Milliseconds(), entry.Idle.Milliseconds()
	}
	return view
}

func viewTarget(target table.Target) targetView {
	switch target.Kind {
	case table.ToMember:
		return targetView{Member: new(target.Handle)}
	case table.ToGroup:
		return targetView{Group: new(target.Handle)}
	}
	view := targetView{Action: target.Action.Name}
	for i, param := range target.Action.Params {
		view.Parameters = append(view.Parameters, paramView{param.Name, target.Data[i]})
	}
	return view
}
