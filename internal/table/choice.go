package table

import "github.com/bmx-switch/bmx/internal/table/memory"

// choice is what an entry of an indirect table leads to: a cell that never moves, which points to a
// list of member records that never changes. A member is a list of one, so readers have a single path.
type choice struct {
	cell  memory.Ref
	users int // entries and defaults
}

// The offsets in a list.
const (
	listInverse = 0 // 2^64 divided by the length, rounded up
	listLength  = 8
	listRecords = 12
)

// An indirect record names its choice in one word: the cell, then the handle, then the TargetKind.
const (
	choiceHandleShift = 32
	choiceKindShift   = choiceHandleShift + slotBits
)

func choiceTarget(word uint64) Target {
	return Target{Kind: TargetKind(word >> choiceKindShift), Handle: Handle(word >> choiceHandleShift & slotMask)}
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

// offer makes a choice one among the records.
func (p *Profile) offer(c *choice, records ...memory.Ref) {
	if c.cell == 0 {
		c.cell = p.arena.Alloc(4)
	} else {
		p.freeList(c)
	}
	list := p.arena.Alloc(listRecords + 4*len(records))
	*p.arena.Word(list + listInverse) = ^uint64(0)/uint64(len(records)) + 1
	*p.arena.Half(list + listLength) = uint32(len(records))
	copy(p.arena.Halves(list+listRecords, len(records)), records)
	p.arena.Publish(c.cell, list)
}

func (p *Profile) freeList(c *choice) {
	list := *p.arena.Half(c.cell)
	p.arena.Free(list, listRecords+4*int(*p.arena.Half(list + listLength)))
}

func (p *Profile) withdraw(c *choice) {
	p.freeList(c)
	p.arena.Free(c.cell, 4)
}

// fixed returns a choice that always runs a table's own default action, or none.
func (p *Profile) fixed(to Target) (word uint64, err error) {
	var c choice
	err = p.update(func() error {
		record := p.nothing
		if to.Action != nil {
			body, err := p.encode(to.Action, to.Data)
			if err != nil {
				return err
			}
			record = p.newRecord(body)
		}
		p.offer(&c, record)
		return nil
	})
	return uint64(c.cell), err
}

// use returns the word for a member or a group, which cannot be deleted until leave is called.
func (p *Profile) use(to *Target) (word uint64, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	c, err := p.choiceOf(to)
	if err != nil {
		return 0, err
	}
	c.users++
	return uint64(c.cell) | uint64(to.Handle)<<choiceHandleShift | uint64(to.Kind)<<choiceKindShift, nil
}

func (p *Profile) leave(word uint64) {
	to := choiceTarget(word)
	if to.Kind == ToAction {
		return
	}
	to.MayBeEmpty = true
	p.mu.Lock()
	defer p.mu.Unlock()
	if c, err := p.choiceOf(&to); err == nil {
		c.users--
	}
}

func (p *Profile) choiceOf(to *Target) (*choice, error) {
	if to.Kind == ToMember {
		m, err := p.member(to.Handle)
		if err != nil {
			return nil, err
		}
		return &m.choice, nil
	}
	g, err := p.group(to.Handle)
	if err != nil {
		return nil, err
	}
	if len(g.members) == 0 && !to.MayBeEmpty {
		return nil, p.refuse(EmptyGroup, "group %d is empty; add a member to it first", to.Handle)
	}
	return &g.choice, nil
}
