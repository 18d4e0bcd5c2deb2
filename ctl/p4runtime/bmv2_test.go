package p4runtime_test

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/bmx-switch/bmx/ctl/p4runtime"
	p4config "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/config/v1"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

// The expectations of these tests are from the source of p4lang/PI.

var asBMv2 = p4runtime.Config{CPUPort: cpuPort, AsBMv2: true}

func newBMv2Rig(t *testing.T, program string) *rig { return newRigWith(t, asBMv2, program) }

func (r *rig) says(err error, code codes.Code, message string) {
	r.Helper()
	if s := status.Convert(err); s.Code() != code || s.Message() != message {
		r.Errorf("got %v, want %v: %s", err, code, message)
	}
}

func (r *rig) getError() error {
	_, err := r.client.GetForwardingPipelineConfig(r.ctx, &p4v1.GetForwardingPipelineConfigRequest{DeviceId: deviceID})
	return err
}

const noPipeline = "No forwarding pipeline config set for this device"

// p4-utils and finsy push their program only after this error.
func TestBMv2SaysThatThereIsNoPipeline(t *testing.T) {
	r := newBareRig(t, asBMv2)
	r.must(r.engine.Load(r.config("router").P4DeviceConfig)) // as on the command line
	r.elect()
	_, err := r.read("table_entry {}")
	for _, err := range []error{err, r.getError(), r.write()} {
		r.says(err, codes.FailedPrecondition, noPipeline)
	}
	r.must(r.set(verifyAndSave, r.config("router")))
	r.must(r.set(commit, r.config("router")))
	r.must(r.getError())
}

func TestTheNameOrTheFlagChoosesBMv2(t *testing.T) {
	for _, c := range []struct {
		flags string
		want  codes.Code
	}{{"", codes.FailedPrecondition}, {"--p4runtime-as-bmv2", codes.FailedPrecondition}, {"--p4runtime-as-bmv2=false", codes.OK}} {
		r := startSwitch(t, (*exec.Cmd).Start, strings.Fields("-- --grpc-server-addr :0 "+c.flags)...)
		r.client = r.dial()
		r.fails(c.flags, r.getError(), c.want)
	}
}

// The tutorials run their command files before their controllers, which insert the same sessions.
func TestBMv2KeepsWhatCommandsReplicateAcrossACommit(t *testing.T) {
	r := newBMv2Rig(t, "l2")
	for _, line := range []string{"mirroring_add 2 3", "mc_mgrp_create 1", "mc_node_create 0 3", "mc_node_associate 1 0"} {
		r.command(line)
	}
	own := []string{multicast(2, "replicas { port: <0002> }"), clone(4, "replicas { egress_port: 1 instance: 1 }"), clone(5, "replicas { port: <01> }")}
	r.insert(own...)
	r.expect("packet_replication_engine_entry {}", own...)
	r.must(r.set(verifyAndCommit, r.config("l2")))
	r.expect("packet_replication_engine_entry {}")
	r.sendFrame(1, stranger)
	r.receiveFrame(3)
	if state := r.engine.TM().State(); len(state.Groups) != 1 || len(state.Sessions) != 1 {
		t.Errorf("the controller's groups and sessions are left: %+v", state)
	}

	r.must(r.set(verifyAndSave, r.config("redirect")))
	r.insert(own...)
	r.must(r.set(commit, nil))
	r.expect("packet_replication_engine_entry {}", own...)
	r.sendFrame(1, askToClone)
	r.receiveFrame(3)
	r.insert(clone(2, "replicas { egress_port: 2 instance: 1 }"))
	r.sendFrame(1, askToClone)
	r.receiveFrame(2)
}

func TestBMv2ElectsTheHighestThatIsConnected(t *testing.T) {
	r := newBMv2Rig(t, "wire")
	first, second, third := r.primary, r.open(r.client), r.open(r.client)
	second.send(`arbitration { device_id: 7 election_id { low: 5 } role { name: "overlooked" } }`)
	if u := second.expectElection(codes.AlreadyExists, 10); u.Role != nil {
		t.Errorf("the role came back: %v", u)
	}
	third.send("arbitration { device_id: 7 }")
	third.expectElection(codes.AlreadyExists, 10)
	first.claim(10) // which gets no answer, like a stream message that is refused
	first.send("other {}")
	first.claim(11) // which the others do not hear of
	first.expectElection(codes.OK, 11)

	first.close()
	second.expectElection(codes.OK, 5)
	third.expectElection(codes.AlreadyExists, 5)
	r.must(r.emptyWrite(`device_id: 7 election_id { low: 5 } role: "any"`))
	r.says(r.emptyWrite("device_id: 7"), codes.PermissionDenied, "Not primary")
	second.close()
	third.expectElection(codes.OK, 0)
	r.must(r.emptyWrite("device_id: 7 election_id {}"))
}

func TestBMv2TakesWritesWithoutAStream(t *testing.T) {
	r := newBareRig(t, asBMv2)
	_, err := r.client.SetForwardingPipelineConfig(r.ctx, &p4v1.SetForwardingPipelineConfigRequest{
		DeviceId: deviceID, Action: verifyAndCommit, Config: r.config("router"),
	})
	r.must(err)
	r.must(r.emptyWrite("device_id: 7 updates { type: INSERT entity { " + route + " } }"))
	r.expect("table_entry {}", route)
	r.says(r.write(), codes.PermissionDenied, "Not primary") // an election ID needs its stream
	r.elect()
	r.says(r.emptyWrite("device_id: 7"), codes.PermissionDenied, "Not primary")
}

// finsy bids again after these words, in either mode.
func TestATakenElectionIDHasBMv2sWords(t *testing.T) {
	for _, r := range []*rig{newRig(t, "wire"), newBMv2Rig(t, "wire")} {
		s := r.open(r.client)
		s.claim(10)
		_, err := s.stream.Recv()
		r.says(err, codes.InvalidArgument, "Election id already exists")
	}
}

func TestCountersAndMetersMayBeOnlyInTheP4Info(t *testing.T) {
	for _, r := range []*rig{newRig(t, "router"), newBMv2Rig(t, "router")} {
		config := r.config("router")
		proto.Merge(config.P4Info, parse[p4config.P4Info](r, `counters { preamble { id: 1 name: "c" alias: "c" } size: 4 }
			meters { preamble { id: 2 name: "m" alias: "m" } size: 4 }`))
		r.must(r.set(verifyAndCommit, config))
		r.expect("meter_entry {}")
		r.refuses([]refusal{{"its cell", "MODIFY " + cell("counter", "c", 0, "data {}"), codes.FailedPrecondition}})
	}
}

func TestBMv2AndTheSpecificationAnswerDifferently(t *testing.T) {
	const invalid = codes.InvalidArgument
	narrow := func(parts ...string) string {
		return entry("exact_narrow", exact(1, "01"), exact(2, "02"), strings.Join(parts, " "))
	}
	note := call("note11", "01")
	specified, bmv2 := newRig(t, "tables"), newBMv2Rig(t, "tables")
	for _, r := range []*rig{specified, bmv2} {
		r.insert(narrow(does("note0", "01")), member("selector_", 1, note), group("selector_", 1, "max_size: 4"))
		for id := range uint32(64) {
			r.insert(member("profile", id+1, call("note10", "01")))
		}
	}
	for _, c := range []struct {
		name, update    string
		specified, bmv2 codes.Code
	}{
		{"empty bytes", "INSERT " + entry("exact_narrow", exact(1, ""), exact(2, "05"), does("note0", "")), invalid, codes.OK},
		{"is_const", "MODIFY " + narrow(does("note0", "02"), "is_const: true"), invalid, codes.OK},
		{"no action", "MODIFY " + narrow(), codes.OK, invalid},
		{"deleting a counter", "DELETE direct_counter_entry { " + narrow() + " }", invalid, codes.OK},
		{"no entry's counter", "MODIFY direct_counter_entry { " + entry("exact_narrow", exact(1, "01"), exact(2, "03")) + " }", codes.NotFound, invalid},
		{"no such member", "INSERT " + entry("by_group", anyFlow, toMember(9)), codes.NotFound, invalid},
		{"no such group", "INSERT " + entry("by_group", anyFlow, toGroup(9)), codes.NotFound, invalid},
		{"an indirect default", "MODIFY " + entry("by_group", isDefault), codes.OK, invalid},
		{"member 0", "INSERT " + member("selector_", 0, note), invalid, codes.OK},
		{"a member too many", "INSERT " + member("profile", 65, call("note10", "01")), codes.ResourceExhausted, codes.OK},
		{"max_size left out", "MODIFY " + group("selector_", 1, share(1, 4)), invalid, codes.OK},
		{"which still holds", "MODIFY " + group("selector_", 1, share(1, 5)), invalid, codes.ResourceExhausted},
		{"an unknown watch port", "INSERT " + group("selector_", 2, share(1, 1, "watch_port: <63>")), invalid, codes.OK},
		{"a high multicast group", "INSERT " + multicast(1<<15, ""), codes.OK, codes.OutOfRange},
	} {
		for r, want := range map[*rig]codes.Code{specified: c.specified, bmv2: c.bmv2} {
			if err := r.write(c.update); r.codesOf(err, 1)[0] != want {
				t.Errorf("%s, as bmv2 %v: got %v, want %v", c.name, r == bmv2, err, want)
			}
		}
	}
	bmv2.expect(entry("exact_narrow", exact(1, ""), exact(2, "05")), entry("exact_narrow", exact(1, "00"), exact(2, "05"), does("note0", "00")))
	for _, missing := range []string{multicast(3, ""), clone(3, "")} {
		specified.expect(missing)
		_, err := bmv2.read(missing)
		bmv2.fails(missing, err, codes.NotFound)
	}
}

func TestBMv2WatchesNoPortZeroAndWaitsForAnUnknownPort(t *testing.T) {
	r := newBMv2Rig(t, "tables")
	watching := group("selector_", 1, share(1, 1, "watch: 0"), share(2, 1, "watch_port: <0004>"), share(3, 1, "watch_port: <00>"))
	for id := range uint32(3) {
		r.insert(member("selector_", id+1, call("note11", fmt.Sprintf("%02x", id+1))))
	}
	r.insert(watching, entry("by_group", anyFlow, toGroup(1)))
	r.expect("action_profile_group {}", watching)
	if got := r.spread(); got[1] == 0 || got[2] != 0 || got[3] == 0 {
		t.Errorf("the members got %v", got)
	}
	r.plug(4)
	r.await("the member is chosen", func() bool { return r.spread()[2] > 0 })
}

func TestBMv2ResetsCountersAndMeters(t *testing.T) {
	r := newBMv2Rig(t, "state")
	r.modify(cell("counter", "seen", 1, "data { byte_count: 5 }"), cell("counter", "seen", 1, ""))
	r.expect(cell("counter", "seen", 1, ""), cell("counter", "seen", 1, "data {}"))
	noPeak := cell("meter", "unset", 1, "config { cir: 1 cburst: 2 pir: -1 pburst: -1 }")
	r.modify(noPeak)
	r.expect(cell("meter", "unset", 1, ""), noPeak)
	for _, r := range []*rig{r, newRig(t, "state")} {
		r.modify(cell("meter", "unset", 1, "config { pir: 1 }"), cell("meter", "unset", 1, "config { cir: -1 cburst: -1 pir: -1 pburst: -1 }"))
		r.expect(cell("meter", "unset", 1, ""), cell("meter", "unset", 1, ""))
	}
}

func TestBMv2ModifyKeepsTheMeterAndRestartsTheIdleTimer(t *testing.T) {
	r := newBMv2Rig(t, "qos")
	class := func(more string) string { return entry("classes", exact(1, "00"), does("set_priority", "00"), more) }
	r.insert(class("meter_config { pir: 5 }"))
	r.modify(class(""))
	r.expect(entry("classes", "meter_config {}"), class("meter_config { pir: 5 }"))

	for r, idle := range map[*rig]time.Duration{newBMv2Rig(t, "l2"): 0, newRig(t, "l2"): time.Second} {
		station := func(more string) string {
			return entry("sources", exact(1, "01"), does("NoAction"), "idle_timeout_ns: 9000000000", more)
		}
		r.insert(station(""))
		r.clock.Add(int64(time.Second))
		r.modify(station(""))
		r.expect(entry("sources", "time_since_last_hit {}"), station(fmt.Sprintf("time_since_last_hit { elapsed_ns: %d }", idle)))
	}
}
