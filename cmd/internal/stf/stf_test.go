package stf_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/cmd/internal/stf"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/psa"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit"
)

const (
	root   = "../../../"
	wire   = root + "examples/wire/wire.json"
	router = root + "examples/router/router.json"
	tables = root + "testdata/probes/tables.json"
)

// setting is a way to compile.
type setting struct {
	backend jit.Backend
	skip    []string
	clock   func() int64
}

// reference is the plainest way.
var reference = setting{backend: jit.Closures, skip: jit.Passes()}

// backends returns those that can run here.
func backends() []jit.Backend {
	if _, _, err := jit.Native.Resolve(); err != nil {
		return []jit.Backend{jit.Closures}
	}
	return []jit.Backend{jit.Closures, jit.Native}
}

func opener(t testing.TB, path string) func() (*engine.Switch, error) {
	return setting{}.opener(t, path)
}

func (s setting) opener(t testing.TB, path string) func() (*engine.Switch, error) {
	t.Helper()
	p, err := program.LoadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return func() (*engine.Switch, error) { return s.open(p) }
}

func (s setting) open(p *program.Model) (*engine.Switch, error) {
	sw, err := engine.New(engine.Config{
		Architectures:  []engine.Architecture{psa.New(), v1model.New(v1model.Config{})},
		Mode:           engine.Synchronous,
		PriorityQueues: 8,
		Backend:        s.backend,
		SkipPasses:     s.skip,
		Clock:          s.clock,
	})
	if err != nil {
		return nil, err
	}
	prepared, err := sw.Prepare(p)
	if err != nil {
		return nil, errors.Join(err, sw.Close())
	}
	return sw, sw.Swap(prepared)
}

// replay returns what a script prints, and the lines that were refused.
func replay(t *testing.T, path string, r stf.Replay, script string) (out, refused string) {
	t.Helper()
	sw, err := opener(t, path)()
	if err != nil {
		t.Fatal(err)
	}
	var text strings.Builder
	r.Out, r.Refused = &text, func(line int, err error) { refused += fmt.Sprintf("%d: %v\n", line, err) }
	if err := r.Run(sw, strings.NewReader(script)); err != nil {
		t.Fatal(err)
	}
	if err := sw.Close(); err != nil {
		t.Error(err)
	}
	return text.String(), refused
}

// failures returns what a case reports.
func failures(t *testing.T, test stf.Test, script string) string {
	t.Helper()
	result, err := test.Run([]byte(script))
	if err != nil {
		t.Fatal(err)
	}
	return strings.Join(result.Describe("case", 10), "\n")
}

func TestReplayPrintsEachStatementAndItsResults(t *testing.T) {
	for _, c := range []struct {
		name, script, want, refused string
		batch                       int
	}{
		{name: "a packet", script: "packet 1 AA bb", want: "packet 1 AA bb\nexpect 2 aabb $\n"},
		{name: "old results and comments are skipped", script: "# x\n\nexpect 9 zz\n#> y\n\tWAIT  # z\n", want: "WAIT\n"},
		{name: "a file from Windows", script: "\ufeffpacket\t1\t01\r\n\r\n", want: "packet 1 01\nexpect 2 01 $\n"},
		{name: "any port exists", script: "packet 300 01", want: "packet 300 01\nexpect 303 01 $\n"},
		{name: "a batch ends when full, at a statement and at the end", batch: 2,
			script: "packet 1 01\npacket 1 02\npacket 1 03\nwait\npacket 1 04",
			want: "packet 1 01\npacket 1 02\nexpect 2 01 $\nexpect 2 02 $\npacket 1 03\nexpect 2 03 $\nwait\n" +
				"packet 1 04\nexpect 2 04 $\n"},
		{name: "a slow queue loses nothing", batch: 3, script: "set_queue_rate 1\npacket 1 01\npacket 1 02\npacket 1 03",
			want: "set_queue_rate 1\npacket 1 01\npacket 1 02\npacket 1 03\nexpect 2 01 $\nexpect 2 02 $\nexpect 2 03 $\n"},
		{name: "the script goes on after a refusal", script: "packet 1 0\npacket 1 00",
			want: "packet 1 0\n#> Error: the packet has an odd number of digits; write two for each byte\n" +
				"packet 1 00\nexpect 2 00 $\n",
			refused: "1: the packet has an odd number of digits; write two for each byte\n"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if out, refused := replay(t, wire, stf.Replay{Batch: c.batch}, c.script); out != c.want || refused != c.refused {
				t.Errorf("printed:\n%srefused:\n%s", out, refused)
			}
		})
	}
}

const (
	routes = "add routes dst:0x0a0001** via(next_hop:1)\n" +
		"add next_hops next_hop:1 forward(port:1, src:0x0200000001fe, dst:0x020000000001)\n"
	routed = "packet 2 0200000002fe 020000000002 0800 4500001400000000401163d8 0a000201 0a000101 beef\n"
)

func TestWhatReplayPrintsPassesAsATest(t *testing.T) {
	out, _ := replay(t, router, stf.Replay{Trace: true}, routes+routed+"table_delete routes 7\nadd nowhere a()\n")
	if !strings.Contains(out, "expect 1 ") || !strings.Contains(out, "In.next_hops") {
		t.Errorf("the packet or its trace is missing from:\n%s", out)
	}
	if got := failures(t, stf.Test{Open: opener(t, router)}, out); got != "" {
		t.Error(got)
	}
}

func TestAddMeansTheSameAsACommand(t *testing.T) {
	for _, c := range []struct{ table, add, command string }{
		{"exact_narrow", `"k.b" : 0b11 "I.note0"( "v" : 1 ) = A`, "note0 0 3 => 1"},
		{"lpm_in_vrf", "d:0x20** a:1 note3(v:1)", "note3 0x2000/8 1 => 1"},
		{"lpm_ragged", "b:5 note2(v:1)", "note2 5/13 => 1"},
		{"ternary_mix", "7 c:0x*2 g:0b1*0 f:6 note4(v:1)", "note4 2&&&0xf 0/0 6 4&&&5 => 1 9993"},
		{"optionals", "20000 f:6 note6(v:1)", "note6 0&&&0 6&&&0xff => 1 -10000"},
		{"ranges", "1 b:3->9 g:4 note5(v:1)", "note5 3->9 0&&&0 4->4 => 1 9999"},
		{"validity", "1 opt.valid:1 NoAction()", "NoAction 1 0&&&0 0 0 => 9999"},
		{"validity", "1 opt:1 c[11:4]:7 NoAction()", "NoAction 1 0&&&0 0 7 => 9999"},
	} {
		dump := func(statement string) string {
			out, refused := replay(t, tables, stf.Replay{}, statement+"\ntable_dump "+c.table)
			if refused != "" {
				t.Errorf("%s: %s", statement, refused)
			}
			_, entries, _ := strings.Cut(out, "table_dump")
			return entries
		}
		if got, want := dump("add "+c.table+" "+c.add), dump("table_add "+c.table+" "+c.command); got != want {
			t.Errorf("add %s %s gives\n%swant\n%s", c.table, c.add, got, want)
		}
	}
}

func TestACaseSaysWhatIsWrong(t *testing.T) {
	const counted = "add exact_narrow a:0 b:0 note0(v:1) = A\ncounter_write exact_hits 0 3 200\n"
	for _, c := range []struct {
		name, program, script string
		want                  []string // nothing: it passes
	}{
		{"wildcards and a prefix", wire, "expect 2 0*\npacket 1 0102\nno_packet", nil},
		{"a bare expect", wire, "packet 1 01\npacket 1 02\nexpect 2", nil},
		{"a fixed length", wire, "packet 1 0102\nexpect 2 01 $", []string{"case:2:", "length: want 1 bytes, got 2"}},
		{"a short packet", wire, "packet 1 01\nexpect 2 01**", []string{"length: want at least 2 bytes, got 1"}},
		{"order", wire, "packet 1 01\npacket 1 02\nexpect 2 02\nexpect 2 01", []string{"payload at byte 0: want 0x02, got 0x01"}},
		{"a stray packet", wire, "packet 1 01", []string{"case:1: an unexpected packet left by port 2"}},
		{"a lost packet", router, routed + "expect 1 00", []string{"case:2: the packet expected on port 1 did not come", "line 1: dropped"}},
		{"fields by name", router, routes + routed + "expect 1 020000000001 0200000001fe 0800 46 00 0014 0000 0000 40 11 **** 0a000201 0a000101 be00",
			[]string{"ipv4.ihl: want 0x6, got 0x5\n    ipv4.ttl: want 0x40, got 0x3f\n    payload at byte 1: want 0x00, got 0xef"}},
		{"a bad pattern", wire, "expect 1 0g", []string{`"g" is not a hexadecimal digit`}},
		{"a refused command", router, "table_delete routes 7", []string{"case:1:"}},
		{"another reply", router, "table_num_entries routes\n#> 1", []string{"want 1\n    got  0"}},
		{"an unknown key", router, "add routes src:1 drop()", []string{`no key is named "src"; the choices are [hdr.ipv4.dst]`}},
		{"a missing parameter", router, "setdefault routes via()", []string{"add next_hop:VALUE"}},
		{"an ambiguous table", router, "setdefault s drop()", []string{"In.routes or In.next_hops"}},
		{"remove all", router, routes + "remove all\n" + routed, nil},
		{"counters that hold", tables, counted + "check_counter exact_hits($A) packets == 3\ncheck_counter exact_hits(0) bytes>=0xc8", nil},
		{"a counter that does not", tables, counted + "check_counter exact_hits($A) packets < 3", []string{"has 3 packets, want < 3"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := failures(t, stf.Test{Open: opener(t, c.program)}, c.script)
			if c.want == nil && got != "" {
				t.Errorf("it fails:\n%s", got)
			}
			for _, want := range c.want {
				if !strings.Contains(got, want) {
					t.Errorf("%q is not in:\n%s", want, got)
				}
			}
		})
	}
}

func TestOneLostOrStrayPacketIsOneFailure(t *testing.T) {
	for _, script := range []string{
		"packet 1 01\npacket 1 03\npacket 1 04\nexpect 2 01\nexpect 2 02\nexpect 2 03\nexpect 2 04",
		"packet 1 01\npacket 1 02\npacket 1 03\npacket 1 04\nexpect 2 01\nexpect 2 03\nexpect 2 04",
	} {
		if got := failures(t, stf.Test{Open: opener(t, wire)}, script); strings.Count(got, "case:") != 1 {
			t.Errorf("got:\n%s", got)
		}
	}
}

func TestAWildcardLeavesAPacketToAStricterPattern(t *testing.T) {
	if got := failures(t, stf.Test{Open: opener(t, wire), Batch: 2}, "packet 1 01\npacket 1 02\nexpect 2 0*\nexpect 2 01"); got != "" {
		t.Error(got)
	}
}

func TestPortsThatAreNotNamedCanBeIgnored(t *testing.T) {
	test := stf.Test{Open: opener(t, wire), NamedPortsOnly: true}
	if got := failures(t, test, "packet 1 01"); got != "" {
		t.Error(got)
	}
	if got := failures(t, test, "packet 1 01\npacket 2 01"); got == "" {
		t.Error("stray packets on named ports pass")
	}
}
