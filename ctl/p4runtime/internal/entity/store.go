// Package entity writes and reads P4Runtime's entities on a live program.
//
// The tables and externs stay the only copy of the forwarding state, so whatever another front
// writes is read here too. A Store keeps only what they have no place for, such as a controller's
// IDs for members. Its errors are gRPC statuses.
package entity

import (
	"errors"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/tm"
)

// Switch is what a Store needs of the switch that its program runs on.
type Switch struct {
	// CPUPort is the port that the specification's constant for it stands for, or 0 for none.
	CPUPort uint32
	// AsBMv2 follows bmv2's server where that differs from the specification.
	AsBMv2 bool
	// Links returns, for each port that exists, whether it is up.
	Links func() map[uint32]bool
	// Notify sends a message to the primary controllers. It does not block.
	Notify func(*p4v1.StreamMessageResponse)
	Log    Log
}

// Store is the entities of one program. One goroutine may use it at a time, except where a method
// says otherwise.
type Store struct {
	Schema   *schema.Schema
	Instance *state.Instance

	host        *Switch
	replication *replication
	profiles    map[*schema.Profile]*profile
	defaults    map[*schema.Table][]byte // the cookie of each default entry
	digests     digests
	idle        idle
	scratch     schema.Scratch
	ahead       lookahead
}

// New returns the entities of an instance, with the multicast groups and clone sessions of pre.
func New(s *schema.Schema, instance *state.Instance, pre *tm.TM, host *Switch) *Store {
	store := &Store{
		Schema: s, Instance: instance, host: host, replication: newReplication(pre, host),
		profiles: map[*schema.Profile]*profile{}, defaults: map[*schema.Table][]byte{},
	}
	store.digests.enabled = map[uint32]*digest{}
	store.idle.notified = map[*schema.Table]map[table.Handle]int64{}
	store.idle.interval.Store(int64(longestSweep))
	for _, p := range s.Profiles.All {
		store.profiles[p] = newProfile(p, instance.Profiles[p.Spec.Index], host)
	}
	return store
}

// Write applies one update, whole or not at all. It keeps no part of a table entry's message.
func (s *Store) Write(u *p4v1.Update) error {
	if s.host.AsBMv2 {
		rewriteAsBMv2(u)
	}
	op := u.GetType()
	if op != p4v1.Update_INSERT && op != p4v1.Update_MODIFY && op != p4v1.Update_DELETE {
		return schema.Invalid("the update's type must be INSERT, MODIFY or DELETE")
	}
	switch e := u.GetEntity().GetEntity().(type) {
	case *p4v1.Entity_TableEntry:
		return s.writeEntry(op, e.TableEntry)
	case *p4v1.Entity_ActionProfileMember:
		return s.writeMember(op, e.ActionProfileMember)
	case *p4v1.Entity_ActionProfileGroup:
		return s.writeGroup(op, e.ActionProfileGroup)
	case *p4v1.Entity_PacketReplicationEngineEntry:
		return s.replication.write(op, e.PacketReplicationEngineEntry)
	case *p4v1.Entity_DigestEntry:
		return s.writeDigest(op, e.DigestEntry)
	case *p4v1.Entity_CounterEntry:
		return modify(op, "a counter", s.writeCounter, e.CounterEntry)
	case *p4v1.Entity_DirectCounterEntry:
		return modify(op, "a direct counter", s.writeDirectCounter, e.DirectCounterEntry)
	case *p4v1.Entity_MeterEntry:
		return modify(op, "a meter", s.writeMeter, e.MeterEntry)
	case *p4v1.Entity_DirectMeterEntry:
		return modify(op, "a direct meter", s.writeDirectMeter, e.DirectMeterEntry)
	case *p4v1.Entity_RegisterEntry:
		return modify(op, "a register", s.writeRegister, e.RegisterEntry)
	case *p4v1.Entity_ValueSetEntry:
		return modify(op, "a value set", s.writeValueSet, e.ValueSetEntry)
	case *p4v1.Entity_ExternEntry:
		return errExtern
	}
	return errEmptyEntity
}

func modify[E any](op p4v1.Update_Type, what string, write func(E) error, entry E) error {
	if op != p4v1.Update_MODIFY {
		return schema.Invalid("%s always exists, so it takes MODIFY and not %v", what, op)
	}
	return write(entry)
}

// Emit takes each entity that a read finds, and keeps none of it. An error from it ends the read. It
// may let writes run before it returns, so a read holds no lock and ranges over no map around it.
type Emit func(*p4v1.Entity) error

// Read emits the entities that a filter selects.
func (s *Store) Read(filter *p4v1.Entity, emit Emit) error {
	switch e := filter.GetEntity().(type) {
	case *p4v1.Entity_TableEntry:
		return s.readEntries(e.TableEntry, emit)
	case *p4v1.Entity_ActionProfileMember:
		return s.readMembers(e.ActionProfileMember, emit)
	case *p4v1.Entity_ActionProfileGroup:
		return s.readGroups(e.ActionProfileGroup, emit)
	case *p4v1.Entity_PacketReplicationEngineEntry:
		return s.replication.read(e.PacketReplicationEngineEntry, emit)
	case *p4v1.Entity_DigestEntry:
		return s.readDigests(e.DigestEntry, emit)
	case *p4v1.Entity_CounterEntry:
		return s.readCounters(e.CounterEntry, emit)
	case *p4v1.Entity_DirectCounterEntry:
		return s.readDirectCounters(e.DirectCounterEntry, emit)
	case *p4v1.Entity_MeterEntry:
		return s.readMeters(e.MeterEntry, emit)
	case *p4v1.Entity_DirectMeterEntry:
		return s.readDirectMeters(e.DirectMeterEntry, emit)
	case *p4v1.Entity_RegisterEntry:
		return s.readRegisters(e.RegisterEntry, emit)
	case *p4v1.Entity_ValueSetEntry:
		return s.readValueSets(e.ValueSetEntry, emit)
	case *p4v1.Entity_ExternEntry:
		if e.ExternEntry.GetExternTypeId() == 0 && e.ExternEntry.GetExternId() == 0 {
			return nil // all the entries of every supported type
		}
		return errExtern
	}
	return errEmptyEntity
}

var (
	errEmptyEntity   = schema.Invalid("the entity is empty; set one of its fields")
	errExtern        = status.Error(codes.Unimplemented, "this switch has no extern type that takes an ExternEntry")
	errColourCounter = status.Error(codes.Unimplemented, "meters have no counter for each colour; leave that field unset")
)

// each calls do for the objects that an ID selects, until one fails.
func each[T any](c *schema.Catalog[T], id uint32, do func(T) error) error {
	selected, err := c.Select(id)
	for _, item := range selected {
		if err := do(item); err != nil {
			return err
		}
	}
	return err
}

func notFound(format string, args ...any) error {
	return status.Errorf(codes.NotFound, format, args...)
}

// checkPresence refuses to insert what exists, and to modify or delete what does not.
func checkPresence(op p4v1.Update_Type, exists bool, what string, id uint32) error {
	switch {
	case op == p4v1.Update_INSERT && exists:
		return status.Errorf(codes.AlreadyExists, "%s %d exists already; use MODIFY", what, id)
	case op != p4v1.Update_INSERT && !exists:
		return notFound("there is no %s %d", what, id)
	}
	return nil
}

var codeOf = map[error]codes.Code{
	table.TableFull:            codes.ResourceExhausted,
	table.DuplicateEntry:       codes.AlreadyExists,
	table.InvalidHandle:        codes.NotFound,
	table.ExpiredHandle:        codes.NotFound,
	table.InvalidMemberHandle:  codes.NotFound,
	table.InvalidGroupHandle:   codes.NotFound,
	table.MemberStillUsed:      codes.FailedPrecondition,
	table.GroupStillUsed:       codes.FailedPrecondition,
	table.EmptyGroup:           codes.FailedPrecondition,
	table.DefaultActionIsConst: codes.PermissionDenied,
	table.DefaultEntryIsConst:  codes.PermissionDenied,
	table.ImmutableEntries:     codes.PermissionDenied,
	tm.TableFull:               codes.ResourceExhausted,
	tm.SessionNotFound:         codes.NotFound,
	extern.InvalidIndex:        codes.OutOfRange,
}

// refusal gives a status to an error of the tables, the externs or the traffic manager.
func refusal(err error) error {
	if _, done := status.FromError(err); done {
		return err
	}
	for cause := err; cause != nil; cause = errors.Unwrap(cause) {
		if code, ok := codeOf[cause]; ok {
			return status.Error(code, err.Error())
		}
	}
	return schema.Invalid("%v", err)
}
