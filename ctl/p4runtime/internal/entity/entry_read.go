package entity

import (
	"bytes"
	"errors"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/internal/table"
)

func (s *Store) readEntries(filter *p4v1.TableEntry, emit Emit) error {
	reply, found := new(schema.Reply), new(p4v1.Entity_TableEntry)
	out := &p4v1.Entity{Entity: found}
	emitIfSelected := func(e *p4v1.TableEntry) error {
		if !selects(filter, e) {
			return nil
		}
		found.TableEntry = e
		return emit(out)
	}
	return s.eachTable(filter, func(t liveTable) error {
		switch {
		case (filter.TableId != 0 || s.host.AsBMv2) && filter.TimeSinceLastHit != nil && !t.Ages:
			return errNoTimeouts
		case filter.MeterCounterData != nil && t.Metered:
			return errColourCounter
		case filter.IsDefaultAction:
			if err := checkDefault(filter); err != nil {
				return err
			}
			return emitIfSelected(s.defaultEntry(t, reply))
		}
		return t.scan(filter, func(e table.Entry) error { return emitIfSelected(t.encode(e, filter, reply)) })
	})
}

// eachTable calls do for the tables that a filter selects.
func (s *Store) eachTable(filter *p4v1.TableEntry, do func(liveTable) error) error {
	if filter.GetTableId() == 0 && (len(filter.GetMatch()) != 0 || filter.GetPriority() != 0 || filter.GetAction().GetType() != nil) {
		return schema.Invalid("a read of all tables cannot filter by match, priority or action; give a table ID")
	}
	return each(&s.Schema.Tables, filter.GetTableId(), func(described *schema.Table) error {
		t := s.live(described)
		return t.place(do(t))
	})
}

// scan calls do for the entries that have the filter's key and priority, where it gives them. An
// entry is good only until do returns.
func (t liveTable) scan(filter *p4v1.TableEntry, do func(table.Entry) error) error {
	priority := filter.GetPriority()
	wanted := func(e table.Entry) bool { return priority == 0 || priority == t.Priority(e.Priority) }
	switch {
	case len(filter.GetMatch()) == 0:
	case t.Ranked && priority == 0: // the key, at every priority
		same, err := t.SameKey(filter.Match)
		if err != nil {
			return err
		}
		wanted = func(e table.Entry) bool { return same(e.Key) }
	default:
		e, err := t.find(filter)
		if errors.Is(err, errNoEntry) {
			return nil
		} else if err != nil {
			return err
		}
		return do(e)
	}
	for e := range t.entries.Walk {
		entry, gone := *e, error(nil)
		if t.profile != nil { // Since the walk copied it, a write may have deleted what it led to.
			entry, gone = t.entries.Get(e.Handle)
		}
		if gone != nil || !wanted(entry) {
			continue
		}
		if err := do(entry); err != nil {
			return err
		}
	}
	return nil
}

// selects reports whether an entry has the filter's action and cookies, where it gives them.
func selects(filter, e *p4v1.TableEntry) bool {
	action := filter.Action.GetAction().GetActionId()
	return (action == 0 || action == e.Action.GetAction().GetActionId()) &&
		(filter.ControllerMetadata == 0 || filter.ControllerMetadata == e.ControllerMetadata) &&
		(len(filter.Metadata) == 0 || bytes.Equal(filter.Metadata, e.Metadata))
}

// identify returns an entry's key and the fields that a controller recognises it by.
func (t liveTable) identify(e table.Entry, reply *schema.Reply) *p4v1.TableEntry {
	out := t.Entry(e.Key, e.Priority, reply)
	out.IdleTimeoutNs = int64(e.Timeout)
	setCookie(out, e.Metadata)
	return out
}

// encode returns an entry, with the direct resources and the idle time if the filter asks for them.
func (t liveTable) encode(e table.Entry, filter *p4v1.TableEntry, reply *schema.Reply) *p4v1.TableEntry {
	out := t.identify(e, reply)
	out.Action, out.IsConst = t.encodeTarget(e.Target, reply), t.Spec.ConstEntries && !t.host.AsBMv2
	if filter.TimeSinceLastHit != nil && t.Ages {
		if t.host.AsBMv2 { // which knows only what is left of the timeout
			e.Idle = min(e.Idle, e.Timeout)
		}
		out.TimeSinceLastHit = &p4v1.TableEntry_IdleTimeout{ElapsedNs: int64(e.Idle)}
	}
	if filter.CounterData != nil && t.Counted {
		out.CounterData = t.counterData(e.Handle)
	}
	if filter.MeterConfig != nil && t.Metered {
		out.MeterConfig = t.meterConfig(e.Handle)
	}
	return out
}

func (t liveTable) encodeTarget(target table.Target, reply *schema.Reply) *p4v1.TableAction {
	if target.Kind != table.ToAction {
		return t.profile.encodeTarget(target)
	}
	return reply.Direct(t.EncodeAction(target.Action, target.Data, reply))
}

func (s *Store) defaultEntry(t liveTable, reply *schema.Reply) *p4v1.TableEntry {
	out := &p4v1.TableEntry{TableId: t.ID, IsDefaultAction: true, Action: reply.Direct(t.Initial), IsConst: t.ConstDefault && !s.host.AsBMv2}
	if target, err := t.entries.Default(); err == nil {
		out.Action = t.encodeTarget(target, reply)
	}
	setCookie(out, s.defaults[t.Table])
	return out
}
