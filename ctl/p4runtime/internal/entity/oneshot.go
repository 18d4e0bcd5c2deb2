package entity

import (
	"errors"

	"google.golang.org/grpc/codes"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/internal/table"
)

// addOneShot makes a group, with members of its own, for one entry's action set.
func (p *profile) addOneShot(set *p4v1.ActionProfileActionSet) (handle table.Handle, err error) {
	if p.hasNamed() {
		return 0, schema.Invalid("its action selector has members or groups, which do not mix with one-shot action sets")
	}
	g, members := new(group), []table.Member(nil)
	for _, a := range set.ActionProfileActions {
		_, numeric := a.GetWatchKind().(*p4v1.ActionProfileAction_Watch)
		s, err := p.decodeMember(a, numeric)
		if err != nil {
			return 0, err
		}
		action, data, err := p.DecodeAction(a.Action, false, nil)
		if err != nil {
			return 0, err
		}
		g.members, members = append(g.members, s), append(members, table.Member{Action: action, Data: data})
	}
	if p.MaxGroupSize > 0 && p.size(g) > p.MaxGroupSize {
		return 0, p.host.refuse(codes.InvalidArgument, codes.ResourceExhausted,
			"the action set's size, %d, is above the P4Info's max_group_size, %d", p.size(g), p.MaxGroupSize)
	}
	for i, m := range members {
		if g.members[i].Member, err = p.live.AddMember(m.Action, m.Data); err != nil {
			p.deleteHidden(g.members[:i])
			return 0, err
		}
		p.hidden[g.members[i].Member] = true
	}
	if handle, err = p.add(g); err != nil {
		p.deleteHidden(g.members)
		return 0, err
	}
	p.oneShots[handle] = g
	return handle, nil
}

func (p *profile) deleteHidden(members []member) {
	for _, s := range members {
		// If another front has put it to use, it stays, as that front's.
		_ = p.live.DeleteMember(s.Member)
		delete(p.hidden, s.Member)
	}
}

// release removes a target, if it is a one-shot group that no entry uses. p may be nil.
func (p *profile) release(target table.Target) {
	if p == nil || target.Kind != table.ToGroup || p.oneShots[target.Handle] == nil {
		return
	}
	if err := p.live.DeleteGroup(target.Handle); !errors.Is(err, table.GroupStillUsed) {
		p.deleteHidden(p.oneShots[target.Handle].members)
		p.forgetGroup(target.Handle)
	}
}

// hasOneShots first releases the groups whose entries another front has deleted.
func (p *profile) hasOneShots() bool {
	for handle := range p.oneShots {
		p.release(table.Target{Kind: table.ToGroup, Handle: handle})
		if p.oneShots[handle] != nil {
			return true
		}
	}
	return false
}

// hasNamed reports whether a member or a group that a controller inserted is still there.
func (p *profile) hasNamed() bool {
	for _, n := range []names{p.members, p.groups} {
		for handle := range n.ids {
			if n.exists(handle) {
				return true
			}
			n.forget(handle)
		}
	}
	return false
}

func (p *profile) encodeOneShot(handle table.Handle) *p4v1.ActionProfileActionSet {
	set := new(p4v1.ActionProfileActionSet)
	for _, s := range p.current(handle).members {
		m, _ := p.live.Member(s.Member)
		a := &p4v1.ActionProfileAction{Action: p.EncodeAction(m.Action, m.Data, new(schema.Reply)), Weight: int32(s.Weight)}
		if s.watch.Numeric {
			a.WatchKind = &p4v1.ActionProfileAction_Watch{Watch: int32(s.watch.Port)}
		} else if len(s.watch.Bytes) > 0 {
			a.WatchKind = &p4v1.ActionProfileAction_WatchPort{WatchPort: s.watch.Bytes}
		}
		set.ActionProfileActions = append(set.ActionProfileActions, a)
	}
	return set
}
