package command

import (
	"fmt"
	"time"

	"github.com/bmx-switch/bmx/internal/table"
)

func tableTopic() Topic {
	return Topic{
		Title: "Table entries",
		Notes: "A KEY has a word for each key field: `VALUE` (exact), `VALUE/LENGTH` (LPM), `VALUE&&&MASK` (ternary and " +
			"optional), `START->END` (range), or 0 or 1 (valid). A prefix length counts from the top of the field's " +
			"bytes. Entries of ternary and range tables end with a PRIORITY, and the lowest wins.",
		Commands: []Command{
			{Name: "table_add", Args: "TABLE ACTION KEY... => PARAMETER... [PRIORITY]", least: 3, most: many, run: tableAdd, writes: true,
				Summary: "Add an entry, and print its handle."},
			{Name: "table_modify", Args: "TABLE ACTION HANDLE [=>] PARAMETER...", least: 3, most: many, run: tableModify, writes: true,
				Summary: "Change an entry's action and parameters."},
			{Name: "table_delete", Args: "TABLE HANDLE", least: 2, most: 2, run: tableDelete, writes: true,
				Summary: "Delete an entry."},
			{Name: "table_clear", Args: "TABLE", least: 1, most: 1, run: tableClear, writes: true,
				Summary: "Delete every entry, and keep the default."},
			{Name: "table_set_default", Args: "TABLE ACTION PARAMETER...", least: 2, most: many, run: tableSetDefault, writes: true,
				Summary: "Set what a miss does."},
			{Name: "table_reset_default", Args: "TABLE", least: 1, most: 1, run: tableResetDefault, writes: true,
				Summary: "Go back to the program's default."},
			{Name: "table_set_timeout", Args: "TABLE HANDLE MILLISECONDS", least: 3, most: 3, run: tableSetTimeout, writes: true,
				Summary: "Tell controllers when the entry has had no hit for that long."},
			{Name: "table_num_entries", Args: "TABLE", least: 1, most: 1, run: tableNumEntries,
				Summary: "Print the number of entries."},
			{Name: "table_show", Args: "TABLE", least: 1, most: 1, run: tableShow, Added: true,
				Summary: "Print one row for each entry, with its hits if the table has a direct counter."},
			{Name: "table_dump", Args: "TABLE", least: 1, most: 1, run: tableDump,
				Summary: "Print the entries, the action profile and the default."},
			{Name: "table_dump_entry", Args: "TABLE HANDLE", least: 2, most: 2, run: tableDumpEntry,
				Summary: "Print the entry with that handle."},
			{Name: "table_dump_entry_from_key", Args: "TABLE KEY... [PRIORITY]", least: 1, most: many, run: tableDumpEntryFromKey,
				Summary: "Print the entry with that key."},
		},
	}
}

// entry reads table_add's arguments.
func (s *Session) entry(args []string) (_ *table.Table, e table.Entry, _ error) {
	t, action, err := s.tableAction(args[0], args[1])
	if err != nil {
		return nil, e, err
	}
	words, priority, err := cutPriority(t.Spec, args[2:])
	if err != nil {
		return nil, e, err
	}
	keyWords, paramWords := cutArrow(t.Spec, words)
	if err := checkKeyCount(t.Spec, args[0], keyWords); err != nil {
		return nil, e, err
	}
	if len(words) < len(args[2:]) && len(paramWords)+1 == len(action.Params) {
		return nil, e, refuse(fmt.Sprintf("Action %s needs %d parameters", action.Name, len(action.Params)),
			"table %s needs a priority after the %s of action %s", t.Spec.Name, plural(len(action.Params), "parameter"), action.Name)
	}
	e.Priority, e.Action = priority, action
	if e.Data, err = s.actionData(action, paramWords); err != nil {
		return nil, e, err
	}
	e.Key, err = s.key(t.Spec, keyWords)
	return t, e, err
}

func tableAdd(s *Session, args []string) error {
	t, e, err := s.entry(args)
	if err != nil {
		return err
	}
	s.echoEntry(t, args, &e)
	return s.add(t, e)
}

func (s *Session) echoEntry(t *table.Table, args []string, e *table.Entry) {
	s.write("Adding entry to ", string(t.Spec.Kind), " match table ", args[0], "\n")
	s.echoKey(t.Spec, e.Key)
	s.echoAction(args[1], e.Data)
}

const entryAdded = "Entry has been added"

func (s *Session) add(t *table.Table, entry table.Entry) error {
	handle, err := t.Add(entry)
	if err == nil {
		s.created(entryAdded, handle)
	}
	return err
}

func tableModify(s *Session, args []string) error {
	t, action, err := s.tableAction(args[0], args[1])
	if err != nil {
		return err
	}
	handle, err := number32(args[2], "entry handle")
	if err != nil {
		return err
	}
	data, err := s.actionData(action, withoutArrow(args[3:]))
	if err != nil {
		return err
	}
	s.printf("Modifying entry %d for %s match table %s", handle, t.Spec.Kind, args[0])
	return t.Modify(handle, table.Target{Action: action, Data: data})
}

func wantSimple(t *table.Table, instead string) error {
	if t.Spec.Profile != nil {
		return tableRefusal(table.WrongTableType, "table %s has an action profile; use %s", t.Spec.Name, instead)
	}
	return nil
}

func tableDelete(s *Session, args []string) error {
	t, handle, err := withHandle(s.table, args, "entry handle")
	if err != nil {
		return err
	}
	s.printf("Deleting entry %d from %s", handle, args[0])
	if err := wantSimple(t, "table_indirect_delete"); err != nil {
		return err
	}
	return t.Delete(handle)
}

func tableClear(s *Session, args []string) error {
	t, err := s.table(args[0])
	if err != nil {
		return err
	}
	return t.Clear()
}

func tableSetDefault(s *Session, args []string) error {
	t, action, err := s.tableAction(args[0], args[1])
	if err != nil {
		return err
	}
	words := withoutArrow(args[2:])
	if err := checkParams(action, args[1], words); err != nil {
		return err
	}
	data, err := s.actionData(action, words)
	if err != nil {
		return err
	}
	s.printf("Setting default action of %s", args[0])
	s.echoAction(args[1], data)
	return t.SetDefault(table.Target{Action: action, Data: data})
}

func tableResetDefault(s *Session, args []string) error {
	t, err := s.table(args[0])
	if err != nil {
		return err
	}
	if err := wantSimple(t, "table_indirect_reset_default"); err != nil {
		return err
	}
	t.ResetDefault()
	return nil
}

func tableSetTimeout(s *Session, args []string) error {
	t, handle, err := withHandle(s.table, args, "entry handle")
	if t != nil && !t.Spec.Timeouts {
		return refuse(fmt.Sprintf("Table %s does not support entry timeouts", args[0]),
			"table %s has no timeouts; give it `support_timeout = true` in the P4 source", t.Spec.Name)
	}
	if err != nil {
		return err
	}
	milliseconds, err := number32(args[2], "timeout")
	if err != nil {
		return err
	}
	s.printf("Setting a %d ms timeout for entry %d", milliseconds, handle)
	return t.SetTimeout(handle, time.Duration(milliseconds)*time.Millisecond)
}

func tableNumEntries(s *Session, args []string) error {
	t, err := s.table(args[0])
	if err != nil {
		return err
	}
	n := t.Len()
	s.printf("%d", n)
	s.result = object{"entries": n}
	return nil
}
