package cmd_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/internal/lab"
)

const (
	benchRouter   = "../examples/router/router.json"
	benchCommands = "../examples/router/commands.txt"
	// benchPacket goes from 10.0.1.1 to 10.0.2.1.
	benchPacket = "0200000001fe020000000001" + "0800" + "4500001400000000401163d80a0001010a000201"
)

type benchRun struct {
	Name     string
	Flows    int
	Ns       float64           `json:"ns_per_packet"`
	Allocs   *float64          `json:"allocs_per_packet"`
	In       uint64            `json:"packets_in"`
	Out      uint64            `json:"packets_out"`
	Bytes    float64           `json:"mean_bytes"`
	Sent     map[string]uint64 `json:"sent_by_port"`
	Drops    map[string]uint64
	Profile  []benchRun
	Baseline *struct{ Median float64 }
	BMv2     *benchRun
}

type benchReport struct {
	Version int
	benchRun
	Memory []benchRun
	Wire   []struct {
		Device string
		Size   int `json:"frame_size"`
		Trials []struct{ Sent, Lost uint64 }
	}
	Suite struct {
		Workloads []benchRun
		Targets   []struct{ Value float64 }
	}
	Notes []string
}

func benchJSON(t *testing.T, args ...string) (r benchReport) {
	t.Helper()
	out, errs, status := runBMX(t, "", slices.Concat([]string{"bench"}, args, []string{"--json", "--duration", "20ms"})...)
	if err := json.Unmarshal([]byte(out), &r); status != 0 || err != nil || r.Version != 1 {
		t.Fatalf("status %d, %v, version %d\n%s%s", status, err, r.Version, out, errs)
	}
	return r
}

func benchFile(t *testing.T, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestBenchLoopsACapture(t *testing.T) {
	routed, _ := hex.DecodeString(benchPacket)
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	_ = w.WriteFileHeader(65535, layers.LinkTypeEthernet)
	for _, data := range [][]byte{routed, routed[:20], slices.Concat(routed, make([]byte, 9000))} {
		_ = w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(data), Length: len(data)}, data)
	}
	r := benchJSON(t, benchRouter, "--commands", benchCommands, "--pcap", benchFile(t, "in.pcap", file.Bytes()))
	if r.Ns <= 0 || r.Allocs == nil || *r.Allocs > 0.01 || r.In == 0 || 3*r.Out != 2*r.In {
		t.Errorf("got %+v, want two packets in three forwarded with no allocation", r.benchRun)
	}
	if run := r.Memory[0]; run.Sent["2"] != r.Out || len(run.Drops) != 1 {
		t.Errorf("sent %v and dropped %v", run.Sent, run.Drops)
	}
}

func TestBenchMakesItsOwnPackets(t *testing.T) {
	page := filepath.Join(t.TempDir(), "report.html")
	r := benchJSON(t, "--commands", benchCommands, "--flows", "50", "--sizes", "64,1514", "--profile", "--html", page, benchRouter)
	for i, size := range []float64{64, 1514} {
		run := r.Memory[i]
		if run.Flows != 50 || run.Bytes != size || run.Out != run.In || run.Sent["1"] == 0 || run.Sent["2"] == 0 {
			t.Errorf("got %+v, want 50 flows of %v bytes over both routes", run, size)
		}
		if !slices.ContainsFunc(run.Profile, func(p benchRun) bool { return strings.Contains(p.Name, "In.routes") && p.Ns > 0 }) {
			t.Errorf("the profile is %+v", run.Profile)
		}
	}
	if html, err := os.ReadFile(page); !bytes.Contains(html, []byte("<svg")) {
		t.Errorf("the page has no plot (%v)", err)
	}
}

func TestBenchFindsPacketsForAPortWithARateLimit(t *testing.T) {
	const qos = "../examples/qos/"
	run := benchJSON(t, "--priority-queues", "8", "--flows", "500", "--commands", qos+"commands.txt", qos+"qos.json").Memory[0]
	if run.Flows != 500 || run.Drops["queue_full"] == 0 {
		t.Errorf("got %+v, want 500 flows that fill the queue", run)
	}
}

func TestBenchSaysWhenNothingIsForwarded(t *testing.T) {
	if r := benchJSON(t, "--flows", "5", benchRouter); r.Out != 0 || len(r.Notes) != 1 || !strings.Contains(r.Notes[0], "--commands") {
		t.Errorf("%d packets out, notes %q", r.Out, r.Notes)
	}
}

func TestBenchStartsFromASavedState(t *testing.T) {
	sw := orPanic(engine.New(engine.Config{
		Architectures: []engine.Architecture{v1model.New(v1model.Config{})}, Mode: engine.Stepped,
	}))
	defer sw.Close()
	api := ctl.New(sw, ctl.Config{OpenPort: func(name string) (engine.Port, error) { return engine.NewMemoryPort(name), nil }})
	defer api.Close()
	var state bytes.Buffer
	commands := append(orPanic(os.ReadFile(benchCommands)), "port_add absent0 1\n"...)
	err := errors.Join(sw.Load(orPanic(os.ReadFile(benchRouter))),
		api.RunScript("commands", bytes.NewReader(commands), io.Discard), api.SaveState(&state))
	if err != nil {
		t.Fatal(err)
	}
	run := benchJSON(t, "--restore-state", benchFile(t, "router.state", state.Bytes()), "--flows", "50", benchRouter).Memory[0]
	if run.Out != run.In || run.Sent["1"] == 0 || run.Sent["2"] == 0 {
		t.Errorf("got %+v, want packets over both saved routes", run)
	}
}

func TestBenchSuiteRunsTheNamedRows(t *testing.T) {
	program, err := os.ReadFile(benchRouter)
	commands, err2 := os.ReadFile(benchCommands)
	if err != nil || err2 != nil {
		t.Fatal(err, err2)
	}
	mine := benchFile(t, "mine.json", program)
	script := "\ufeff" + string(commands) + "packet 3 " + benchPacket + " # routed\r\nexpect 2 00\r\n"
	if err := os.WriteFile(strings.TrimSuffix(mine, "json")+"stf", []byte(script), 0o600); err != nil {
		t.Fatal(err)
	}
	s := benchJSON(t, "suite", "--only", "sketch,mine,sizes", mine).Suite
	if w := s.Workloads; len(w) != 2 || w[0].Baseline.Median <= 0 || w[1].Name != "mine" || w[1].Sent["2"] != w[1].In || len(s.Targets) != 4 {
		t.Errorf("got %+v", s)
	}
}

func TestBenchOverVeth(t *testing.T) {
	lab.Require(t)
	r := benchJSON(t, "wire", "--lab", "--sizes", "64,1518", "--flows", "20", "--loss", "99", "--commands", benchCommands, benchRouter)
	for i, size := range []int{64, 1518} {
		if s := r.Wire[i]; s.Size != size || s.Trials[0].Lost >= s.Trials[0].Sent {
			t.Errorf("got %+v, want packets of %d bytes back", s, size)
		}
	}
	if targets := benchJSON(t, "suite", "--only", "veth").Suite.Targets; len(targets) != 1 || targets[0].Value <= 0 {
		t.Errorf("got %+v", targets)
	}
}

// bmx stands in for bmv2 here, since it takes the same command line and serves the same Thrift.
func TestBenchAgainstAnotherSwitch(t *testing.T) {
	lab.Require(t)
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	const wire = "../examples/wire/wire.json"
	rival := benchJSON(t, "--flows", "10", "--against", self, "--against-cli", "true", wire).Memory[0].BMv2
	if rival.Ns <= 0 || rival.In != 10_000 || rival.Out != rival.In {
		t.Errorf("in memory: %+v", rival)
	}
	r := benchJSON(t, "wire", "--lab", "--sizes", "64", "--flows", "10", "--loss", "99", "--against", self, wire)
	if len(r.Wire) != 2 || r.Wire[1].Device != "bmv2" {
		t.Errorf("on the wire: %+v", r.Wire)
	}
	refuser := benchFile(t, "cli", []byte("#!/bin/sh\necho 'RuntimeCmd: Error: no such table'\n"))
	if err := os.Chmod(refuser, 0o700); err != nil {
		t.Fatal(err)
	}
	for want, flags := range map[string][]string{"ended early": {"--against", "false"}, "no such table": {"--against", self, "--against-cli", refuser}} {
		if _, errs, status := runBMX(t, "", slices.Concat([]string{"bench", "--duration", "1ms", wire}, flags)...); status != 1 || !strings.Contains(errs, want) {
			t.Errorf("%v: status %d, %s", flags, status, errs)
		}
	}
}

func TestBenchWireUsesTheNamedInterfaces(t *testing.T) {
	l := lab.ForTest(t)
	for _, pair := range [][2]string{{"a", "b"}, {"c", "d"}} {
		if err := lab.Connect(lab.End{Namespace: l.Switch, Name: pair[0]}, lab.End{Namespace: l.Switch, Name: pair[1]}, lab.Wire{}); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct{ rx, size, want string }{
		{"b", "64", "device, 64 bytes"}, {"d", "64", "no packet came back"}, {"b", "9000", "MTU"}, {"z", "64", "z"},
	} {
		var out bytes.Buffer
		process := bmxCommand(t, "bench", "wire", "--tx", "a", "--rx", c.rx, "--sizes", c.size, "--duration", "20ms", "--loss", "99")
		process.Stdout, process.Stderr = &out, &out
		if err := l.Switch.Run(process); (err == nil) != (c.rx+c.size == "b64") || !strings.Contains(out.String(), c.want) {
			t.Errorf("%+v: %v\n%s", c, err, &out)
		}
	}
	if link, err := l.Switch.Link("d"); err != nil || link.Attrs().Statistics.TxPackets != 0 {
		t.Errorf("something was sent on an interface named only by --rx (%v)", err)
	}
}

func TestBenchRefusesBadInputInOneLine(t *testing.T) {
	bad := benchFile(t, "bad.txt", []byte("\ntable_add nowhere\n"))
	for line, want := range map[string]string{
		"":                               "PROGRAM.json is missing",
		"nowhere.p4":                     "no such file",
		"R --commands " + bad:            "line 2",
		"R --commands nowhere":           "nowhere",
		"R --pcap " + bad:                "not a pcap",
		"R --pcap x --flows 3":           "leave them out",
		"R --flows 0":                    "at least 1",
		"R --flows 99999999":             "ask for 1 to",
		"R --sizes big":                  "not a number",
		"R --sizes 70000":                "ask for 1 to 65535",
		"R --duration 0s":                "above 0",
		"R --against /nowhere":           "simple_switch",
		"R --html /nowhere/x.html":       "make the folder",
		"--html R R":                     "would overwrite",
		"suite --only nothing":           "choose from leaf, router-1k",
		"wire":                           "--tx and --rx",
		"wire --lab --tx a":              "its own interfaces",
		"wire --lab --sizes 63":          "ask for 64 to",
		"wire --lab --line-rate fast":    "not a speed",
		"wire --lab R":                   "--commands",
		"wire --lab --dst-ip 198.18.0.1": "plain UDP",
		"show R":                         "not a benchmark report",
		"compare R":                      "AFTER.json is missing",
	} {
		args := strings.Fields("bench " + line)
		for i, arg := range args {
			if arg == "R" {
				args[i] = benchRouter
			}
		}
		out, errs, status := runBMX(t, "", args...)
		if lines := strings.Split(strings.TrimSpace(errs), "\n"); status == 0 || out != "" || !strings.Contains(lines[len(lines)-1], want) {
			t.Errorf("bench %s: status %d, output %q, errors %q; want %q", line, status, out, errs, want)
		}
	}
}
