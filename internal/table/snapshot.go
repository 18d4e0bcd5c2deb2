package table

import (
	"cmp"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table/memory"
	"github.com/bmx-switch/bmx/internal/table/search"
)

// Snapshot is a copy of all that decides what a table gives a packet, for code that is compiled for it.
type Snapshot struct {
	Rules   []Rule     // the first that matches wins
	Default Outcome    // its slot is a spare one of the direct counter
	Members [][]uint64 // the bodies of the profile's records that outcomes name
}

// Rule is an entry, in terms of key words.
type Rule struct {
	Value, Mask []uint64
	Ranges      []Range // what the key must be besides
	Outcome
}

// Range bounds the bits of a key word under a mask. The bounds are in the same place.
type Range struct {
	Word            int
	Mask, Low, High uint64
}

// Outcome is what a lookup finds.
type Outcome struct {
	Body    []uint64 // a record's tag and parameters; in an indirect table only its tag
	Members []int    // in an indirect table, those that the low 32 bits of the hash choose among, by remainder
}

// Watcher is told when a Snapshot is out of date.
type Watcher interface {
	// Changed must make batches that start afterwards look in the table itself. It must not use any table.
	Changed(*Table)
}

// watch is a watcher of one table.
type watch struct {
	Watcher
	table *Table
}

// watches are told once, by the next update.
type watches []watch

func (ws *watches) add(w watch) {
	if w.Watcher != nil && !slices.Contains(*ws, w) {
		*ws = append(*ws, w)
	}
}

// tell waits for the batches that may have a snapshot. A packet in one of them could otherwise see a
// later update of another table, and not this one.
func (ws *watches) tell() {
	if len(*ws) == 0 {
		return
	}
	for _, w := range *ws {
		w.Changed(w.table)
	}
	(*ws)[0].table.config.RCU.Synchronize()
	*ws = nil
}

// Updates returns a number that grows with every update of the table or of its profile.
func (t *Table) Updates() uint64 {
	if t.profile != nil {
		return t.published.Load() + t.profile.published.Load()
	}
	return t.published.Load()
}

// Snapshot copies the table, and has w, unless it is nil, told of its next update. It returns nil for a
// table with more than limit entries or members, for one whose entries age, and for one with a range
// wider than a word.
func (t *Table) Snapshot(limit int, w Watcher) *Snapshot {
	t.mu.Lock()
	defer t.mu.Unlock()
	isWide := func(f field) bool { return f.kind == program.MatchRange && f.width > 64 }
	if t.slots.count > limit || t.slots.count > 0 && (t.Spec.Timeouts || slices.ContainsFunc(t.layout.fields, isWide)) {
		return nil
	}
	if t.profile != nil {
		t.profile.mu.Lock()
		defer t.profile.mu.Unlock()
	}
	s := snapshotter{Table: t, room: 4 * limit, members: map[memory.Ref]int{}, lists: map[memory.Ref][]int{}}
	type ranked struct {
		Rule
		rank uint64
	}
	var rules []ranked
	for slot := range t.slots.from(0) {
		r := t.ruleOf(slot)
		rules = append(rules, ranked{Rule{slices.Clone(r.Value), slices.Clone(r.Mask), t.rangesOf(r), s.outcome(t.record(slot))}, r.Rank})
	}
	s.copy.Default = s.outcome(t.miss)
	if t.counter != nil {
		s.copy.Default.Body[0] |= uint64(t.size) << tagSlotShift
	}
	if s.room < 0 {
		return nil
	}
	slices.SortFunc(rules, func(a, b ranked) int { return cmp.Compare(a.rank, b.rank) })
	for _, r := range rules {
		s.copy.Rules = append(s.copy.Rules, r.Rule)
	}
	t.watches.add(watch{w, t})
	if t.profile != nil {
		t.profile.watches.add(watch{w, t})
	}
	return &s.copy
}

// rangesOf leaves out the ranges that are prefixes, which the rule's mask says all of.
func (t *Table) rangesOf(r *search.Rule) (ranges []Range) {
	for _, p := range t.layout.pieces {
		mask := p.mask()
		low, high := r.Low[p.Word]&mask, r.High[p.Word]&mask
		isPrefix := low == r.Value[p.Word]&mask && high == low|mask&^r.Mask[p.Word]
		if t.layout.fields[p.Key].kind == program.MatchRange && !isPrefix {
			ranges = append(ranges, Range{p.Word, mask, low, high})
		}
	}
	return ranges
}

type snapshotter struct {
	*Table
	copy    Snapshot
	room    int // for members in lists
	members map[memory.Ref]int
	lists   map[memory.Ref][]int
}

// outcome keeps in a tag only what compiled code reads, so that equal outcomes can be shared.
func (s *snapshotter) outcome(record memory.Ref) Outcome {
	body := slices.Clone(s.body(s.contents, record))
	body[0] &^= search.LengthMask << search.LengthShift
	if s.counter == nil && s.meter == nil {
		body[0] &= 1<<tagSlotShift - 1
	}
	if s.profile == nil {
		return Outcome{Body: body}
	}
	return Outcome{Body: body[:1], Members: s.list(*s.profile.arena.Half(memory.Ref(body[1])))}
}

func (s *snapshotter) list(list memory.Ref) []int {
	arena := s.profile.arena
	if s.lists[list] != nil {
		return s.lists[list]
	}
	length := int(*arena.Half(list + listLength))
	s.room -= length
	if s.room < 0 {
		return nil
	}
	for _, record := range arena.Halves(*arena.Half(list + listRecords), length) {
		if _, copied := s.members[record]; !copied {
			s.members[record] = len(s.copy.Members)
			s.copy.Members = append(s.copy.Members, slices.Clone(s.profile.body(record)))
		}
		s.lists[list] = append(s.lists[list], s.members[record])
	}
	return s.lists[list]
}
