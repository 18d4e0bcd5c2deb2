package command

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

func profileTopic() Topic {
	return Topic{
		Title: "Action profiles and selectors",
		Commands: []Command{
			{Name: "act_prof_create_member", Args: "PROFILE ACTION PARAMETER...", least: 2, most: many, run: createMember, writes: true,
				Summary: "Add a member, and print its handle."},
			{Name: "act_prof_modify_member", Args: "PROFILE ACTION MEMBER [=>] PARAMETER...", least: 3, most: many, run: modifyMember, writes: true,
				Summary: "Change a member's action and parameters."},
			{Name: "act_prof_delete_member", Args: "PROFILE MEMBER", least: 2, most: 2, run: deleteMember, writes: true,
				Summary: "Delete a member that nothing uses."},
			{Name: "act_prof_create_group", Args: "PROFILE", least: 1, most: 1, run: createGroup, writes: true,
				Summary: "Add an empty group, and print its handle."},
			{Name: "act_prof_delete_group", Args: "PROFILE GROUP", least: 2, most: 2, run: deleteGroup, writes: true,
				Summary: "Delete a group that nothing uses."},
			{Name: "act_prof_add_member_to_group", Args: "PROFILE MEMBER GROUP", least: 3, most: 3,
				run: membership((*table.Profile).AddToGroup), Summary: "Put a member in a group."},
			{Name: "act_prof_remove_member_from_group", Args: "PROFILE MEMBER GROUP", least: 3, most: 3,
				run: membership((*table.Profile).RemoveFromGroup), Summary: "Take a member out of a group."},
			{Name: "act_prof_dump", Args: "PROFILE", least: 1, most: 1, run: profileDump,
				Summary: "Print the members and the groups."},
			{Name: "act_prof_dump_member", Args: "PROFILE MEMBER", least: 2, most: 2, run: profileDumpMember,
				Summary: "Print a member."},
			{Name: "act_prof_dump_group", Args: "PROFILE GROUP", least: 2, most: 2, run: profileDumpGroup,
				Summary: "Print a group."},
		},
	}
}

func (s *Session) profile(name string) (*table.Profile, error) {
	return lookUp(s, name, (*device.Objects).Profile)
}

func (s *Session) selector(name string) (*table.Profile, error) {
	profile, err := s.profile(name)
	if err == nil && profile.Spec.Selector == nil {
		return nil, refuse("Cannot run this command on an action profile without selector",
			"action profile %s has no selector, and so no groups", profile.Spec.Name)
	}
	return profile, err
}

func (s *Session) profileAction(profileName, actionName string) (*table.Profile, *program.Action, error) {
	p, err := s.device.Program()
	if err != nil {
		return nil, nil, err
	}
	profile, err := p.Profile(profileName)
	if err != nil {
		return nil, nil, err
	}
	actions := p.ProfileActions(profile)
	action, err := actions.Find(actionName)
	if err != nil {
		reply := fmt.Sprintf("Action profile '%s' has no action '%s'", profileName, actionName)
		if len(profile.Spec.Tables) == 0 {
			return nil, nil, refuse(reply, "no table uses action profile %s, so it has no actions%s",
				profile.Spec.Name, p.Program.Advice(program.Implementation))
		}
		return nil, nil, noAction(reply, "action profile "+profile.Spec.Name, actions, err)
	}
	return profile, action, nil
}

func createMember(s *Session, args []string) error {
	profile, action, err := s.profileAction(args[0], args[1])
	if err != nil {
		return err
	}
	data, err := s.actionData(action, withoutArrow(args[2:]))
	if err != nil {
		return err
	}
	handle, err := profile.AddMember(action, data)
	if err == nil {
		s.created("Member has been created", handle)
	}
	return err
}

func modifyMember(s *Session, args []string) error {
	profile, action, err := s.profileAction(args[0], args[1])
	if err != nil {
		return err
	}
	handle, err := number32(args[2], "member handle")
	if err != nil {
		return err
	}
	data, err := s.actionData(action, withoutArrow(args[3:]))
	if err != nil {
		return err
	}
	return profile.ModifyMember(handle, action, data)
}

func deleteMember(s *Session, args []string) error {
	profile, handle, err := withHandle(s.profile, args, "member handle")
	if err != nil {
		return err
	}
	return profile.DeleteMember(handle)
}

func createGroup(s *Session, args []string) error {
	profile, err := s.selector(args[0])
	if err != nil {
		return err
	}
	handle, err := profile.AddGroup()
	if err == nil {
		s.created("Group has been created", handle)
	}
	return err
}

func deleteGroup(s *Session, args []string) error {
	profile, handle, err := withHandle(s.selector, args, "group handle")
	if err != nil {
		return err
	}
	return profile.DeleteGroup(handle)
}

func membership(change func(p *table.Profile, member, group table.Handle) error) func(*Session, []string) error {
	return func(s *Session, args []string) error {
		profile, err := s.selector(args[0])
		if err != nil {
			return err
		}
		member, err := number32(args[1], "member handle")
		if err != nil {
			return err
		}
		group, err := number32(args[2], "group handle")
		if err != nil {
			return err
		}
		return change(profile, member, group)
	}
}

func profileDump(s *Session, args []string) error {
	profile, err := s.profile(args[0])
	if err != nil {
		return err
	}
	printer := s.entryPrinter(nil)
	if s.wantsText() {
		printer.profileText(profile)
	}
	s.result = printer.profileJSON(profile)
	return nil
}

func profileDumpMember(s *Session, args []string) error {
	profile, handle, err := withHandle(s.profile, args, "member handle")
	if err != nil {
		return err
	}
	member, err := profile.Member(handle)
	if err == nil {
		printer := s.entryPrinter(nil)
		printOne(s, member, printer.memberText, printer.memberJSON)
	}
	return err
}

func profileDumpGroup(s *Session, args []string) error {
	profile, handle, err := withHandle(s.profile, args, "group handle")
	if err != nil {
		return err
	}
	if profile.Spec.Selector == nil {
		return tableRefusal(table.InvalidGroupHandle, "action profile %s has no selector, and so no groups", profile.Spec.Name)
	}
	group, err := profile.Group(handle)
	if err == nil {
		printOne(s, group, s.groupText, s.groupJSON)
	}
	return err
}

func (p *entryPrinter) profileText(profile *table.Profile) {
	printSection(p.Session, "MEMBERS", profile.WalkMembers, p.memberText)
	if profile.Spec.Selector != nil {
		printSection(p.Session, "GROUPS", profile.WalkGroups, p.groupText)
	}
}

func (p *entryPrinter) profileJSON(profile *table.Profile) object {
	return object{
		"name":    profile.Spec.Name,
		"members": streamList(p.Session, profile.WalkMembers, p.memberJSON),
		"groups":  streamList(p.Session, profile.WalkGroups, p.groupJSON),
	}
}

func (p *entryPrinter) memberText(member table.Member) {
	p.appendInt("Dumping member ", int64(member.Handle))
	p.append("\n")
	p.targetText(table.Target{Action: member.Action, Data: member.Data})
}

func (p *entryPrinter) memberJSON(member table.Member) {
	p.appendInt(`{"handle":`, int64(member.Handle))
	p.targetJSON(",", table.Target{Action: member.Action, Data: member.Data})
	p.append("}")
}

func (s *Session) groupText(group table.Group) {
	s.appendInt("Dumping group ", int64(group.Handle))
	s.append("\nMembers: [")
	for i, m := range group.Members {
		s.separate(i, ", ")
		s.appendInt("", int64(m.Member))
	}
	s.append("]\n")
}

func (s *Session) groupJSON(group table.Group) {
	members := slices.Values(group.Members)
	s.appendJSON(object{
		"handle":  group.Handle,
		"members": streamList(s, members, func(m table.GroupMember) { s.appendInt("", int64(m.Member)) }),
		"weights": streamList(s, members, func(m table.GroupMember) { s.appendInt("", int64(m.Weight)) }),
	})
}

// bracketed writes numbers as Python writes a list.
func bracketed[T ~int | ~uint16 | ~uint32](numbers []T) string {
	words := make([]string, len(numbers))
	for i, n := range numbers {
		words[i] = strconv.FormatInt(int64(n), 10)
	}
	return "[" + strings.Join(words, ", ") + "]"
}
