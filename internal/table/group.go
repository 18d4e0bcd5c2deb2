package table

import (
	"cmp"
	"slices"

	"github.com/bmx-switch/bmx/internal/table/memory"
)

// MaxGroupWeight is the most that the weights of one group may add up to.
const MaxGroupWeight = 1 << 20

type group struct {
	selection
	members []GroupMember // by handle, which is the order that bmv2 chooses from
	weight  int           // of all of them, which is the number of records
}

func (g *group) find(member Handle) (int, bool) {
	return slices.BinarySearchFunc(g.members, member, func(s GroupMember, h Handle) int { return cmp.Compare(s.Member, h) })
}

// offset returns the place among the records of the i'th member's first.
func (g *group) offset(i int) (at int) {
	if g.weight == len(g.members) {
		return i
	}
	for _, m := range g.members[:i] {
		at += m.Weight
	}
	return at
}

func (p *Profile) checkSelector() error {
	if p.Spec.Selector == nil {
		return p.refuse(NoProfileSelection, "it has no selector, so it has no groups; use an action_selector in the P4 program")
	}
	return nil
}

func (p *Profile) group(h Handle) (*group, error) {
	if g := p.groups[h]; g != nil {
		return g, nil
	}
	return nil, cmp.Or(p.checkSelector(), p.refuse(InvalidGroupHandle, "no group has handle %d; act_prof_dump lists the handles", h))
}

// AddGroup adds an empty group and returns its handle.
func (p *Profile) AddGroup() (h Handle, err error) {
	err = p.update(func() error {
		h = p.groupSlots.lowestFree()
		return p.addGroup(Group{Handle: h})
	})
	return h, err
}

// RestoreGroup adds a group that was saved, under its handle. Its members must be there.
func (p *Profile) RestoreGroup(g Group) error { return p.update(func() error { return p.addGroup(g) }) }

func (p *Profile) addGroup(g Group) error {
	if err := p.checkSelector(); err != nil {
		return err
	}
	if g.Handle > slotMask || p.groupSlots.has(g.Handle) {
		return p.refuse(InvalidGroupHandle, "group handle %d is taken, or is beyond the limit of %d", g.Handle, slotMask)
	}
	added := new(group)
	if err := p.setMembers(g.Handle, added, slices.Clone(g.Members)); err != nil {
		return err
	}
	p.groups[g.Handle] = added
	p.groupSlots.take(g.Handle)
	return nil
}

// DeleteGroup deletes a group that no entry uses.
func (p *Profile) DeleteGroup(h Handle) error {
	return p.update(func() error { return p.deleteGroup(h) })
}

func (p *Profile) deleteGroup(h Handle) error {
	g, err := p.group(h)
	if err != nil {
		return err
	}
	if g.users > 0 {
		return p.refuse(GroupStillUsed, "group %d is used by %d entries; delete or modify them first", h, g.users)
	}
	for _, s := range g.members {
		delete(p.members[s.Member].groups, h)
	}
	p.freeSelection(&g.selection)
	delete(p.groups, h)
	p.groupSlots.free(h)
	return nil
}

// AddToGroup puts a member in a group, with weight 1.
func (p *Profile) AddToGroup(member, h Handle) error {
	return p.editGroup(member, h, func(g *group, i int, found bool) error {
		added := GroupMember{member, 1}
		if found {
			return p.alreadyIn(member, h)
		}
		if err := cmp.Or(p.checkWeight(h, added, g.weight), p.checkRoom(g.weight+1)); err != nil {
			return err
		}
		p.members[member].join(h, g)
		p.splice(g, g.offset(i), 0, p.members[member].record)
		g.members = slices.Insert(g.members, i, added)
		return nil
	})
}

// RemoveFromGroup takes a member out of a group. Entries that lead to an empty group run no action.
func (p *Profile) RemoveFromGroup(member, h Handle) error {
	return p.editGroup(member, h, func(g *group, i int, found bool) error {
		if !found {
			return p.refuse(MemberNotInGroup, "member %d is not in group %d", member, h)
		}
		delete(p.members[member].groups, h)
		p.splice(g, g.offset(i), g.members[i].Weight)
		g.members = slices.Delete(g.members, i, i+1)
		return nil
	})
}

// editGroup passes edit a group, and the member's place in it.
func (p *Profile) editGroup(member, h Handle, edit func(g *group, i int, found bool) error) error {
	return p.update(func() error {
		_, noMember := p.member(member)
		g, noGroup := p.group(h)
		if err := cmp.Or(p.checkSelector(), noMember, noGroup); err != nil {
			return err
		}
		i, found := g.find(member)
		return edit(g, i, found)
	})
}

// SetGroup replaces all of a group's members at once.
func (p *Profile) SetGroup(h Handle, members []GroupMember) error {
	return p.update(func() error {
		g, err := p.group(h)
		if err != nil {
			return err
		}
		return p.setMembers(h, g, slices.Clone(members))
	})
}

func (p *Profile) setMembers(h Handle, g *group, members []GroupMember) error {
	slices.SortFunc(members, func(a, b GroupMember) int { return cmp.Compare(a.Member, b.Member) })
	records, err := p.recordsOf(h, members)
	if err == nil {
		err = p.checkRoom(len(records))
	}
	if err != nil {
		return err
	}
	for _, m := range g.members {
		delete(p.members[m.Member].groups, h)
	}
	for _, m := range members {
		p.members[m.Member].join(h, g)
	}
	g.members = members
	p.splice(g, 0, g.weight, records...)
	return nil
}

// recordsOf checks a group's members, and lists each one's record as many times as its weight.
func (p *Profile) recordsOf(h Handle, sorted []GroupMember) (records []memory.Ref, err error) {
	for i, in := range sorted {
		m, err := p.member(in.Member)
		if err != nil {
			return nil, err
		}
		if i > 0 && sorted[i-1].Member == in.Member {
			return nil, p.alreadyIn(in.Member, h)
		}
		if err := p.checkWeight(h, in, len(records)); err != nil {
			return nil, err
		}
		for range in.Weight {
			records = append(records, m.record)
		}
	}
	return records, nil
}

func (p *Profile) alreadyIn(member, h Handle) error {
	return p.refuse(MemberAlreadyInGroup, "member %d is in group %d already", member, h)
}

func (p *Profile) checkWeight(h Handle, m GroupMember, others int) error {
	if m.Weight < 1 || m.Weight > MaxGroupWeight-others {
		return p.refuse(Failure, "member %d has weight %d in group %d; weights start at 1 and add up to at most %d",
			m.Member, m.Weight, h, MaxGroupWeight)
	}
	return nil
}

// splice replaces n of a group's records, from an offset on, by others. Records that are added at the
// end go past the length that readers know, so a group that is filled in order is seldom copied.
func (p *Profile) splice(g *group, at, n int, records ...memory.Ref) {
	before, weight := g.weight, g.weight-n+len(records)
	g.weight = weight
	switch {
	case weight == 0:
		p.setList(&g.selection, p.nothing)
	case at == before && before > 0 && weight <= g.capacity:
		copy(p.arena.Halves(g.records, weight)[at:], records)
		p.publishList(&g.selection, weight)
	default:
		old := p.moveRecords(&g.selection, weight)
		from, to := p.arena.Halves(old, before), p.arena.Halves(g.records, weight)
		copy(to, from[:at])
		copy(to[at:], records)
		copy(to[at+len(records):], from[at+n:])
		p.publishList(&g.selection, weight)
	}
}

// replaceRecord gives a member of a group its new record, in place.
func (p *Profile) replaceRecord(g *group, member Handle, record memory.Ref) {
	i, _ := g.find(member)
	first := g.offset(i)
	for at := first; at < first+g.members[i].Weight; at++ {
		p.arena.Publish(g.records+4*uint32(at), record)
	}
}

// Group returns the group with a handle.
func (p *Profile) Group(h Handle) (Group, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	g, err := p.group(h)
	if err != nil {
		return Group{}, err
	}
	return Group{h, slices.Clone(g.members)}, nil
}

// Groups returns the groups in the order of their handles.
func (p *Profile) Groups() []Group { return slices.Collect(p.WalkGroups) }

// WalkGroups yields the groups in the order of their handles. It holds no lock while it yields.
func (p *Profile) WalkGroups(yield func(Group) bool) {
	walkSlots(&p.mu, &p.groupSlots, func(h Handle) Group { return Group{h, slices.Clone(p.groups[h].members)} }, yield)
}
