package psa_test

import (
	"context"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/psa"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/xdp"
)

// The cases in testdata/psa hold what psa_switch does. These tests are for what those cannot show.
//
// This program joins ports 1 and 2. A packet is op(8) a(4) b(20) c(8) result(16), and its tables choose
// an action by op.
const methods = "../../testdata/psa/methods.json"

// p4c wrote these, from the sources beside them.
const objects, dropped = "../../testdata/psa/objects.json", "../../testdata/psa/dropped.json"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, path string, config engine.Config, edit *strings.Replacer, commands string) (*engine.Switch, error) {
	t.Helper()
	config.Architectures = []engine.Architecture{psa.New()}
	sw, err := engine.New(config)
	check(t, err)
	t.Cleanup(func() { check(t, sw.Close()) })
	program, err := os.ReadFile(path)
	check(t, err)
	if err := sw.Load([]byte(edit.Replace(string(program)))); err != nil {
		return nil, err
	}
	control := ctl.New(sw, ctl.Config{})
	t.Cleanup(control.Close)
	check(t, control.RunScript("commands", strings.NewReader(commands), nil))
	return sw, nil
}

// inMemory returns a switch whose clock stands at what now holds.
func inMemory(t *testing.T, path string, queues int, commands string) (sw *engine.Switch, now *atomic.Int64) {
	t.Helper()
	now = new(atomic.Int64)
	config := engine.Config{Mode: engine.Synchronous, PriorityQueues: queues, Clock: now.Load, Seed: 1}
	sw, err := start(t, path, config, strings.NewReplacer(), commands)
	check(t, err)
	return sw, now
}

// send injects packets as one batch, and returns those that leave.
func send(t *testing.T, sw *engine.Switch, packets ...string) string {
	t.Helper()
	var frames []engine.Frame
	for _, packet := range packets {
		data, err := hex.DecodeString(packet)
		check(t, err)
		frames = append(frames, engine.Frame{Port: 1, Data: data})
	}
	sent, err := sw.Inject(frames...)
	check(t, err)
	var out []string
	for _, frame := range sent {
		out = append(out, hex.EncodeToString(frame.Data))
	}
	return strings.Join(out, " ")
}

const plain = "01000000000000"

func TestMetersColourByRate(t *testing.T) {
	for _, c := range []struct{ name, commands, want string }{
		{"a Meter has PSA's colours", "table_add ops meter 1 =>\nmeter_set_rates rate 0 0.001:1 0.002:2", "120"},
		{"a DirectMeter has bmv2's", "table_add policed nothing 1 =>\nmeter_set_rates policer 0 0.001:1 0.002:2", "012"},
	} {
		sw, now := inMemory(t, methods, 1, c.commands)
		for range 2 {
			got := ""
			for packet := range strings.FieldsSeq(send(t, sw, plain, plain, plain)) {
				got += packet[len(packet)-1:]
			}
			if got != c.want {
				t.Errorf("%s: got %s, want %s", c.name, got, c.want)
			}
			now.Add(int64(time.Second))
		}
	}
}

func TestRandomGivesEveryNumberInItsRange(t *testing.T) {
	for _, c := range []struct{ path, commands, packet string }{{objects, "", "08000000"}, {methods, "table_add ops random 1 =>", plain}} {
		sw, _ := inMemory(t, c.path, 1, c.commands)
		seen := map[string]bool{}
		for range 200 {
			seen[send(t, sw, c.packet)[len(c.packet)-4:]] = true
		}
		if got := fmt.Sprint(seen); got != "map[0001:true 0002:true 0003:true 0004:true 0005:true 0006:true]" {
			t.Errorf("%s: %s", c.path, got)
		}
	}
}

func TestTimestampsAndTheEgressParsersError(t *testing.T) {
	sw, now := inMemory(t, methods, 1, "table_add ops clock 1 =>\ntable_add egress_ops errors 2 =>")
	now.Store(int64(0x1234 * time.Microsecond))
	want := "01000000001234 02100000001234 02000000001234ff"
	if got := send(t, sw, plain, "02000000000000", "02000000000000ff"); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAChecksumKeepsNothingOfAnEarlierPacket(t *testing.T) {
	sw, _ := inMemory(t, methods, 1, "table_add ops accumulate 1 =>")
	for range 2 {
		if got := send(t, sw, "01000100020000"); got != "01000100020003" {
			t.Error(got)
		}
	}
}

func TestClassOfServicePicksTheQueue(t *testing.T) {
	// Each queue lets a packet through each millisecond. A class past the last queue uses the last.
	const low, high, higher = "01000000000000", "01100000000000", "01f00000000000"
	for queues, last := range map[int]string{1: higher, 2: low} {
		sw, _ := inMemory(t, methods, queues, "table_add ops classify 1 =>\nset_queue_rate 1000")
		if got := send(t, sw, low, high, low, higher); len(strings.Fields(got)) != 4 || !strings.HasSuffix(got, last) {
			t.Errorf("with %d queues: got %s, want %s last", queues, got, last)
		}
	}
}

func TestAPacketThatLoopsForEverIsDropped(t *testing.T) {
	for _, action := range []string{"resubmit", "recirculate"} {
		sw, _ := inMemory(t, methods, 1, "table_add ops "+action+" 1 =>")
		if got := send(t, sw, plain, "02000000000000"); got != "02000000000000" || sw.Totals().Drops["loop_limit"] != 1 {
			t.Errorf("%s: sent %q, totals %v", action, got, sw.Totals())
		}
	}
}

func TestDigestReachesTheControlPlane(t *testing.T) {
	for name, c := range map[string]struct{ path, commands, packet, sample string }{
		"as bmv2 reads it": {methods, "table_add ops digest 1 =>", "01012345000000", "012345"},
		"as p4c writes it": {objects, "", "09230000", "2301"},
	} {
		sw, _ := inMemory(t, c.path, 1, c.commands)
		batches := make(chan extern.DigestList, 1)
		learner := sw.Program().Instance().Digests[0].NewLearner(extern.LearnConfig{})
		learner.Subscribe(func(b extern.DigestList) { batches <- b })
		send(t, sw, c.packet)
		select {
		case b := <-batches:
			if got := hex.EncodeToString(b.Data); got != c.sample {
				t.Errorf("%s: the sample is %s", name, got)
			}
		case <-time.After(time.Minute):
			t.Errorf("%s: no digest came", name)
		}
		learner.Close()
	}
}

func TestWhatPSALacksIsRefusedByName(t *testing.T) {
	for _, c := range []struct{ from, to, want string }{
		{"_Random_read", "_Random_roll", `Random has no method "roll"`},
		{"generate_digest", "mark_to_drop", `unknown extern "mark_to_drop"`},
		{`"egress_deparser"`, `"deparser"`, `"egress_deparser"`},
		{`["instance", 16]`, `["copy", 16]`, "psa_egress_input_metadata.instance"},
	} {
		_, err := start(t, methods, engine.Config{Mode: engine.Synchronous}, strings.NewReplacer(c.from, c.to), "")
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s: %v", c.to, err)
		}
	}
}

func TestWhatP4cLeavesOutIsNamedWithTheWayRound(t *testing.T) {
	for _, c := range []struct{ from, to, want string }{
		{`"name" : "I.rate"`, `"name" : "I.other"`, `(objects.p4:55): no extern instance is named "I.rate"; p4c leaves out a PSA extern that is declared at the top`},
		{`"value" : "op"`, `"value" : "local_0"`, "declare a member of the headers' struct"},
	} {
		_, err := start(t, objects, engine.Config{Mode: engine.Synchronous}, strings.NewReplacer(c.from, c.to), "")
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s: %v", c.to, err)
		}
	}

	sw, _ := inMemory(t, dropped, 1, "")
	control := ctl.New(sw, ctl.Config{})
	defer control.Close()
	const profile, counter = "dropped.p4:18: p4c leaves psa_implementation out", "dropped.p4:18: p4c leaves psa_direct_counter out"
	for command, want := range map[string]string{
		"act_prof_create_member profile note":    profile,
		"act_prof_create_group spread":           profile,
		"table_indirect_add t 1 => 0":            profile,
		"table_indirect_add_with_group t 1 => 0": profile,
		"counter_read hits 0":                    counter,
	} {
		if _, err := control.Run(command); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", command, err)
		}
	}
	if warnings := fmt.Sprint(sw.Program().Instance().Program.Warnings); !strings.Contains(warnings, profile) {
		t.Errorf("the warnings are %s", warnings)
	}
}

func TestHostsTalkThroughAPSAProgramOverAFXDP(t *testing.T) {
	l := lab.ForTest(t)
	var hosts []*lab.Host
	ports := map[uint32]engine.Port{}
	for n := uint32(1); n <= 2; n++ {
		name, address := fmt.Sprint("p", n), netip.MustParsePrefix(fmt.Sprintf("10.0.0.%d/24", n))
		host, err := l.AddHost(lab.HostConfig{Port: name, Addresses: []netip.Prefix{address}})
		check(t, err)
		hosts = append(hosts, host)
		check(t, l.Switch.Do(func() (err error) {
			ports[n], err = xdp.Open(name, xdp.Options{IO: xdp.AFXDP})
			return err
		}))
	}
	_, err := start(t, methods, engine.Config{Ports: ports}, strings.NewReplacer(), "")
	check(t, err)

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_, err = hosts[0].Ping(ctx, hosts[1].Addr(), 56)
	check(t, err)
	_, err = hosts[0].TCP(ctx, hosts[1], hosts[1].Addr(), 1<<20)
	check(t, err)
}
