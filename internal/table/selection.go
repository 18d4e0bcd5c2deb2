package table

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/table/memory"
)

// selection is what an entry of an indirect table leads to: a cell that never moves, which points to a
// list of member records. A member is a list of one, so readers have a single path.
type selection struct {
	cell     memory.Ref
	records  memory.Ref // room for capacity Refs
	capacity int
	users    int // entries and defaults
}

// The offsets in a list, whose three fields never change.
const (
	listInverse = 0 // 2^64 divided by the length, rounded up
	listLength  = 8
	listRecords = 12 // the Ref of an array of the records' Refs
	listSize    = 16
)

// An indirect record names its selection in one word: the cell, then the handle, then the TargetKind.
const (
	selectionHandleShift = 32
	selectionKindShift   = selectionHandleShift + slotBits
)

func selectionTarget(word uint64) Target {
	return Target{Kind: TargetKind(word >> selectionKindShift), Handle: Handle(word >> selectionHandleShift & slotMask)}
}

func (p *Profile) newRecord(body []uint64) memory.Ref {
	record := p.arena.Alloc(8 * len(body))
	copy(p.arena.Words(record, len(body)), body)
	return record
}

func (p *Profile) body(record memory.Ref) []uint64 {
	return p.arena.Words(record, p.actions.bodyWords(*p.arena.Word(record)))
}

func (p *Profile) freeRecord(record memory.Ref) { p.arena.Free(record, 8*len(p.body(record))) }

// setList makes a selection always give one record.
func (p *Profile) setList(s *selection, record memory.Ref) {
	p.moveRecords(s, 1)
	*p.arena.Half(s.records) = record
	p.publishList(s, 1)
}

// moveRecords gives a selection a new array for n records. The old one can be read until the update ends.
func (p *Profile) moveRecords(s *selection, n int) (old memory.Ref) {
	old = s.records
	if old != 0 {
		p.arena.Free(old, 4*s.capacity)
	}
	s.capacity = 1 << bits.Len(uint(n-1))
	s.records = p.arena.Alloc(4 * s.capacity)
	return old
}

// publishList lets readers choose among the first n records.
func (p *Profile) publishList(s *selection, n int) {
	if s.cell == 0 {
		s.cell = p.arena.Alloc(4)
	} else {
		p.arena.Free(*p.arena.Half(s.cell), listSize)
	}
	list := p.arena.Alloc(listSize)
	*p.arena.Word(list + listInverse) = ^uint64(0)/uint64(n) + 1
	*p.arena.Half(list + listLength) = uint32(n)
	*p.arena.Half(list + listRecords) = s.records
	p.arena.Publish(s.cell, list)
}

func (p *Profile) freeSelection(s *selection) {
	p.arena.Free(*p.arena.Half(s.cell), listSize)
	p.arena.Free(s.records, 4*s.capacity)
	p.arena.Free(s.cell, 4)
}

// fixedSelection returns a selection that always runs a table's own default action, or none.
func (p *Profile) fixedSelection(to Target) (word uint64, err error) {
	var c selection
	err = p.update(func() error {
		record := p.nothing
		if to.Action != nil {
			body, err := p.encode(to.Action, to.Data)
			if err != nil {
				return err
			}
			record = p.newRecord(body)
		}
		p.setList(&c, record)
		return nil
	})
	return uint64(c.cell), err
}

// use returns the word for a member or a group, which cannot be deleted until release is called.
func (p *Profile) use(to *Target) (word uint64, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	c, err := p.selectionOf(to)
	if err != nil {
		return 0, err
	}
	c.users++
	return uint64(c.cell) | uint64(to.Handle)<<selectionHandleShift | uint64(to.Kind)<<selectionKindShift, nil
}

func (p *Profile) release(word uint64) {
	to := selectionTarget(word)
	if to.Kind == ToAction {
		return
	}
	to.MayBeEmpty = true
	p.mu.Lock()
	defer p.mu.Unlock()
	if c, err := p.selectionOf(&to); err == nil {
		c.users--
	}
}

func (p *Profile) selectionOf(to *Target) (*selection, error) {
	if to.Kind == ToMember {
		m, err := p.member(to.Handle)
		if err != nil {
			return nil, err
		}
		return &m.selection, nil
	}
	g, err := p.group(to.Handle)
	if err != nil {
		return nil, err
	}
	if len(g.members) == 0 && !to.MayBeEmpty {
		return nil, p.refuse(EmptyGroup, "group %d is empty; add a member to it first", to.Handle)
	}
	return &g.selection, nil
}
