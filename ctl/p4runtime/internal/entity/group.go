package entity

import (
	"cmp"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/internal/table"
)

// group is a group as a controller wrote it. The live group has only the members whose ports are up.
type group struct {
	members   []member
	maxSize   int32
	installed []table.GroupMember // what this front last gave the live group, by handle
}

// member is a member of a group.
type member struct {
	table.GroupMember
	watch watch
}

// weighted is a member of a group or of an action set.
type weighted interface {
	GetWeight() int32
	GetWatch() int32
	GetWatchPort() []byte
}

// decodeMember checks a member's weight and watch port. numeric says which field has the port.
func (p *profile) decodeMember(m weighted, numeric bool) (s member, err error) {
	s.Weight = int(m.GetWeight())
	if s.Weight <= 0 || p.MaxWeight > 0 && s.Weight > p.MaxWeight {
		return s, schema.Invalid("a member's weight is %d; give one above 0, and within the P4Info's max_member_weight", s.Weight)
	}
	s.watch, err = p.decodeWatch(m, numeric)
	return s, err
}

// size returns what counts against a group's limit.
func (p *profile) size(g *group) int {
	if p.ByMembers {
		return len(g.members)
	}
	return g.weight()
}

func (g *group) weight() (sum int) {
	for _, s := range g.members {
		sum += s.Weight
	}
	return sum
}

func (g *group) has(handle table.Handle) bool {
	return slices.ContainsFunc(g.members, func(m member) bool { return m.Member == handle })
}

var errHeavyGroup = status.Errorf(codes.ResourceExhausted, "a group's weights add up to %d at most", table.MaxGroupWeight)

// install gives a live group the members of g that are up, in one step.
func (p *profile) install(handle table.Handle, g *group) error {
	if g.weight() > table.MaxGroupWeight {
		return errHeavyGroup
	}
	var links map[uint32]bool
	if slices.ContainsFunc(g.members, func(s member) bool { return s.watch.Active }) {
		links = p.host.Links()
	}
	var up []table.GroupMember
	for _, s := range g.members {
		if !s.watch.Active || links[s.watch.Port] {
			up = append(up, s.GroupMember)
		}
	}
	slices.SortFunc(up, func(a, b table.GroupMember) int { return cmp.Compare(a.Member, b.Member) })
	if err := p.live.SetGroup(handle, up); err != nil {
		return err
	}
	g.installed, p.written[handle] = up, g
	delete(p.watching, handle)
	if links != nil {
		p.watching[handle] = g
	}
	return nil
}

// add makes a live group for g.
func (p *profile) add(g *group) (table.Handle, error) {
	handle, err := p.live.AddGroup()
	if err != nil {
		return 0, err
	}
	p.forgetGroup(handle) // another front may have deleted a group that had this handle
	if err = p.install(handle, g); err != nil {
		_ = p.live.DeleteGroup(handle)
	}
	return handle, err
}

func (p *profile) forgetGroup(handle table.Handle) {
	p.groups.forget(handle)
	delete(p.written, handle)
	delete(p.watching, handle)
	delete(p.oneShots, handle)
}

// current returns a group as it was written here, unless another front has made or changed it.
func (p *profile) current(handle table.Handle) *group {
	live, err := p.live.Group(handle)
	g, known := p.written[handle]
	if known && err == nil && slices.Equal(g.installed, live.Members) {
		return g
	}
	seen := new(group)
	if known {
		seen.maxSize = g.maxSize
	}
	for _, s := range live.Members {
		seen.members = append(seen.members, member{GroupMember: s})
	}
	return seen
}

func (s *Store) writeGroup(op p4v1.Update_Type, in *p4v1.ActionProfileGroup) error {
	return s.withProfile(op, in.GetActionProfileId(), "group", in.GetGroupId(), func(p *profile) error {
		if p.Spec.Selector == nil {
			return schema.Invalid("it has no selector, so it has no groups")
		}
		handle, exists := p.groups.handle(in.GroupId)
		if err := checkPresence(op, exists, "group", in.GroupId); err != nil {
			return err
		}
		if op == p4v1.Update_DELETE {
			err := p.live.DeleteGroup(handle)
			if err == nil {
				p.forgetGroup(handle)
			}
			return err
		}
		if op == p4v1.Update_MODIFY && in.MaxSize == 0 && s.host.AsBMv2 {
			in.MaxSize = p.current(handle).maxSize
		}
		if op == p4v1.Update_MODIFY && in.MaxSize != p.current(handle).maxSize {
			return schema.Invalid("group %d has the max_size %d, which cannot change", in.GroupId, p.current(handle).maxSize)
		}
		g, err := p.decodeGroup(in)
		if err != nil {
			return err
		}
		if op == p4v1.Update_MODIFY {
			return p.install(handle, g)
		}
		if handle, err = p.add(g); err == nil {
			p.groups.set(in.GroupId, handle)
		}
		return err
	})
}

func (p *profile) decodeGroup(in *p4v1.ActionProfileGroup) (*group, error) {
	if in.MaxSize < 0 || p.MaxGroupSize > 0 && int(in.MaxSize) > p.MaxGroupSize {
		return nil, schema.Invalid("max_size is %d; it cannot be negative, or above the P4Info's max_group_size", in.MaxSize)
	}
	if in.MaxSize > table.MaxGroupWeight {
		return nil, errHeavyGroup
	}
	g, seen := &group{maxSize: in.MaxSize}, map[uint32]bool{}
	for _, m := range in.Members {
		_, numeric := m.GetWatchKind().(*p4v1.ActionProfileGroup_Member_Watch)
		s, err := p.decodeMember(m, numeric)
		if err != nil {
			return nil, err
		}
		if seen[m.MemberId] {
			return nil, schema.Invalid("member %d is listed twice; raise its weight instead", m.MemberId)
		}
		s.Member, seen[m.MemberId] = p.members.handle(m.MemberId)
		if !seen[m.MemberId] {
			return nil, notFound("there is no member %d; insert that first", m.MemberId)
		}
		g.members = append(g.members, s)
	}
	if limit := cmp.Or(int(in.MaxSize), p.MaxGroupSize); limit > 0 && p.size(g) > limit {
		return nil, status.Errorf(codes.ResourceExhausted, "the group's size, %d, is above its limit, %d", p.size(g), limit)
	}
	return g, nil
}

func (s *Store) readGroups(filter *p4v1.ActionProfileGroup, emit Emit) error {
	return each(&s.Schema.Profiles, filter.GetActionProfileId(), func(described *schema.Profile) error {
		p := s.profiles[described]
		for live := range selectByID(p.groups, filter.GroupId, p.live.Group, p.live.WalkGroups) {
			if p.oneShots[live.Handle] != nil || !p.groups.exists(live.Handle) {
				continue
			}
			if err := emit(&p4v1.Entity{Entity: &p4v1.Entity_ActionProfileGroup{ActionProfileGroup: p.encodeGroup(live.Handle)}}); err != nil {
				return err
			}
		}
		return nil
	})
}

func (p *profile) encodeGroup(handle table.Handle) *p4v1.ActionProfileGroup {
	g := p.current(handle)
	out := &p4v1.ActionProfileGroup{ActionProfileId: p.ID, GroupId: p.groups.id(handle), MaxSize: g.maxSize}
	for _, s := range g.members {
		m := &p4v1.ActionProfileGroup_Member{MemberId: p.members.id(s.Member), Weight: int32(s.Weight)}
		if s.watch.Numeric {
			m.WatchKind = &p4v1.ActionProfileGroup_Member_Watch{Watch: int32(s.watch.Port)}
		} else if len(s.watch.Bytes) > 0 {
			m.WatchKind = &p4v1.ActionProfileGroup_Member_WatchPort{WatchPort: s.watch.Bytes}
		}
		out.Members = append(out.Members, m)
	}
	return out
}
