package command

import (
	"errors"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/internal/table"
)

func byKeyTopic() Topic {
	const entry = "TABLE ACTION KEY... => PARAMETER... [PRIORITY]"
	return Topic{
		Title: "Entries by key",
		Notes: "These commands find an entry by its key and priority, so a script need not keep handles. An entry that changes " +
			"keeps its handle, counter, meter and timeout. In a table with an action profile, the ACTION is the word `member` " +
			"or `group`, and the PARAMETER is its handle.",
		Commands: []Command{
			{Name: "table_add_or_replace", Args: entry, least: 3, most: many, run: tableAddOrReplace, writes: true, Added: true,
				Summary: "Add an entry, or change the one that has its key."},
			{Name: "table_modify_by_key", Args: entry, least: 3, most: many, run: tableModifyByKey, writes: true, Added: true,
				Summary: "Change the action and parameters of the entry with that key."},
			{Name: "table_delete_by_key", Args: "TABLE KEY... [PRIORITY]", least: 2, most: many, run: tableDeleteByKey, writes: true, Added: true,
				Summary: "Delete the entry with that key."},
			{Name: ctlwire.Apply, Args: "FILE [--dry-run]", least: 1, most: many, run: apply, Added: true,
				Summary: "Make the tables that a file names equal to it, or with --dry-run print the difference."},
		},
	}
}

// anyEntry reads table_add's arguments, for a table with an action profile too.
func (s *Session) anyEntry(args []string) (*table.Table, table.Entry, error) {
	t, err := s.table(args[0])
	if err != nil || t.Spec.Profile == nil {
		return s.entry(args)
	}
	kind, ok := map[string]table.TargetKind{"member": table.ToMember, "group": table.ToGroup}[args[1]]
	if !ok {
		return nil, table.Entry{}, tableRefusal(table.WrongTableType,
			"table %s has an action profile; write member or group in place of %s, and its handle after =>", t.Spec.Name, names.Quote(args[1]))
	}
	return s.indirectEntry(kind, args[0], args[2:])
}

// keyOnly reads TABLE KEY... [PRIORITY].
func (s *Session) keyOnly(args []string) (t *table.Table, e table.Entry, err error) {
	if t, err = s.table(args[0]); err != nil {
		return nil, e, err
	}
	words, priority, err := cutPriority(t.Spec, args[1:])
	if err != nil {
		return nil, e, err
	}
	if err := checkKeyCount(t.Spec, args[0], words); err != nil {
		return nil, e, err
	}
	e.Priority = priority
	e.Key, err = s.key(t.Spec, words)
	return t, e, err
}

// onEntry calls change with the handle of the entry that has e's key. It looks again if another client
// deletes that entry in between.
func onEntry(t *table.Table, e table.Entry, change func(table.Handle) error) (table.Handle, error) {
	for {
		found, err := t.Find(e.Key, e.Priority)
		if err != nil {
			return 0, err
		}
		err = change(found.Handle)
		if !errors.Is(err, table.InvalidHandle) && !errors.Is(err, table.ExpiredHandle) {
			return found.Handle, err
		}
	}
}

func modifyByKey(t *table.Table, e table.Entry) (table.Handle, error) {
	return onEntry(t, e, func(h table.Handle) error { return t.Modify(h, e.Target) })
}

func addOrReplace(t *table.Table, e table.Entry) (handle table.Handle, added bool, err error) {
	for {
		if handle, err = modifyByKey(t, e); !errors.Is(err, table.BadMatchKey) {
			return handle, false, err
		}
		if handle, err = t.Add(e); !errors.Is(err, table.DuplicateEntry) {
			return handle, true, err
		}
	}
}

func tableAddOrReplace(s *Session, args []string) error {
	t, e, err := s.anyEntry(args)
	if err != nil {
		return err
	}
	handle, added, err := addOrReplace(t, e)
	switch {
	case err != nil:
		return err
	case added:
		s.created("Entry has been added", handle)
	default:
		s.created("Entry has been replaced", handle)
	}
	s.result = object{"handle": handle, "added": added}
	return nil
}

func tableModifyByKey(s *Session, args []string) error {
	t, e, err := s.anyEntry(args)
	if err != nil {
		return err
	}
	handle, err := modifyByKey(t, e)
	if err == nil {
		s.created("Entry has been modified", handle)
	}
	return err
}

func tableDeleteByKey(s *Session, args []string) error {
	t, e, err := s.keyOnly(args)
	if err != nil {
		return err
	}
	handle, err := onEntry(t, e, t.Delete)
	if err == nil {
		s.created("Entry has been deleted", handle)
	}
	return err
}
