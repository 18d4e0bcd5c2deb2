package entity

import (
	"maps"

	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
)

// Inherit copies the forwarding state of another program into an unused Store, by P4Info ID. Both
// must have the same traffic manager. It fails if something that a controller wrote has no place
// here. Counts and register cells that have none are left behind.
func (s *Store) Inherit(old *Store) error {
	s.replication.written = maps.Clone(old.replication.written)
	write := func(op p4v1.Update_Type) Emit {
		return func(e *p4v1.Entity) error { return s.Write(&p4v1.Update{Type: op, Entity: e}) }
	}
	insert, modify := write(p4v1.Update_INSERT), write(p4v1.Update_MODIFY)
	modifyIf := func(used func(*p4v1.Entity) bool) Emit {
		return func(e *p4v1.Entity) error {
			if !used(e) {
				return nil
			}
			return modify(e)
		}
	}
	ifItFits := func(e *p4v1.Entity) error { _ = modify(e); return nil }
	everything := &p4v1.TableEntry{CounterData: new(p4v1.CounterData), MeterConfig: new(p4v1.MeterConfig)}
	for _, step := range []func() error{
		func() error { return old.readMembers(new(p4v1.ActionProfileMember), insert) },
		func() error { return old.readGroups(new(p4v1.ActionProfileGroup), insert) },
		func() error { return old.readEntries(everything, s.inheritEntry) },
		func() error {
			return old.readEntries(&p4v1.TableEntry{IsDefaultAction: true}, modifyIf(old.defaultChanged))
		},
		func() error {
			return old.readMeters(new(p4v1.MeterEntry), modifyIf(func(e *p4v1.Entity) bool { return e.GetMeterEntry().Config != nil }))
		},
		func() error {
			return old.readValueSets(new(p4v1.ValueSetEntry), modifyIf(func(e *p4v1.Entity) bool { return len(e.GetValueSetEntry().Members) > 0 }))
		},
		func() error { return old.readDigests(new(p4v1.DigestEntry), insert) },
		func() error { return old.readCounters(new(p4v1.CounterEntry), ifItFits) },
		func() error { return old.readRegisters(new(p4v1.RegisterEntry), ifItFits) },
	} {
		if err := step(); err != nil {
			return schema.Invalid("the forwarding state does not fit the new program: %s", status.Convert(err).Message())
		}
	}
	return nil
}

func (s *Store) defaultChanged(e *p4v1.Entity) bool {
	described, err := s.Schema.Tables.Get(e.GetTableEntry().TableId)
	return err == nil && s.live(described).entries.DefaultChanged()
}

func (s *Store) inheritEntry(entity *p4v1.Entity) error {
	e := entity.GetTableEntry()
	if t, err := s.Schema.Tables.Get(e.TableId); err == nil && !t.Counted || proto.Size(e.CounterData) == 0 {
		e.CounterData = nil
	}
	if !e.IsConst {
		return s.writeEntry(p4v1.Update_INSERT, e)
	}
	// The new program brings its own constant entries. One that it still has keeps its resources.
	e.IsConst, e.Action = false, nil
	_ = s.writeEntry(p4v1.Update_MODIFY, e)
	return nil
}
