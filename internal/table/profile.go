package table

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table/memory"
)

// Profile is a live action profile, or an action selector. As in bmv2, its size is no limit.
type Profile struct {
	Spec *program.Profile

	owner
	actions   actionSet
	base      atomic.Uint64 // the arena's, for readers
	published atomic.Uint64 // counts updates

	_ [128]byte // keeps updates off the cache line that workers read

	mu          sync.Mutex // guards the rest
	arena       *memory.Arena
	nothing     memory.Ref // the record that an empty group gives
	members     map[Handle]*member
	groups      map[Handle]*group
	memberSlots slots
	groupSlots  slots
	updates     int
	watches     watches
}

type member struct {
	selection
	record memory.Ref
	groups map[Handle]*group // those that it is in
}

func (m *member) join(h Handle, g *group) {
	if m.groups == nil {
		m.groups = map[Handle]*group{}
	}
	m.groups[h] = g
}

// NewProfile returns a profile with no members.
func NewProfile(spec *program.Profile, c Config) *Profile {
	p := &Profile{Spec: spec, owner: owner("action profile " + spec.Name), actions: sharedActions(spec)}
	p.arena, p.members, p.groups = memory.NewArena(c.RCU), map[Handle]*member{}, map[Handle]*group{}
	p.nothing = p.newRecord([]uint64{NoAction})
	p.publish()
	return p
}

// Actions returns the actions of all the profile's tables, one of each name.
func (p *Profile) Actions() []*program.Action { return p.actions.list }

// Len returns the numbers of members and of groups.
func (p *Profile) Len() (members, groups int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.members), len(p.groups)
}

// update runs f as one update.
func (p *Profile) update(f func() error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.publish()
	return f()
}

func (p *Profile) publish() {
	if base := p.arena.Base(); base != p.base.Load() {
		p.base.Store(base)
	}
	p.published.Add(1)
	p.watches.tell()
	p.arena.Commit()
}

// Reset deletes every group and member that no table uses, which is all of them after the tables' Reset.
func (p *Profile) Reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.publish()
	for h := range p.groups {
		_ = p.deleteGroup(h)
	}
	for h := range p.members {
		_ = p.deleteMember(h)
	}
}

// checkRoom comes before an update that may make a list of that many records. Members and groups are
// mostly on the heap, so now and then it also asks whether that may grow.
func (p *Profile) checkRoom(records int) error {
	const between, heapEach = 1 << 14, 512
	p.updates++
	if !p.arena.Reserve(8*records) || p.updates%between == 0 && !memory.HasRoom(between*heapEach) {
		p.updates-- // the next update asks again
		return p.refuse(TableFull, "there is no memory for more; delete some members or groups, or give the switch more")
	}
	return nil
}

func (p *Profile) encode(a *program.Action, data [][]byte) ([]uint64, error) {
	if err := p.checkRoom(1); err != nil {
		return nil, err
	}
	return p.actions.encode(p.owner, nil, a, data)
}

// AddMember adds a member and returns its handle.
func (p *Profile) AddMember(a *program.Action, data [][]byte) (h Handle, err error) {
	err = p.update(func() error {
		h = p.memberSlots.lowestFree()
		return p.addMember(Member{h, a, data})
	})
	return h, err
}

// RestoreMember adds a member that was saved, under its handle.
func (p *Profile) RestoreMember(m Member) error {
	return p.update(func() error { return p.addMember(m) })
}

func (p *Profile) addMember(m Member) error {
	if m.Handle > slotMask || p.memberSlots.has(m.Handle) {
		return p.refuse(InvalidMemberHandle, "member handle %d is taken, or is beyond the limit of %d", m.Handle, slotMask)
	}
	body, err := p.encode(m.Action, m.Data)
	if err != nil {
		return err
	}
	added := &member{record: p.newRecord(body)}
	p.setList(&added.selection, added.record)
	p.members[m.Handle] = added
	p.memberSlots.take(m.Handle)
	return nil
}

func (p *Profile) member(h Handle) (*member, error) {
	if m := p.members[h]; m != nil {
		return m, nil
	}
	return nil, p.refuse(InvalidMemberHandle, "no member has handle %d; act_prof_dump lists the handles", h)
}

// ModifyMember gives a member another action.
func (p *Profile) ModifyMember(h Handle, a *program.Action, data [][]byte) error {
	return p.update(func() error {
		body, err := p.encode(a, data)
		if err != nil {
			return err
		}
		m, err := p.member(h)
		if err != nil {
			return err
		}
		p.freeRecord(m.record)
		m.record = p.newRecord(body)
		p.setList(&m.selection, m.record)
		for _, g := range m.groups {
			p.replaceRecord(g, h, m.record)
		}
		return nil
	})
}

// DeleteMember deletes a member that no entry or group uses.
func (p *Profile) DeleteMember(h Handle) error {
	return p.update(func() error { return p.deleteMember(h) })
}

func (p *Profile) deleteMember(h Handle) error {
	m, err := p.member(h)
	if err != nil {
		return err
	}
	if m.users > 0 || len(m.groups) > 0 {
		return p.refuse(MemberStillUsed, "member %d is used by %d entries and %d groups; take it out of them first", h, m.users, len(m.groups))
	}
	p.freeSelection(&m.selection)
	p.freeRecord(m.record)
	delete(p.members, h)
	p.memberSlots.free(h)
	return nil
}

// Member returns the member with a handle.
func (p *Profile) Member(h Handle) (Member, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, err := p.member(h); err != nil {
		return Member{}, err
	}
	return p.describeMember(h), nil
}

// Members returns the members in the order of their handles.
func (p *Profile) Members() []Member { return slices.Collect(p.WalkMembers) }

// WalkMembers yields the members in the order of their handles. It holds no lock while it yields.
func (p *Profile) WalkMembers(yield func(Member) bool) {
	walkSlots(&p.mu, &p.memberSlots, p.describeMember, yield)
}

func (p *Profile) describeMember(h Handle) Member {
	a, data := p.actions.decode(p.body(p.members[h].record))
	return Member{h, a, data}
}
