package thrift

import (
	"context"
	"errors"
	"time"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/notation"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/standard"
	"github.com/bmx-switch/bmx/internal/table"
)

var errTableName = tableRefusal(table.InvalidTableName)

// destination is what a request wants an entry or a default to lead to. Its kind also says which
// type of table the method is for.
type destination struct {
	kind   table.TargetKind
	action string
	data   [][]byte
	handle int32
}

func toAction(name string, data [][]byte) destination {
	return destination{kind: table.ToAction, action: name, data: data}
}
func toMember(handle int32) destination { return destination{kind: table.ToMember, handle: handle} }
func toGroup(handle int32) destination  { return destination{kind: table.ToGroup, handle: handle} }

// namedTable is a table with the program that it was found in, which a swap may since have replaced.
type namedTable struct {
	*table.Table
	program *device.Objects
}

func (s *standardService) table(cxt int32, name string) (namedTable, error) {
	return find(s.device, cxt, name, func(p *device.Objects, name string) (namedTable, error) {
		t, err := p.Table(name)
		return namedTable{t, p}, err
	}, errTableName)
}

// onTable calls do with any type of table.
func (s *standardService) onTable(cxt int32, name string, do func(namedTable) error) error {
	t, err := s.table(cxt, name)
	if err != nil {
		return err
	}
	return tableRefusal(do(t))
}

// onTableOf calls do with a table whose entries can lead to that kind of target.
func (s *standardService) onTableOf(kind table.TargetKind, cxt int32, name string, do func(namedTable) error) error {
	return s.onTable(cxt, name, func(t namedTable) error {
		if (kind == table.ToAction) != (t.Spec.Profile == nil) || kind == table.ToGroup && !t.Spec.Selects {
			return table.WrongTableType
		}
		return do(t)
	})
}

func (s *standardService) withTarget(cxt int32, name string, to destination, do func(namedTable, table.Target) error) error {
	return s.onTableOf(to.kind, cxt, name, func(t namedTable) (err error) {
		target := table.Target{Kind: to.kind, Data: to.data, Handle: table.Handle(to.handle)}
		if to.kind == table.ToAction {
			if target.Action, err = t.program.TableActions(t.Table).Find(to.action); err != nil {
				return table.InvalidActionName
			}
		}
		return do(t, target)
	})
}

func (s *standardService) add(cxt int32, name string, params []*standard.BmMatchParam, to destination,
	options *standard.BmAddEntryOptions) (int32, error) {
	var e table.Entry
	err := s.withTarget(cxt, name, to, func(t namedTable, target table.Target) error {
		key, err := readKey(t.Spec, params)
		if err != nil {
			return err
		}
		e = table.Entry{Key: key, Priority: readPriority(options), Target: target}
		e.Handle, err = t.Add(e)
		return s.logged(device.Added, t, e, err)
	})
	return int32(e.Handle), err
}

func (s *standardService) modify(cxt int32, name string, entry int32, to destination) error {
	return s.withTarget(cxt, name, to, func(t namedTable, target table.Target) error {
		e := table.Entry{Handle: table.Handle(entry), Target: target}
		return s.logged(device.Modified, t, e, t.Modify(e.Handle, target))
	})
}

func (s *standardService) setDefault(cxt int32, name string, to destination) error {
	return s.withTarget(cxt, name, to, func(t namedTable, target table.Target) error {
		err := t.SetDefault(target)
		if err == nil {
			s.logTable(t, "set the default to "+notation.Target(target))
		}
		return err
	})
}

func (s *standardService) delete(kind table.TargetKind, cxt int32, name string, entry int32) error {
	return s.onTableOf(kind, cxt, name, func(t namedTable) error {
		e := table.Entry{Handle: table.Handle(entry)}
		return s.logged(device.Deleted, t, e, t.Delete(e.Handle))
	})
}

func (s *standardService) resetDefault(kind table.TargetKind, cxt int32, name string) error {
	return s.onTableOf(kind, cxt, name, func(t namedTable) error {
		t.ResetDefault()
		s.logTable(t, "reset the default")
		return nil
	})
}

func (s *standardService) BmMtAddEntry(_ context.Context, cxt int32, name string, key []*standard.BmMatchParam,
	action string, data [][]byte, options *standard.BmAddEntryOptions) (int32, error) {
	return s.add(cxt, name, key, toAction(action, data), options)
}

func (s *standardService) BmMtIndirectAddEntry(_ context.Context, cxt int32, name string, key []*standard.BmMatchParam,
	member int32, options *standard.BmAddEntryOptions) (int32, error) {
	return s.add(cxt, name, key, toMember(member), options)
}

func (s *standardService) BmMtIndirectWsAddEntry(_ context.Context, cxt int32, name string, key []*standard.BmMatchParam,
	group int32, options *standard.BmAddEntryOptions) (int32, error) {
	return s.add(cxt, name, key, toGroup(group), options)
}

func (s *standardService) BmMtModifyEntry(_ context.Context, cxt int32, name string, entry int32, action string, data [][]byte) error {
	return s.modify(cxt, name, entry, toAction(action, data))
}

func (s *standardService) BmMtIndirectModifyEntry(_ context.Context, cxt int32, name string, entry, member int32) error {
	return s.modify(cxt, name, entry, toMember(member))
}

func (s *standardService) BmMtIndirectWsModifyEntry(_ context.Context, cxt int32, name string, entry, group int32) error {
	return s.modify(cxt, name, entry, toGroup(group))
}

func (s *standardService) BmMtSetDefaultAction(_ context.Context, cxt int32, name, action string, data [][]byte) error {
	return s.setDefault(cxt, name, toAction(action, data))
}

func (s *standardService) BmMtIndirectSetDefaultMember(_ context.Context, cxt int32, name string, member int32) error {
	return s.setDefault(cxt, name, toMember(member))
}

func (s *standardService) BmMtIndirectWsSetDefaultGroup(_ context.Context, cxt int32, name string, group int32) error {
	return s.setDefault(cxt, name, toGroup(group))
}

func (s *standardService) BmMtDeleteEntry(_ context.Context, cxt int32, name string, entry int32) error {
	return s.delete(table.ToAction, cxt, name, entry)
}

func (s *standardService) BmMtIndirectDeleteEntry(_ context.Context, cxt int32, name string, entry int32) error {
	return s.delete(table.ToMember, cxt, name, entry)
}

func (s *standardService) BmMtResetDefaultEntry(_ context.Context, cxt int32, name string) error {
	return s.resetDefault(table.ToAction, cxt, name)
}

func (s *standardService) BmMtIndirectResetDefaultEntry(_ context.Context, cxt int32, name string) error {
	return s.resetDefault(table.ToMember, cxt, name)
}

func (s *standardService) BmMtSetEntryTTL(_ context.Context, cxt int32, name string, entry, timeout int32) error {
	return s.onTable(cxt, name, func(t namedTable) error { return t.SetTimeout(table.Handle(entry), milliseconds(timeout)) })
}

func (s *standardService) BmMtIndirectSetEntryTTL(ctx context.Context, cxt int32, name string, entry, timeout int32) error {
	return s.BmMtSetEntryTTL(ctx, cxt, name, entry, timeout)
}

func milliseconds(n int32) time.Duration { return time.Duration(uint32(n)) * time.Millisecond }

func (s *standardService) BmMtClearEntries(_ context.Context, cxt int32, name string, resetDefault bool) error {
	return s.onTable(cxt, name, func(t namedTable) error {
		if err := t.Clear(); err != nil {
			return err
		}
		if resetDefault {
			t.ResetDefault()
		}
		s.logTable(t, "deleted every entry")
		return nil
	})
}

func (s *standardService) BmMtGetNumEntries(_ context.Context, cxt int32, name string) (int64, error) {
	t, err := s.table(cxt, name)
	if err != nil {
		return 0, err
	}
	return int64(t.Len()), nil
}

// readTable is onTable for reading entries, where bmv2 gives an empty answer for an unknown table.
func (s *standardService) readTable(cxt int32, name string, do func(namedTable) error) error {
	if err := s.onTable(cxt, name, do); !errors.Is(err, errTableName) {
		return err
	}
	return nil
}

func (s *standardService) BmMtGetEntries(ctx context.Context, cxt int32, name string) ([]*standard.BmMtEntry, error) {
	return []*standard.BmMtEntry{}, s.readTable(cxt, name, func(t namedTable) error {
		streamList(ctx, entryList(t.Table))
		return nil
	})
}

func (s *standardService) readEntry(cxt int32, name string, get func(namedTable) (table.Entry, error)) (*standard.BmMtEntry, error) {
	entry := blankEntry()
	err := s.readTable(cxt, name, func(t namedTable) error {
		e, err := get(t)
		if err == nil {
			entry = writeEntry(t.Spec, e)
		}
		return err
	})
	return entry, err
}

func (s *standardService) BmMtGetEntry(_ context.Context, cxt int32, name string, entry int32) (*standard.BmMtEntry, error) {
	return s.readEntry(cxt, name, func(t namedTable) (table.Entry, error) { return t.Get(table.Handle(entry)) })
}

func (s *standardService) BmMtGetEntryFromKey(ctx context.Context, cxt int32, name string, params []*standard.BmMatchParam,
	options *standard.BmAddEntryOptions) (entry *standard.BmMtEntry, err error) {
	if len(params) == 0 {
		entry = blankEntry()
		entry.ActionEntry, err = s.BmMtGetDefaultEntry(ctx, cxt, name)
		return entry, err
	}
	return s.readEntry(cxt, name, func(t namedTable) (table.Entry, error) {
		key, err := readKey(t.Spec, params)
		if err != nil {
			return table.Entry{}, err
		}
		return t.Find(key, readPriority(options))
	})
}

func (s *standardService) BmMtGetDefaultEntry(_ context.Context, cxt int32, name string) (*standard.BmActionEntry, error) {
	entry := &standard.BmActionEntry{ActionType: standard.BmActionEntryType_NONE}
	err := s.readTable(cxt, name, func(t namedTable) error {
		target, err := t.Default()
		if err == nil {
			entry = writeTarget(target)
		} else if errors.Is(err, table.NoDefaultEntry) {
			return nil
		}
		return err
	})
	return entry, err
}
