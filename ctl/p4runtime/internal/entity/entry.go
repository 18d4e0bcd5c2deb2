package entity

import (
	"encoding/binary"
	"errors"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/table"
)

// liveTable is a table's description together with its entries.
type liveTable struct {
	*schema.Table
	entries *table.Table
	profile *profile // nil for a simple table
	scratch *schema.Scratch
	host    *Switch
}

func (s *Store) live(t *schema.Table) liveTable {
	return liveTable{t, s.Instance.Tables[t.Spec.Index], s.profiles[t.Profile], &s.scratch, s.host}
}

// place names the table in an error of this front. The table's own errors name it already.
func (t liveTable) place(err error) error {
	if err == nil {
		return nil
	}
	if _, own := status.FromError(err); own {
		return schema.Within(err, "table", t.Name)
	}
	return refusal(err)
}

func (s *Store) writeEntry(op p4v1.Update_Type, e *p4v1.TableEntry) error {
	described, err := s.Schema.Tables.Get(e.GetTableId())
	if err != nil {
		return err
	}
	t := s.live(described)
	switch {
	case e.IsConst:
		err = schema.Invalid("is_const must be false in a write")
	case e.IsDefaultAction:
		err = s.writeDefault(t, op, e)
	case t.Spec.ConstEntries && (op != p4v1.Update_MODIFY || e.Action != nil || cookieOf(e) != nil || e.IdleTimeoutNs != 0):
		err = status.Error(codes.PermissionDenied, "its entries are constant; only their counters and meters can be modified")
	case op == p4v1.Update_INSERT:
		err = t.insert(e)
	case op == p4v1.Update_MODIFY:
		err = t.modify(e)
	default:
		err = t.remove(e)
	}
	if err == nil && op != p4v1.Update_DELETE {
		s.idle.expect(time.Duration(e.IdleTimeoutNs))
	}
	return t.place(err)
}

func (t liveTable) insert(e *p4v1.TableEntry) error {
	if len(t.Spec.Keys) == 0 {
		return schema.Invalid("it has no key, so it takes no entry; modify its default instead")
	}
	key, priority, err := t.Key(e, t.scratch)
	if err != nil {
		return err
	}
	rates, err := t.checkResources(e)
	if err != nil {
		return err
	}
	if e.Action.GetActionProfileActionSet() != nil {
		// A full profile must not hide that the entry exists.
		if _, err := t.entries.Find(key, priority); err == nil {
			return status.Error(codes.AlreadyExists, "it has an entry with that key already; use MODIFY")
		}
	}
	target, err := t.acquire(e.Action)
	if err != nil {
		return err
	}
	entry := table.Entry{
		Key: key, LongPrefix: true, Priority: priority, Target: target,
		Timeout: time.Duration(e.IdleTimeoutNs), Metadata: cookieOf(e),
	}
	if entry.Handle, err = t.entries.Add(entry); err != nil {
		t.profile.release(target)
		return err
	}
	t.log(device.Added, entry)
	if rates == nil && e.CounterData == nil {
		return nil
	}
	return t.setResources(entry.Handle, rates, e.CounterData)
}

func (t liveTable) modify(e *p4v1.TableEntry) error {
	if t.host.AsBMv2 && e.Action == nil && !t.Spec.ConstEntries {
		return errNoAction
	}
	old, err := t.find(e)
	if err != nil {
		return err
	}
	rates, err := t.checkResources(e)
	if err != nil {
		return err
	}
	if e.Action != nil {
		target, err := t.acquire(e.Action)
		if err != nil {
			return err
		}
		if err := t.entries.Modify(old.Handle, target); err != nil {
			t.profile.release(target)
			return err
		}
		t.profile.release(old.Target)
		old.Target = target
	}
	t.log(device.Modified, old)
	// These fail only if another front has just deleted the entry.
	restarts := t.host.AsBMv2 && t.Ages // bmv2 takes every MODIFY as a hit
	if timeout := time.Duration(e.IdleTimeoutNs); timeout != old.Timeout || restarts {
		err = t.entries.SetTimeout(old.Handle, timeout)
	}
	if cookie := cookieOf(e); cookie != nil || len(old.Metadata) != 0 {
		err = errors.Join(err, t.entries.SetMetadata(old.Handle, cookie))
	}
	if err != nil {
		return errNoEntry
	}
	if t.host.AsBMv2 && e.MeterConfig == nil { // the specification resets the meter, and bmv2 keeps it
		return t.setCounter(old.Handle, e.CounterData)
	}
	return t.setResources(old.Handle, rates, e.CounterData)
}

func (t liveTable) remove(e *p4v1.TableEntry) error {
	old, err := t.find(e)
	if err != nil {
		return err
	}
	if err := t.entries.Delete(old.Handle); err != nil {
		return err
	}
	t.profile.release(old.Target)
	t.log(device.Deleted, old)
	return nil
}

var (
	errNoEntry  = notFound("it has no entry with that key and priority")
	errNoAction = schema.Invalid("the entry's action is missing")
)

// find returns the entry that has e's key and priority.
func (t liveTable) find(e *p4v1.TableEntry) (table.Entry, error) {
	key, priority, err := t.Key(e, t.scratch)
	if err != nil {
		return table.Entry{}, err
	}
	for spelling := range t.Spellings(key) {
		if found, err := t.entries.Find(spelling, priority); err == nil {
			return found, nil
		}
	}
	return table.Entry{}, errNoEntry
}

// acquire returns what an entry with that action leads to. For a one-shot action set it makes a
// group, which the profile's release takes away again.
func (t liveTable) acquire(action *p4v1.TableAction) (target table.Target, err error) {
	switch {
	case action.GetType() == nil:
		return target, errNoAction
	case t.profile == nil && action.GetAction() == nil:
		return target, schema.Invalid("it has no action profile, so an entry takes an action")
	case t.profile == nil:
		target.Action, target.Data, err = t.DecodeAction(action.GetAction(), false, t.scratch)
		return target, err
	}
	return t.profile.acquire(action, t.Spec.Selects)
}

func (s *Store) writeDefault(t liveTable, op p4v1.Update_Type, e *p4v1.TableEntry) error {
	if op != p4v1.Update_MODIFY {
		return schema.Invalid("the default entry always exists, so it takes MODIFY and not %v", op)
	}
	if err := checkDefault(e); err != nil {
		return err
	}
	if t.profile != nil && s.host.AsBMv2 {
		return schema.Invalid("it has an action profile, so its default cannot be set or reset")
	}
	if t.ConstDefault {
		return status.Error(codes.PermissionDenied, "its default action is constant")
	}
	if _, err := t.checkResources(e); err != nil {
		return err
	}
	if e.CounterData != nil || e.MeterConfig != nil {
		return errDefaultResources
	}
	if e.Action.GetType() == nil {
		t.entries.ResetDefault()
		delete(s.defaults, t.Table)
		t.logDefault()
		return nil
	}
	if t.profile != nil {
		return status.Error(codes.PermissionDenied, "it has an action profile, so its default action is constant")
	}
	if e.Action.GetAction() == nil {
		return schema.Invalid("it has no action profile, so its default takes an action")
	}
	action, data, err := t.DecodeAction(e.Action.GetAction(), true, nil)
	if err == nil {
		err = t.entries.SetDefault(table.Target{Action: action, Data: data})
	}
	if err == nil {
		s.defaults[t.Table] = cookieOf(e)
		t.logDefault()
	}
	return err
}

var errDefaultResources = status.Error(codes.Unimplemented, "the default entry has no direct counter or meter")

func checkDefault(e *p4v1.TableEntry) error {
	if len(e.Match) != 0 || e.Priority != 0 || e.IdleTimeoutNs != 0 || e.TimeSinceLastHit != nil {
		return schema.Invalid("the default entry has no match, priority, idle timeout or time since its last hit")
	}
	return nil
}

// checkResources checks all of an entry but its key and its action, and returns its meter's rates.
func (t liveTable) checkResources(e *p4v1.TableEntry) ([]extern.Rate, error) {
	switch {
	case e.TimeSinceLastHit != nil:
		return nil, schema.Invalid("time_since_last_hit can be read but not written")
	case e.IdleTimeoutNs < 0:
		return nil, schema.Invalid("the idle timeout is negative")
	case e.IdleTimeoutNs != 0 && !t.Ages:
		return nil, errNoTimeouts
	case e.CounterData != nil && !t.Counted:
		return nil, counters(t)
	case (e.MeterConfig != nil || e.MeterCounterData != nil) && !t.Metered:
		return nil, errNoMeter
	case e.MeterCounterData != nil:
		return nil, errColourCounter
	}
	return t.MeterType.Rates(e.MeterConfig)
}

// cookieOf returns an entry's two opaque fields as one string for the table to keep, or nil.
func cookieOf(e *p4v1.TableEntry) []byte {
	if e.ControllerMetadata == 0 && len(e.Metadata) == 0 {
		return nil
	}
	return append(binary.AppendUvarint(nil, e.ControllerMetadata), e.Metadata...)
}

func setCookie(e *p4v1.TableEntry, cookie []byte) {
	if number, n := binary.Uvarint(cookie); n > 0 {
		e.ControllerMetadata, e.Metadata = number, cookie[n:]
	}
}
