package p4runtime_test

import (
	"bytes"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/bmx-switch/bmx/ctl/p4runtime"
	p4config "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/config/v1"
	p4tmp "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/tmp"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

const (
	verify          = p4v1.SetForwardingPipelineConfigRequest_VERIFY
	verifyAndSave   = p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_SAVE
	verifyAndCommit = p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT
	commit          = p4v1.SetForwardingPipelineConfigRequest_COMMIT
	reconcile       = p4v1.SetForwardingPipelineConfigRequest_RECONCILE_AND_COMMIT
)

func (r *rig) get(kind string) *p4v1.ForwardingPipelineConfig {
	r.Helper()
	response, err := r.client.GetForwardingPipelineConfig(r.ctx, parse[p4v1.GetForwardingPipelineConfigRequest](r, "device_id: 7 response_type: "+kind))
	r.must(err)
	return response.Config
}

func TestAddressesDefaultToLoopback(t *testing.T) {
	abandoned, err := net.ListenUnix("unix", &net.UnixAddr{Name: filepath.Join(t.TempDir(), "p4")})
	if err != nil {
		t.Fatal(err)
	}
	abandoned.SetUnlinkOnClose(false) // as after kill -9
	abandoned.Close()
	for _, address := range []string{":0", "0", "localhost:0", "unix://" + abandoned.Addr().String()} {
		r := newBareRig(t, p4runtime.Config{Address: address})
		if tcp, ok := r.server.Addr().(*net.TCPAddr); ok && !tcp.IP.IsLoopback() {
			t.Errorf("%s listens on %v", address, tcp)
		}
		got, err := r.client.Capabilities(r.ctx, new(p4v1.CapabilitiesRequest))
		r.must(err)
		if !strings.HasPrefix(got.P4RuntimeApiVersion, "1.4.") {
			t.Errorf("%s: %v", address, got)
		}
	}
}

func TestCallsAreCheckedInOrder(t *testing.T) {
	r := newBareRig(t, p4runtime.Config{})
	r.fails("another device", r.emptyWrite("device_id: 8"), codes.NotFound)
	r.fails("no controller", r.emptyWrite("device_id: 7"), codes.PermissionDenied)
	r.fails("a program from no controller", r.set(verifyAndCommit, r.config("wire")), codes.PermissionDenied)
	r.elect()
	r.fails("writing before a program", r.write(), codes.FailedPrecondition)
	_, err := r.read("table_entry {}")
	r.fails("reading before a program", err, codes.FailedPrecondition)
	_, err = r.client.GetForwardingPipelineConfig(r.ctx, new(p4v1.GetForwardingPipelineConfigRequest))
	r.fails("another device's program", err, codes.NotFound)
	r.fails("no JSON", r.set(verifyAndCommit, &p4v1.ForwardingPipelineConfig{P4Info: r.info}), codes.InvalidArgument)
	r.must(r.set(verify, r.config("wire")))
	if got := r.get("ALL"); got != nil {
		t.Errorf("before a program: %v", got)
	}
	r.must(r.set(verifyAndCommit, r.config("wire")))
	r.fails("a transaction", r.emptyWrite("device_id: 7 election_id { low: 10 } atomicity: DATAPLANE_ATOMIC"), codes.Unimplemented)
}

func TestEveryExampleComesBackAsItWasSent(t *testing.T) {
	r := newRig(t, "wire")
	for i, name := range []string{"acl", "l2", "nat", "qos", "router", "router6", "sketch", "vxlan"} {
		config := r.config(name)
		config.Cookie = &p4v1.ForwardingPipelineConfig_Cookie{Cookie: uint64(i)}
		if i%2 == 0 {
			var err error
			config.P4DeviceConfig, err = proto.Marshal(&p4tmp.P4DeviceConfig{Reassign: i%4 == 0, DeviceData: config.P4DeviceConfig})
			r.must(err)
		}
		r.must(r.set(verifyAndCommit, config))
		for kind, want := range map[string]*p4v1.ForwardingPipelineConfig{
			"ALL":                      config,
			"COOKIE_ONLY":              {Cookie: config.Cookie},
			"P4INFO_AND_COOKIE":        {Cookie: config.Cookie, P4Info: config.P4Info},
			"DEVICE_CONFIG_AND_COOKIE": {Cookie: config.Cookie, P4DeviceConfig: config.P4DeviceConfig},
		} {
			if !proto.Equal(r.get(kind), want) {
				t.Errorf("%s: %s differs", name, kind)
			}
		}
	}
}

func TestABadProgramChangesNothing(t *testing.T) {
	r := newRig(t, "router")
	r.insert(route, nextHop, multicast(1, ""))
	before := r.state()
	for name, spoil := range map[string]func(*p4v1.ForwardingPipelineConfig){
		"no P4Info":         func(c *p4v1.ForwardingPipelineConfig) { c.P4Info = nil },
		"not JSON":          func(c *p4v1.ForwardingPipelineConfig) { c.P4DeviceConfig = []byte("#include <\xff>") },
		"another program":   func(c *p4v1.ForwardingPipelineConfig) { c.P4Info = r.config("l2").P4Info },
		"a similar program": func(c *p4v1.ForwardingPipelineConfig) { c.P4Info = r.config("router6").P4Info },
		"no tables at all":  func(c *p4v1.ForwardingPipelineConfig) { c.P4DeviceConfig = r.config("wire").P4DeviceConfig },
		"a renamed table":   func(c *p4v1.ForwardingPipelineConfig) { c.P4Info.Tables[0].Preamble.Name = "In.other" },
		"an ID of 0":        func(c *p4v1.ForwardingPipelineConfig) { c.P4Info.Tables[0].Preamble.Id = 0 },
		"an ID twice":       func(c *p4v1.ForwardingPipelineConfig) { c.P4Info.Tables[0].Preamble.Id = r.id("via") },
		"another width":     func(c *p4v1.ForwardingPipelineConfig) { c.P4Info.Actions[1].Params[0].Bitwidth++ },
		"another key":       func(c *p4v1.ForwardingPipelineConfig) { c.P4Info.Tables[0].MatchFields = nil },
		"an empty object":   func(c *p4v1.ForwardingPipelineConfig) { c.P4Info.Counters = []*p4config.Counter{{}} },
		"an endless type": func(c *p4v1.ForwardingPipelineConfig) {
			l2 := r.config("l2")
			l2.P4Info.TypeInfo.Structs["station_t"].Members[0].TypeSpec = l2.P4Info.Digests[0].TypeSpec
			c.P4Info, c.P4DeviceConfig = l2.P4Info, l2.P4DeviceConfig
		},
	} {
		for _, action := range []p4v1.SetForwardingPipelineConfigRequest_Action{verify, verifyAndSave, verifyAndCommit, reconcile} {
			config := r.config("router")
			spoil(config)
			r.fails(name, r.set(action, config), codes.InvalidArgument)
		}
	}
	r.fails("no config", r.set(verifyAndCommit, nil), codes.InvalidArgument)
	r.fails("no action", r.set(0, r.config("router")), codes.InvalidArgument)
	r.fails("nothing saved", r.set(commit, nil), codes.NotFound)
	r.fails("a config to commit", r.set(commit, r.config("router")), codes.InvalidArgument)
	r.fails("entries that do not fit", r.set(reconcile, r.config("l2")), codes.InvalidArgument)
	r.must(r.set(verify, r.config("l2")))
	if after := r.state(); !proto.Equal(before, after) {
		t.Errorf("the state changed to %v", after)
	}
	r.sendFrame(1, ipv4)
	r.receiveFrame(2)
}

func TestATableThatTheCompilerRemovedIsTolerated(t *testing.T) {
	r := newRig(t, "router")
	config := r.config("router")
	dead := proto.CloneOf(config.P4Info.Tables[0])
	dead.Preamble = &p4config.Preamble{Id: 1, Name: "In.dead", Alias: "dead"}
	config.P4Info.Tables = append(config.P4Info.Tables, dead)
	r.must(r.set(verifyAndCommit, config))
	r.refuses([]refusal{{"its entry", "INSERT " + entry("dead", does("drop")), codes.FailedPrecondition}})
}

func TestCommittingClearsTheState(t *testing.T) {
	r := newRig(t, "router")
	empty := r.state()
	r.insert(route, multicast(1, ""), clone(1, "replicas { port: <01> instance: 1 }"))
	r.must(r.set(verifyAndCommit, &p4v1.ForwardingPipelineConfig{P4Info: r.info})) // the same JSON
	if got := r.state(); !proto.Equal(got, empty) {
		t.Errorf("left over: %v", got)
	}
}

func TestASavedProgramTakesWritesAndNoPacketsUntilItsCommit(t *testing.T) {
	r := newRig(t, "l2")
	r.insert(multicast(1, "replicas { port: <02> }"))
	r.must(r.set(verifyAndSave, r.config("router")))
	r.must(r.set(verifyAndSave, r.config("l2")))
	flood, known := multicast(1, "replicas { port: <03> }"), entry("destinations", exact(1, "01"), does("forward", "01"))
	r.insert(flood, known)
	r.sendFrame(1, stranger)
	r.receiveFrame(2)
	r.must(r.set(commit, nil))
	r.sendFrame(1, stranger)
	r.receiveFrame(3)
	r.expect(multicast(0, ""), flood)
	r.expect("table_entry {}", known)
	r.fails("a second commit", r.set(commit, nil), codes.NotFound)
}

// filled has, for each program, updates that leave some of every entity that it has.
var filled = map[string][]string{
	"tables": {
		"INSERT " + entry("exact_narrow", exact(1, "01"), exact(2, "02"), does("note0", "01"), "counter_data { byte_count: 3 } metadata: <04>"),
		"MODIFY " + entry("lpm_ragged", isDefault, does("note2", "01")),
		"INSERT " + member("selector_", 8, call("note11", "01")), "INSERT " + group("selector_", 9, share(8, 2, "watch_port: <01>")),
		"INSERT " + entry("by_group", anyFlow, toGroup(9)),
		"INSERT " + entry("ranges", between(1, "01", "02"), ternary(2, "01", "03"), priority(2), does("note5", "01")),
		"INSERT " + entry("lpm_ragged", lpm(1, "00", 3), does("note2", "01")), "INSERT " + clone(1, "replicas { port: <01> instance: 1 }"),
	},
	"router6": {"INSERT " + entry("routes", oneShot(call("forward", "01", "01")+"weight: 2"))},
	"qos":     {"INSERT " + entry("classes", exact(1, "01"), does("set_priority", "01"), "meter_config { pir: 5 }")},
	"parsing": {"MODIFY value_set_entry { value_set_id: $small_set members { " + exact(1, "01") + " } }"},
	"state": {
		"MODIFY " + cell("counter", "seen", 1, "data { byte_count: 1 }"), "MODIFY " + cell("meter", "unset", 2, "config { pir: 1 }"),
		"MODIFY " + cell("register", "signeds", 3, "data { bitstring: <ff> }"),
	},
	"l2": {
		"INSERT digest_entry { digest_id: $station_t config { max_list_size: 3 } }", "INSERT " + multicast(1, "replicas { egress_port: 1 } metadata: <01>"),
		"INSERT " + entry("sources", exact(1, "01"), does("NoAction"), "idle_timeout_ns: 5000000000"),
	},
}

func TestReconcilingKeepsTheState(t *testing.T) {
	for program, updates := range filled {
		t.Run(program, func(t *testing.T) {
			r := newRig(t, program)
			r.must(r.write(updates...))
			before, old := r.state(), r.engine.Program()
			r.must(r.set(reconcile, r.config(program)))
			if after := r.state(); !proto.Equal(before, after) || r.engine.Program() == old {
				t.Errorf("the state changed from\n%v to\n%v, or the program did not", before, after)
			}
		})
	}
}

// Each way moves the state of a rig, and returns the rig that then has it.
var moves = map[string]func(r *rig, program string) *rig{
	"reload": func(r *rig, program string) *rig {
		path := filepath.Join(r.TempDir(), "program.json")
		r.must(os.WriteFile(path, r.config(program).P4DeviceConfig, 0o600))
		r.command("reload " + path)
		return r
	},
	"restart": func(r *rig, program string) *rig {
		var saved bytes.Buffer
		r.must(r.server.Close()) // as at a clean stop
		r.must(r.api.SaveState(&saved))
		next := newBareRig(r.TB, p4runtime.Config{CPUPort: cpuPort}, 1, 2, 3)
		r.must(next.engine.Load(next.config(program).P4DeviceConfig))
		r.must(next.api.RestoreState(&saved))
		next.elect()
		return next
	},
}

func TestTheP4InfoAndControllersIDsMoveWithTheState(t *testing.T) {
	for way, move := range moves {
		for program, updates := range filled {
			t.Run(way+"/"+program, func(t *testing.T) {
				r := newRig(t, program)
				config := r.config(program)
				config.Cookie = &p4v1.ForwardingPipelineConfig_Cookie{Cookie: 9}
				if program == "l2" {
					config.P4DeviceConfig, _ = proto.Marshal(&p4tmp.P4DeviceConfig{Reassign: true, DeviceData: config.P4DeviceConfig})
				}
				r.must(r.set(verifyAndCommit, config))
				r.must(r.write(updates...))
				before := r.state()
				r = move(r, program)
				if after := r.state(); !proto.Equal(before, after) {
					t.Errorf("the state changed from\n%v to\n%v", before, after)
				}
				if !proto.Equal(r.get("ALL"), config) {
					t.Error("the config has changed")
				}
			})
		}
	}
}

func TestIDsOutlastAReloadThatTheP4InfoDoesNotFit(t *testing.T) {
	r := newRig(t, "router6")
	path := member("paths", 8, call("NoAction"))
	r.insert(path)
	renamed := r.config("router6")
	for _, table := range renamed.P4Info.Tables {
		name := table.Preamble.Name
		table.Preamble.Name += "2"
		renamed.P4DeviceConfig = bytes.ReplaceAll(renamed.P4DeviceConfig, []byte(`"`+name+`"`), []byte(`"`+name+`2"`))
	}
	file := filepath.Join(t.TempDir(), "renamed.json")
	r.must(os.WriteFile(file, renamed.P4DeviceConfig, 0o600))
	r.command("reload " + file)
	r.fails("a write under the old P4Info", r.write(), codes.FailedPrecondition)
	r.must(r.set(reconcile, renamed))
	r.expect("action_profile_member {}", path)
}

func TestReconcilingGoesByNamesAndNotByIDs(t *testing.T) {
	r := newRig(t, "tables")
	written := []string{member("selector_", 8, call("note11", "01")), group("selector_", 9, share(8, 2, "watch_port: <03>"))}
	r.insert(written...)
	r.must(r.engine.RemovePort(3))
	config := r.config("tables")
	for _, p := range config.P4Info.ActionProfiles {
		p.Preamble.Id += 1000
	}
	for _, table := range config.P4Info.Tables {
		if table.ImplementationId != 0 {
			table.ImplementationId += 1000
		}
	}
	r.must(r.set(reconcile, config))
	r.expect("action_profile_member {}", written[0])
	r.expect("action_profile_group {}", written[1])
	r.insert(entry("by_group", anyFlow, toGroup(9)))
	r.plug(3)
	r.await("the member comes back", func() bool { return r.probe(1, 0, 0, 11) == 1 })
}

func TestReconcilingAdoptsAProgramThatCommandsFilled(t *testing.T) {
	r := newBareRig(t, p4runtime.Config{})
	r.must(r.engine.Load(r.config("router").P4DeviceConfig))
	r.command("table_add routes via 10.0.2.0/24 => 2")
	r.elect()
	r.must(r.set(reconcile, &p4v1.ForwardingPipelineConfig{P4Info: r.info}))
	r.expect("table_entry {}", route)
}

func TestTheP4InfoLastsAsLongAsItsJSON(t *testing.T) {
	r := newRig(t, "router")
	r.insert(route)
	var saved bytes.Buffer
	r.must(r.api.SaveState(&saved))
	r.insert(nextHop)
	r.must(r.api.RestoreState(&saved))
	r.expect("table_entry {}", route)
	r.command("load_new_config_file ../../examples/l2/l2.json")
	r.command("swap_configs")
	r.fails("a write to another program", r.write("INSERT "+nextHop), codes.FailedPrecondition)
}

func TestNoSwapKeepsTheFirstProgram(t *testing.T) {
	r := newBareRig(t, p4runtime.Config{NoSwap: true})
	r.elect()
	r.must(r.set(verifyAndCommit, r.config("router")))
	r.fails("a second program", r.set(verifyAndCommit, r.config("l2")), codes.FailedPrecondition)
}
