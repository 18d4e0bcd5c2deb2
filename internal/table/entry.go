package table

import (
	"time"

	"github.com/bmx-switch/bmx/internal/program"
)

// Handle names an entry, a member or a group. An entry's has its slot in the low 24 bits, and above
// them the number of times that the slot was freed.
type Handle = uint32

// TargetKind says what an entry leads to.
type TargetKind uint8

// The kinds. A simple table takes ToAction, and an indirect one ToMember or, with a selector, ToGroup.
const (
	ToAction TargetKind = iota
	ToMember
	ToGroup
)

// Target is what an entry or a default does.
type Target struct {
	Kind   TargetKind
	Action *program.Action // ToAction
	// Data has a big-endian value for each parameter. A value may have any length on the way in, and
	// is cut to the parameter's width. It comes back as long as the parameter padded to whole bytes.
	Data   [][]byte
	Handle Handle // ToMember and ToGroup
	// MayBeEmpty lets an entry lead to a group without members, which P4Runtime allows and bmv2 refuses.
	MayBeEmpty bool
}

// Entry is an entry as the control plane sees it.
type Entry struct {
	Handle Handle // ignored by Add
	// Key has a Match for each of the table's keys, in bmv2's form: a prefix length counts from the
	// top of the field's bytes, and a valid key is one byte.
	Key []program.Match
	// LongPrefix lets a prefix be as long as its field's bytes. bmv2 refuses one that is longer than the
	// field's bits, which leaves no way to match every bit of a 13-bit field.
	LongPrefix bool
	// Priority counts in ternary and range tables, where the lowest wins, and then the lowest slot.
	// Other tables ignore it and give back -1.
	Priority int
	Target
	Timeout  time.Duration // 0 for none
	Idle     time.Duration // the time since the last hit, if the table supports timeouts; Add ignores it
	Metadata []byte        // kept for the caller
}

// Member is a member of an action profile.
type Member struct {
	Handle Handle
	Action *program.Action
	Data   [][]byte // as in Target
}

// Group is a group of an action selector. Its members are in the order of their handles.
type Group struct {
	Handle  Handle
	Members []GroupMember
}

// GroupMember is a member's place in a group.
type GroupMember struct {
	Member Handle
	Weight int // at least 1
}
