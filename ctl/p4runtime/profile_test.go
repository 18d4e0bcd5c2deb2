package p4runtime_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
)

// spread returns how many of 400 flows each member of by_group's entry gets, by what it notes.
func (r *rig) spread() (counts [4]int) {
	for b := range 400 {
		counts[r.probe(1, b, 0, 11)]++
	}
	return counts
}

var anyFlow = priority(1)

func TestWeightedGroupsShareFlows(t *testing.T) {
	r := newRig(t, "tables")
	members := []string{member("selector_", 70, call("note11", "01")), member("selector_", 5, call("note11", "02"))}
	weighted := group("selector_", 5, share(5, 1), share(70, 3), "max_size: 6")
	r.insert(members[0], members[1], weighted, entry("by_group", anyFlow, toGroup(5)))
	r.expect("action_profile_member {}", members...)
	r.expect(member("selector_", 5, ""), members[1])
	r.expect("action_profile_group {}", weighted)
	r.expect(entry("by_group"), entry("by_group", anyFlow, toGroup(5)))
	if got := r.spread(); got[1]+got[2] != 400 || got[1] < 270 || got[1] > 330 {
		t.Errorf("weights of 3 and 1 gave %v", got)
	}
	r.modify(member("selector_", 5, call("note11", "03")), group("selector_", 5, share(5, 2), "max_size: 6"))
	if got := r.spread(); got[3] != 400 {
		t.Errorf("after the change: %v", got)
	}
	r.modify(entry("by_group", anyFlow, toMember(70)))
	if got := r.spread(); got[1] != 400 {
		t.Errorf("one member: %v", got)
	}
	r.remove(entry("by_group", anyFlow), weighted, members[0], members[1])
	r.expect("action_profile_member {}")
	r.expect("action_profile_group {}")
}

func TestOneShotSetsLeaveNothingBehind(t *testing.T) {
	r := newRig(t, "router6")
	prefix := lpm(1, "20010db8000000000000000000000000", 32)
	first := entry("routes", prefix, oneShot(call("forward", "02", "02")+"weight: 2 watch_port: <02>", call("forward", "01", "01")+"weight: 1 watch: 1"))
	second := entry("routes", prefix, oneShot(call("forward", "03", "03")+"weight: 1"))
	r.insert(first)
	r.expect(entry("routes"), first)
	r.expect("action_profile_member {}")
	r.expect("action_profile_group {}")
	r.refuses([]refusal{
		{"a duplicate", "INSERT " + second, codes.AlreadyExists},
		{"a bad second action", "MODIFY " + entry("routes", prefix, oneShot(call("NoAction")+"weight: 1", "weight: 1")), codes.InvalidArgument},
		{"too heavy", "MODIFY " + entry("routes", prefix, oneShot(call("NoAction")+"weight: 2000000000")), codes.ResourceExhausted},
		{"a member beside it", "INSERT " + member("paths", 1, call("NoAction")), codes.InvalidArgument},
	})
	r.modify(second)
	r.expect(entry("routes"), second)
	r.sendFrame(1, "020000000001 020000000002 86dd 6000000000003b40"+strings.Repeat("20010db8000000000000000000000001", 2))
	r.receiveFrame(3)
	r.remove(second)
	if dump := r.command("act_prof_dump paths"); strings.Contains(dump, "Dumping") {
		t.Errorf("left behind:\n%s", dump)
	}
	r.insert(first)
	r.command("table_clear routes")
	r.insert(member("paths", 1, call("NoAction")))
}

func TestMembersFollowTheirWatchPorts(t *testing.T) {
	r := newRig(t, "tables")
	watching := group("selector_", 1, share(1, 1, "watch_port: <03>"), share(2, 1))
	r.insert(member("selector_", 1, call("note11", "01")), member("selector_", 2, call("note11", "02")), watching, entry("by_group", anyFlow, toGroup(1)))
	await := func(selected bool) {
		for (r.spread()[1] > 0) != selected { // ends with the rig's deadline
			runtime.Gosched()
		}
	}
	await(true)
	r.must(r.engine.RemovePort(3))
	await(false)
	r.expect("action_profile_group {}", watching)
	r.refuses([]refusal{{"a member that is down", "DELETE " + member("selector_", 1, ""), codes.FailedPrecondition}})
	r.plug(3)
	await(true)
}

func TestAnEntryMayLeadToAnEmptyGroup(t *testing.T) {
	r := newRig(t, "tables")
	r.insert(group("selector_", 1), entry("by_group", anyFlow, toGroup(1)))
	if got := r.probe(1, 0, 0, 11); got != 0 {
		t.Errorf("an action noted %d", got)
	}
}

func TestCommandsMembersHaveIDs(t *testing.T) {
	const foreign = 0xff000000
	r := newRig(t, "tables")
	r.insert(member("selector_", 9, call("note11", "01")), group("selector_", 9, share(9, 2)))
	r.command("act_prof_create_member selector_ note11 2")
	r.command("act_prof_add_member_to_group selector_ 1 0")
	r.command("table_indirect_add by_group 0&&&0 => 1 5")
	r.expect("action_profile_member {}", member("selector_", 9, call("note11", "01")), member("selector_", foreign+1, call("note11", "02")))
	r.expect("action_profile_group {}", group("selector_", 9, share(9, 2), share(foreign+1, 1)))
	r.expect(entry("by_group"), entry("by_group", priority(1<<31-1-5), toMember(foreign+1)))
	r.modify(member("selector_", foreign+1, call("note11", "03")))

	r.command("reset_state")
	r.command("act_prof_create_member selector_ note11 4")
	r.expect("action_profile_member {}", member("selector_", foreign, call("note11", "04")))
	r.insert(member("selector_", 9, call("note11", "01")))
}

func TestBadMembersAndGroupsAreRefused(t *testing.T) {
	r := newRig(t, "tables")
	note := call("note11", "01")
	r.insert(member("selector_", 1, note), member("selector_", 2, note), group("selector_", 1, share(1, 1), "max_size: 4"),
		entry("by_group", priority(1), toGroup(1)), entry("by_group", priority(2), toMember(2)))
	for id := range uint32(64) {
		r.insert(member("profile", id+1, call("note10", fmt.Sprintf("%02x", id))))
	}
	fresh := func(parts ...string) string { return "INSERT " + group("selector_", 2, parts...) }
	const invalid = codes.InvalidArgument
	r.refuses([]refusal{
		{"an unknown profile", "INSERT action_profile_member { action_profile_id: 999 member_id: 1 }", invalid},
		{"member 0", "INSERT " + member("selector_", 0, note), invalid},
		{"a member twice", "INSERT " + member("selector_", 1, note), codes.AlreadyExists},
		{"a member without an action", "INSERT " + member("selector_", 3, ""), invalid},
		{"another profile's action", "MODIFY " + member("selector_", 1, call("note10", "01")), invalid},
		{"modifying no member", "MODIFY " + member("selector_", 3, note), codes.NotFound},
		{"deleting no member", "DELETE " + member("selector_", 3, ""), codes.NotFound},
		{"a member in a group", "DELETE " + member("selector_", 1, ""), codes.FailedPrecondition},
		{"a member in an entry", "DELETE " + member("selector_", 2, ""), codes.FailedPrecondition},
		{"a full profile", "INSERT " + member("profile", 65, call("note10", "01")), codes.ResourceExhausted},

		{"group 0", "INSERT " + group("selector_", 0), invalid},
		{"a group without a selector", "INSERT " + group("profile", 1), invalid},
		{"a group twice", "INSERT " + group("selector_", 1), codes.AlreadyExists},
		{"modifying no group", "MODIFY " + group("selector_", 2), codes.NotFound},
		{"a group in an entry", "DELETE " + group("selector_", 1), codes.FailedPrecondition},
		{"an absent member", fresh(share(1, 1), share(3, 1)), codes.NotFound},
		{"a repeated member", fresh(share(1, 1), share(1, 1)), invalid},
		{"a weight of 0", fresh(share(1, 0)), invalid},
		{"an absent watch port", fresh(share(1, 1, "watch_port: <09>")), invalid},
		{"a max_size above the P4Info's", fresh("max_size: 9"), invalid},
		{"a changed max_size", "MODIFY " + group("selector_", 1, "max_size: 5"), invalid},
		{"weights above max_size", "MODIFY " + group("selector_", 1, share(1, 2), share(2, 3), "max_size: 4"), codes.ResourceExhausted},

		{"an action in an indirect table", "INSERT " + entry("by_group", priority(3), does("note11", "01")), invalid},
		{"an entry for no member", "INSERT " + entry("by_group", priority(3), toMember(3)), codes.NotFound},
		{"an entry for no group", "INSERT " + entry("by_group", priority(3), toGroup(2)), codes.NotFound},
		{"a group in a profile's table", "INSERT " + entry("by_member", exact(1, "01"), toGroup(1)), invalid},
		{"a one-shot beside members", "INSERT " + entry("by_group", priority(3), oneShot(note+"weight: 1")), invalid},
	})
}
