package command

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

func indirectTopic() Topic {
	return Topic{
		Title: "Tables with an action profile",
		Notes: "Their entries lead to a member of the profile or, with a selector, to a group. The commands that reach " +
			"the profile through its table, to change it, refuse a profile that several tables share.",
		Commands: []Command{
			{Name: "table_indirect_add", Args: "TABLE KEY... => MEMBER [PRIORITY]", least: 2, most: many,
				run: indirectAdd(table.ToMember), writes: true, Summary: "Add an entry that leads to a member."},
			{Name: "table_indirect_add_with_group", Args: "TABLE KEY... => GROUP [PRIORITY]", least: 2, most: many,
				run: indirectAdd(table.ToGroup), writes: true, Summary: "Add an entry that leads to a group."},
			{Name: "table_indirect_delete", Args: "TABLE HANDLE", least: 2, most: 2, run: indirectDelete, writes: true,
				Summary: "Delete an entry."},
			{Name: "table_indirect_set_default", Args: "TABLE MEMBER", least: 2, most: 2,
				run: indirectSetDefault(table.ToMember), writes: true, Summary: "Send misses to a member."},
			{Name: "table_indirect_set_default_with_group", Args: "TABLE GROUP", least: 2, most: 2,
				run: indirectSetDefault(table.ToGroup), writes: true, Summary: "Send misses to a group."},
			{Name: "table_indirect_reset_default", Args: "TABLE", least: 1, most: 1, run: indirectResetDefault, writes: true,
				Summary: "Remove the default."},
			throughTable("table_indirect_create_member", "act_prof_create_member", table.ToMember, true),
			throughTable("table_indirect_modify_member", "act_prof_modify_member", table.ToMember, true),
			throughTable("table_indirect_delete_member", "act_prof_delete_member", table.ToMember, true),
			throughTable("table_indirect_create_group", "act_prof_create_group", table.ToGroup, true),
			throughTable("table_indirect_delete_group", "act_prof_delete_group", table.ToGroup, true),
			throughTable("table_indirect_add_member_to_group", "act_prof_add_member_to_group", table.ToGroup, true),
			throughTable("table_indirect_remove_member_from_group", "act_prof_remove_member_from_group", table.ToGroup, true),
			throughTable("table_dump_member", "act_prof_dump_member", table.ToMember, false),
			throughTable("table_dump_group", "act_prof_dump_group", table.ToMember, false),
		},
	}
}

// indirectTable finds a table whose entries can lead to that kind of target.
func (s *Session) indirectTable(name string, kind table.TargetKind) (*table.Table, error) {
	t, err := s.table(name)
	switch {
	case err != nil:
		return nil, err
	case kind == table.ToGroup && !t.Spec.Selects:
		return nil, refuse("Cannot run this command on non-indirect table, or on indirect table with no selector",
			"table %s has no action selector, and so no groups%s", t.Spec.Name, t.Spec.Advice(program.Implementation))
	case t.Spec.Profile == nil:
		return nil, refuse("Cannot run this command on non-indirect table",
			"table %s has no action profile; use table_add and its kin%s", t.Spec.Name, t.Spec.Advice(program.Implementation))
	}
	return t, nil
}

// indirectEntry reads KEY... => HANDLE [PRIORITY] for the table with that name.
func (s *Session) indirectEntry(kind table.TargetKind, name string, args []string) (_ *table.Table, e table.Entry, _ error) {
	t, err := s.indirectTable(name, kind)
	if err != nil {
		return nil, e, err
	}
	words, priority, err := cutPriority(t.Spec, args)
	if err != nil {
		return nil, e, err
	}
	keyWords, rest := cutArrow(t.Spec, words)
	if len(rest) != 1 {
		return nil, e, refuse("Invalid arguments, could not find handle",
			"the key must be followed by =>, one handle and, in a ternary or range table, a priority")
	}
	handle, err := number32(rest[0], "handle")
	if err != nil {
		return nil, e, err
	}
	if err := checkKeyCount(t.Spec, name, keyWords); err != nil {
		return nil, e, err
	}
	e.Priority, e.Target = priority, table.Target{Kind: kind, Handle: handle}
	e.Key, err = s.key(t.Spec, keyWords)
	return t, e, err
}

func indirectAdd(kind table.TargetKind) func(*Session, []string) error {
	return func(s *Session, args []string) error {
		t, e, err := s.indirectEntry(kind, args[0], args[1:])
		if err != nil {
			return err
		}
		s.write("Adding entry to indirect match table ", printable.String(t.Spec.Name), "\n")
		return s.add(t, e)
	}
}

func indirectDelete(s *Session, args []string) error {
	t, err := s.indirectTable(args[0], table.ToMember)
	if err != nil {
		return err
	}
	handle, err := number32(args[1], "entry handle")
	if err != nil {
		return err
	}
	s.printf("Deleting entry %d from %s", handle, args[0])
	return t.Delete(handle)
}

func indirectSetDefault(kind table.TargetKind) func(*Session, []string) error {
	return func(s *Session, args []string) error {
		t, err := s.indirectTable(args[0], kind)
		if err != nil {
			return err
		}
		handle, err := number32(args[1], "handle")
		if err != nil {
			return err
		}
		return t.SetDefault(table.Target{Kind: kind, Handle: handle})
	}
}

func indirectResetDefault(s *Session, args []string) error {
	t, err := s.table(args[0])
	if err != nil {
		return err
	}
	if t.Spec.Profile == nil {
		return tableRefusal(table.WrongTableType, "table %s has no action profile; use table_reset_default", t.Spec.Name)
	}
	t.ResetDefault()
	return nil
}

// throughTable makes the form of a profile's command that names a table in place of the profile.
func throughTable(name, original string, kind table.TargetKind, changes bool) Command {
	all := profileTopic().Commands
	c := all[slices.IndexFunc(all, func(c Command) bool { return c.Name == original })]
	run := func(s *Session, args []string) error {
		t, err := s.indirectTable(args[0], kind)
		if err != nil {
			return err
		}
		profile := t.Spec.Profile
		if changes && len(profile.Tables) > 1 {
			return refuse("Legacy command does not work with shared action profiles",
				"%d tables share the action profile; use `%s %s`", len(profile.Tables), original, profile.Name)
		}
		if err := c.checkCount(len(args)); err != nil {
			return err
		}
		return c.run(s, append([]string{profile.Name}, args[1:]...))
	}
	return Command{
		Name: name, Args: "TABLE" + c.Args[len("PROFILE"):], least: 1, most: many, run: run,
		Summary: "Run " + original + " on the table's profile.",
	}
}
