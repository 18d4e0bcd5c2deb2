package table

import (
	"cmp"
	"slices"

	"github.com/bmx-switch/bmx/internal/table/memory"
)

// MaxGroupWeight is the most that the weights of one group may add up to.
const MaxGroupWeight = 1 << 20

type group struct {
	choice
	members []GroupMember // by handle, which is the order that bmv2 chooses from
}

func (g *group) find(member Handle) (int, bool) {
	return slices.BinarySearchFunc(g.members, member, func(s GroupMember, h Handle) int { return cmp.Compare(s.Member, h) })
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
	p.withdraw(&g.choice)
	delete(p.groups, h)
	p.groupSlots.free(h)
	return nil
}

// AddToGroup puts a member in a group, with weight 1.
func (p *Profile) AddToGroup(member, group Handle) error {
	return p.editGroup(member, group, func(members []GroupMember, _ int, _ bool) ([]GroupMember, error) {
		return append(members, GroupMember{member, 1}), nil
	})
}

// RemoveFromGroup takes a member out of a group. Entries that lead to an empty group run no action.
func (p *Profile) RemoveFromGroup(member, group Handle) error {
	return p.editGroup(member, group, func(members []GroupMember, i int, found bool) ([]GroupMember, error) {
		if !found {
			return nil, p.refuse(MemberNotInGroup, "member %d is not in group %d", member, group)
		}
		return slices.Delete(members, i, i+1), nil
	})
}

// editGroup passes edit a copy of a group's members, and the member's place among them.
func (p *Profile) editGroup(member, h Handle, edit func(members []GroupMember, i int, found bool) ([]GroupMember, error)) error {
	return p.update(func() error {
		_, noMember := p.member(member)
		g, noGroup := p.group(h)
		if err := cmp.Or(p.checkSelector(), noMember, noGroup); err != nil {
			return err
		}
		i, found := g.find(member)
		members, err := edit(slices.Clone(g.members), i, found)
		if err != nil {
			return err
		}
		return p.setMembers(h, g, members)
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
	if err := cmp.Or(p.checkMembers(h, members), p.checkRoom()); err != nil {
		return err
	}
	for _, s := range g.members {
		delete(p.members[s.Member].groups, h)
	}
	for _, s := range members {
		m := p.members[s.Member]
		if m.groups == nil {
			m.groups = map[Handle]*group{}
		}
		m.groups[h] = g
	}
	g.members = members
	p.offerMembers(g)
	return nil
}

func (p *Profile) checkMembers(h Handle, sorted []GroupMember) error {
	left := MaxGroupWeight
	for i, s := range sorted {
		if _, err := p.member(s.Member); err != nil {
			return err
		}
		if i > 0 && sorted[i-1].Member == s.Member {
			return p.refuse(MemberAlreadyInGroup, "member %d is in group %d already", s.Member, h)
		}
		if s.Weight < 1 || s.Weight > left {
			return p.refuse(Failure, "member %d has weight %d in group %d; weights start at 1 and add up to at most %d",
				s.Member, s.Weight, h, MaxGroupWeight)
		}
		left -= s.Weight
	}
	return nil
}

// offerMembers lists each member as many times as its weight.
func (p *Profile) offerMembers(g *group) {
	var records []memory.Ref
	for _, s := range g.members {
		for range s.Weight {
			records = append(records, p.members[s.Member].record)
		}
	}
	if len(records) == 0 {
		records = append(records, p.nothing)
	}
	p.offer(&g.choice, records...)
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
func (p *Profile) Groups() (groups []Group) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for h := range p.groupSlots.from(0) {
		groups = append(groups, Group{h, slices.Clone(p.groups[h].members)})
	}
	return groups
}
