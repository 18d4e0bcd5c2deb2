package table_test

import (
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// selectorSpec returns a table that shares its selector with one that has its own copy of mark.
func selectorSpec() *program.Table {
	spec, other := specOf("exact:8"), specOf("exact:8")
	other.Actions = []*program.Action{action("elsewhere"), action("mark", 32)}
	spec.Profile = &program.Profile{Selector: new(program.Calculation), Tables: []*program.Table{other, spec}}
	spec.Selects = true
	return spec
}

// choose returns the mark of the member that a key gets for each hash, or missed for no action.
func (r *rig) choose(key int64, hashes ...uint64) (marks []int) {
	for _, h := range hashes {
		var members lane.Column
		r.lookup(key)
		tag, _ := r.reader.Resolve(allLanes[:1], &r.records, &lane.Column{h}, &members)
		if tag&table.ActionMask == table.NoAction || r.Actions()[tag&table.ActionMask] != mark {
			marks = append(marks, missed)
		} else {
			marks = append(marks, int(*lane.Word(members[0] + 8)))
		}
	}
	return marks
}

func TestSelectorsChooseByHashAmongMembersInHandleOrder(t *testing.T) {
	r := newRig(t, selectorSpec())
	p := r.Profile()
	equal(t, "the table's actions", r.Actions(), []*program.Action{nil, mark, wide, drop})
	for i := range 3 {
		must(p.AddMember(mark, marked(10+i).Data))
	}
	g := must(p.AddGroup())
	for _, m := range []table.Handle{2, 0, 1} {
		check(t, p.AddToGroup(m, g))
	}
	must(r.Add(exact(1, table.Target{Kind: table.ToGroup, Handle: g})))
	must(r.Add(exact(2, table.Target{Kind: table.ToMember, Handle: 2})))
	equal(t, "a group, with the hash cut to 32 bits", r.choose(1, 0, 1, 2, 1<<32-1, 1<<32+1), []int{10, 11, 12, 10, 11})
	check(t, p.ModifyMember(2, mark, marked(20).Data))
	equal(t, "a modified member", append(r.choose(1, 2), r.choose(2, 0, 1)...), []int{20, 20, 20})
	check(t, p.SetGroup(g, []table.GroupMember{{Member: 1, Weight: 1}, {Member: 0, Weight: 2}}))
	equal(t, "weights", r.choose(1, 0, 1, 2, 3), []int{10, 10, 11, 10})
	check(t, p.SetGroup(g, nil))
	equal(t, "an empty group, and no default", append(r.choose(1, 0), r.choose(9, 0)...), []int{missed, missed})
	check(t, r.SetDefault(table.Target{Kind: table.ToMember, Handle: 1}))
	equal(t, "a default member", r.choose(9, 5), []int{11})
}

func TestAnIndirectTableRunsTheProgramsDefaultUntilItIsGivenOne(t *testing.T) {
	spec := selectorSpec()
	spec.Default = &program.ActionEntry{Action: mark, Data: packetOf(4)}
	r := newRig(t, spec)
	equal(t, "a miss", r.choose(1, 0), []int{4})
	refused(t, "Default", second(r.Default()), table.NoDefaultEntry)
}

func TestMembersAndGroupsStayWhileTheyAreUsed(t *testing.T) {
	r := newRig(t, selectorSpec())
	p := r.Profile()
	check(t, p.RestoreMember(table.Member{Handle: 1, Action: drop}))
	check(t, p.RestoreGroup(table.Group{Handle: 3, Members: []table.GroupMember{{Member: 1, Weight: 1}}}))
	member, empty := must(p.AddMember(drop, nil)), must(p.AddGroup())
	toMember := exact(1, table.Target{Kind: table.ToMember, Handle: member})
	h := must(r.Add(toMember))
	must(r.Add(exact(2, table.Target{Kind: table.ToGroup, Handle: 3})))
	refused(t, "a duplicate", second(r.Add(toMember)), table.DuplicateEntry)
	refused(t, "an action", second(r.Add(exact(3, marked(1)))), table.WrongTableType)
	refused(t, "an empty group", r.Modify(h, table.Target{Kind: table.ToGroup, Handle: empty}), table.EmptyGroup)
	refused(t, "an entry's member", p.DeleteMember(member), table.MemberStillUsed)
	refused(t, "a group's member", p.DeleteMember(1), table.MemberStillUsed)
	refused(t, "an entry's group", p.DeleteGroup(3), table.GroupStillUsed)
	refused(t, "joining twice", p.AddToGroup(1, 3), table.MemberAlreadyInGroup)
	refused(t, "leaving without joining", p.RemoveFromGroup(member, 3), table.MemberNotInGroup)
	refused(t, "an unknown member", p.AddToGroup(9, 9), table.InvalidMemberHandle)
	refused(t, "an unknown group", p.AddToGroup(1, 9), table.InvalidGroupHandle)
	refused(t, "no weight", p.SetGroup(3, []table.GroupMember{{Member: 1}}), table.Failure)
	equal(t, "the groups", p.Groups(), []table.Group{{Handle: 0}, {Handle: 3, Members: []table.GroupMember{{Member: 1, Weight: 1}}}})
	check(t, r.Delete(h))
	check(t, p.DeleteMember(member))
	r.Reset()
	p.Reset()
	equal(t, "what Reset leaves", len(p.Members())+len(p.Groups()), 0)
}
