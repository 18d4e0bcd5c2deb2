package entity

import (
	"iter"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/internal/table"
)

// profile is an action profile or selector, with the IDs that controllers gave its members and groups.
type profile struct {
	*schema.Profile
	live *table.Profile
	host *Switch

	members, groups names
	written         map[table.Handle]*group // the groups that this front made
	watching        map[table.Handle]*group // those of them that have a watch port
	oneShots        map[table.Handle]*group // those of them that are one entry's action set
	hidden          map[table.Handle]bool   // the members of oneShots
}

func newProfile(described *schema.Profile, live *table.Profile, host *Switch) *profile {
	return &profile{
		Profile: described, live: live, host: host,
		members: newNames(func(h table.Handle) bool { _, err := live.Member(h); return err == nil }),
		groups:  newNames(func(h table.Handle) bool { _, err := live.Group(h); return err == nil }),
		written: map[table.Handle]*group{}, watching: map[table.Handle]*group{},
		oneShots: map[table.Handle]*group{}, hidden: map[table.Handle]bool{},
	}
}

// names pairs controllers' IDs with handles. What another front made has the ID foreignID plus its
// handle, and what another front deleted is gone here too.
type names struct {
	handles map[uint32]table.Handle
	ids     map[table.Handle]uint32
	exists  func(table.Handle) bool
}

const foreignID = 0xff000000

func newNames(exists func(table.Handle) bool) names {
	return names{map[uint32]table.Handle{}, map[table.Handle]uint32{}, exists}
}

func (n names) id(h table.Handle) uint32 {
	if id, ok := n.ids[h]; ok {
		return id
	}
	return foreignID + h
}

func (n names) handle(id uint32) (table.Handle, bool) {
	h, ok := n.handles[id]
	if !ok {
		h = id - foreignID
	}
	return h, (ok || id >= foreignID) && n.id(h) == id && n.exists(h)
}

func (n names) set(id uint32, h table.Handle) {
	n.forget(h)
	if stale, ok := n.handles[id]; ok {
		n.forget(stale)
	}
	n.handles[id], n.ids[h] = h, id
}

func (n names) forget(h table.Handle) {
	if id, ok := n.ids[h]; ok {
		delete(n.handles, id)
		delete(n.ids, h)
	}
}

// ForgetNames is for when another front has reset the state, after which handles are given out anew.
func (s *Store) ForgetNames() {
	for _, p := range s.profiles {
		*p = *newProfile(p.Profile, p.live, p.host)
	}
	clear(s.defaults)
}

// withProfile calls do for a write of a member or a group.
func (s *Store) withProfile(op p4v1.Update_Type, profileID uint32, what string, id uint32, do func(*profile) error) error {
	described, err := s.Schema.Profiles.Get(profileID)
	if err != nil {
		return err
	}
	p := s.profiles[described]
	switch {
	case id == 0 && !s.host.AsBMv2:
		err = schema.Invalid("the ID of a member or a group cannot be 0")
	case p.hasOneShots():
		err = schema.Invalid("its entries have one-shot action sets, which do not mix with members and groups")
	default:
		err = s.host.logChange(do(p), "action profile "+p.Name, op, what, id)
	}
	if _, own := status.FromError(err); own {
		return schema.Within(err, "action profile", p.Name)
	}
	return refusal(err)
}

func (s *Store) writeMember(op p4v1.Update_Type, m *p4v1.ActionProfileMember) error {
	return s.withProfile(op, m.GetActionProfileId(), "member", m.GetMemberId(), func(p *profile) error {
		handle, exists := p.members.handle(m.MemberId)
		if err := checkPresence(op, exists, "member", m.MemberId); err != nil {
			return err
		}
		if op == p4v1.Update_DELETE {
			return p.deleteMember(handle)
		}
		action, data, err := p.DecodeAction(m.Action, false, nil)
		if err != nil {
			return err
		}
		if op == p4v1.Update_MODIFY {
			return p.live.ModifyMember(handle, action, data)
		}
		if err := p.checkRoom(); err != nil {
			return err
		}
		if handle, err = p.live.AddMember(action, data); err == nil {
			p.members.set(m.MemberId, handle)
		}
		return err
	})
}

// checkRoom holds a profile to its size, which bmv2 does not.
func (p *profile) checkRoom() error {
	if members, _ := p.live.Len(); !p.host.AsBMv2 && p.Spec.Size > 0 && members >= p.Spec.Size {
		return status.Errorf(codes.ResourceExhausted, "it holds %d members; delete some, or raise its size in the program", p.Spec.Size)
	}
	return nil
}

func (p *profile) deleteMember(handle table.Handle) error {
	// The live profile does not know of a member whose watch port is down.
	for h, g := range p.watching {
		if g.has(handle) && p.current(h) == g {
			return status.Errorf(codes.FailedPrecondition, "member %d is in group %d; take it out first", p.members.id(handle), p.groups.id(h))
		}
	}
	err := p.live.DeleteMember(handle)
	if err == nil {
		p.members.forget(handle)
	}
	return err
}

func (s *Store) readMembers(filter *p4v1.ActionProfileMember, emit Emit) error {
	return each(&s.Schema.Profiles, filter.GetActionProfileId(), func(described *schema.Profile) error {
		p := s.profiles[described]
		for listed := range selectByID(p.members, filter.MemberId, p.live.Member, p.live.WalkMembers) {
			m, err := p.live.Member(listed.Handle) // as it is now, which is what its ID stands for
			if err != nil || p.hidden[m.Handle] {
				continue
			}
			if err := emit(&p4v1.Entity{Entity: &p4v1.Entity_ActionProfileMember{ActionProfileMember: &p4v1.ActionProfileMember{
				ActionProfileId: p.ID, MemberId: p.members.id(m.Handle), Action: p.EncodeAction(m.Action, m.Data, new(schema.Reply)),
			}}}); err != nil {
				return err
			}
		}
		return nil
	})
}

// selectByID yields the member or group with that ID, if there is one, or all of them for 0.
func selectByID[T any](n names, id uint32, one func(table.Handle) (T, error), all iter.Seq[T]) iter.Seq[T] {
	if id == 0 {
		return all
	}
	return func(yield func(T) bool) {
		handle, exists := n.handle(id)
		if item, err := one(handle); exists && err == nil {
			yield(item)
		}
	}
}

// acquire returns the member or the group that an entry's action names, or a new one-shot group.
func (p *profile) acquire(action *p4v1.TableAction, selects bool) (target table.Target, err error) {
	var exists bool
	switch a := action.Type.(type) {
	case *p4v1.TableAction_Action:
		return target, schema.Invalid("it has an action profile, so an entry takes a member, a group or an action set")
	case *p4v1.TableAction_ActionProfileMemberId:
		target.Kind = table.ToMember
		target.Handle, exists = p.members.handle(a.ActionProfileMemberId)
		if !exists || p.hidden[target.Handle] {
			return target, p.host.refuse(codes.NotFound, codes.InvalidArgument, "its action profile has no member %d; insert that first", a.ActionProfileMemberId)
		}
		return target, nil
	}
	if !selects {
		return target, schema.Invalid("its action profile has no selector, so an entry takes a member")
	}
	target.Kind, target.MayBeEmpty = table.ToGroup, true
	if set := action.GetActionProfileActionSet(); set != nil {
		target.Handle, err = p.addOneShot(set)
		return target, err
	}
	id := action.GetActionProfileGroupId()
	target.Handle, exists = p.groups.handle(id)
	if !exists || p.oneShots[target.Handle] != nil {
		return target, p.host.refuse(codes.NotFound, codes.InvalidArgument, "its action selector has no group %d; insert that first", id)
	}
	return target, nil
}

func (p *profile) encodeTarget(target table.Target) *p4v1.TableAction {
	if target.Kind == table.ToMember {
		return &p4v1.TableAction{Type: &p4v1.TableAction_ActionProfileMemberId{ActionProfileMemberId: p.members.id(target.Handle)}}
	}
	if p.oneShots[target.Handle] != nil {
		return &p4v1.TableAction{Type: &p4v1.TableAction_ActionProfileActionSet{ActionProfileActionSet: p.encodeOneShot(target.Handle)}}
	}
	return &p4v1.TableAction{Type: &p4v1.TableAction_ActionProfileGroupId{ActionProfileGroupId: p.groups.id(target.Handle)}}
}
