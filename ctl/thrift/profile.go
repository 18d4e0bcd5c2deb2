package thrift

import (
	"context"
	"errors"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/standard"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

var errProfileName = tableRefusal(table.InvalidProfileName)

type namedProfile struct {
	*table.Profile
	program *device.Objects
}

func (p namedProfile) action(name string) (*program.Action, error) {
	action, err := p.program.ProfileActions(p.Profile).Find(name)
	if err != nil {
		return nil, table.InvalidActionName
	}
	return action, nil
}

func (s *standardService) onProfile(cxt int32, name string, do func(namedProfile) error) error {
	p, err := find(s.device, cxt, name, func(p *device.Objects, name string) (namedProfile, error) {
		profile, err := p.Profile(name)
		return namedProfile{profile, p}, err
	}, errProfileName)
	if err != nil {
		return err
	}
	return tableRefusal(do(p))
}

// listProfile is onProfile for lists, where bmv2 gives an empty one for an unknown profile.
func listProfile[In, Out any](s *standardService, cxt int32, name string, list func(namedProfile) []In, write func(In) Out) ([]Out, error) {
	all := []Out{}
	err := s.onProfile(cxt, name, func(p namedProfile) error {
		for _, item := range list(p) {
			all = append(all, write(item))
		}
		return nil
	})
	if errors.Is(err, errProfileName) {
		err = nil
	}
	return all, err
}

func writeMember(m table.Member) *standard.BmMtActProfMember {
	return &standard.BmMtActProfMember{MbrHandle: int32(m.Handle), ActionName: m.Action.Name, ActionData: writeData(m.Data)}
}

func writeGroup(g table.Group) *standard.BmMtActProfGroup {
	out := &standard.BmMtActProfGroup{GrpHandle: int32(g.Handle)}
	for _, share := range g.Members {
		out.MbrHandles = append(out.MbrHandles, int32(share.Member))
	}
	return out
}

func (s *standardService) BmMtActProfAddMember(_ context.Context, cxt int32, name, actionName string, data [][]byte) (int32, error) {
	var member table.Handle
	err := s.onProfile(cxt, name, func(p namedProfile) error {
		action, err := p.action(actionName)
		if err == nil {
			member, err = p.AddMember(action, data)
		}
		return err
	})
	return int32(member), s.loggedProfile(name, err, "added member %d => %s", member, actionName)
}

func (s *standardService) BmMtActProfModifyMember(_ context.Context, cxt int32, name string, member int32,
	actionName string, data [][]byte) error {
	return s.onProfile(cxt, name, func(p namedProfile) error {
		action, err := p.action(actionName)
		if err != nil {
			return err
		}
		return s.loggedProfile(name, p.ModifyMember(table.Handle(member), action, data), "modified member %d => %s", member, actionName)
	})
}

func (s *standardService) BmMtActProfDeleteMember(_ context.Context, cxt int32, name string, member int32) error {
	err := s.onProfile(cxt, name, func(p namedProfile) error { return p.DeleteMember(table.Handle(member)) })
	return s.loggedProfile(name, err, "deleted member %d", member)
}

func (s *standardService) BmMtActProfGetMember(_ context.Context, cxt int32, name string,
	member int32) (out *standard.BmMtActProfMember, err error) {
	err = s.onProfile(cxt, name, func(p namedProfile) error {
		m, err := p.Member(table.Handle(member))
		if err == nil {
			out = writeMember(m)
		}
		return err
	})
	return out, err
}

func (s *standardService) BmMtActProfGetMembers(_ context.Context, cxt int32, name string) ([]*standard.BmMtActProfMember, error) {
	return listProfile(s, cxt, name, namedProfile.Members, writeMember)
}

func (s *standardService) BmMtActProfCreateGroup(_ context.Context, cxt int32, name string) (int32, error) {
	var group table.Handle
	err := s.onProfile(cxt, name, func(p namedProfile) (err error) {
		group, err = p.AddGroup()
		return err
	})
	return int32(group), s.loggedProfile(name, err, "added group %d", group)
}

func (s *standardService) BmMtActProfDeleteGroup(_ context.Context, cxt int32, name string, group int32) error {
	err := s.onProfile(cxt, name, func(p namedProfile) error { return p.DeleteGroup(table.Handle(group)) })
	return s.loggedProfile(name, err, "deleted group %d", group)
}

func (s *standardService) BmMtActProfAddMemberToGroup(_ context.Context, cxt int32, name string, member, group int32) error {
	err := s.onProfile(cxt, name, func(p namedProfile) error { return p.AddToGroup(table.Handle(member), table.Handle(group)) })
	return s.loggedProfile(name, err, "added member %d to group %d", member, group)
}

func (s *standardService) BmMtActProfRemoveMemberFromGroup(_ context.Context, cxt int32, name string, member, group int32) error {
	err := s.onProfile(cxt, name, func(p namedProfile) error { return p.RemoveFromGroup(table.Handle(member), table.Handle(group)) })
	return s.loggedProfile(name, err, "removed member %d from group %d", member, group)
}

func (s *standardService) BmMtActProfGetGroup(_ context.Context, cxt int32, name string,
	group int32) (out *standard.BmMtActProfGroup, err error) {
	err = s.onProfile(cxt, name, func(p namedProfile) error {
		g, err := p.Group(table.Handle(group))
		out = writeGroup(g)
		return err
	})
	return out, err
}

func (s *standardService) BmMtActProfGetGroups(_ context.Context, cxt int32, name string) ([]*standard.BmMtActProfGroup, error) {
	return listProfile(s, cxt, name, namedProfile.Groups, writeGroup)
}
