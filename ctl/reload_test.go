package ctl_test

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
)

func version(name string) string { return "testdata/fit/" + name + ".json" }

// filled returns the first version of the program, with some of every kind of state.
func filled(t *testing.T) subject {
	s := start(t, version("first"))
	s.run(read(t, "testdata/fit/commands.txt"))
	s.portOf([]byte{0, 7, 0, 0})
	s.portOf([]byte{0, 1, 0, 0})
	return s
}

// moves are the ways in which state reaches another program. Each returns the switch that then has it.
var moves = map[string]func(s subject, program, flags string) (subject, string, error){
	"reload": func(s subject, program, flags string) (subject, string, error) {
		reply, err := s.Run("reload " + program + flags)
		return s, reply, err
	},
	"restore_state": func(s subject, program, flags string) (subject, string, error) {
		path, other := filepath.Join(s.t.TempDir(), "state"), start(s.t, program)
		s.run("serialize_state " + path)
		reply, err := other.Run("restore_state " + path + flags)
		return other, reply, err
	},
}

func TestStateFollowsNamesIntoAChangedProgram(t *testing.T) {
	for name, move := range moves {
		t.Run(name, func(t *testing.T) {
			s, _, err := move(filled(t), version("grown"), "")
			must(t, err)
			// The table has shrunk below two handles, so their entries have moved, with their counters and meters.
			contains(t, s.run("table_dump_entry_from_key small 7"), "Dumping entry 0x2")
			for command, want := range map[string]string{
				"counter_read hits 2": "(4 bytes, 1 packets)", "counter_read hits 1": "(4 bytes, 1 packets)",
				"counter_read hits 0": "(0 bytes", "meter_get_rates policer 2": "burst size = 8",
				"counter_read fixed_hits 1": "(4 bytes, 1 packets)", "counter_read fixed_hits 0": "(0 bytes",
				"counter_read arrivals 7": "(500 bytes, 5 packets)", "counter_read arrivals 0": "2 packets",
				"register_read cells 0": "= 2\n", "register_read cells 2": "= 300\n", "register_read cells 1500": "= 1\n",
				"meter_get_rates limits 6": "burst size = 6", "table_dump rules": "00, 06",
			} {
				contains(t, s.run(command), want)
			}
			s.run("table_reset_default rules")
			for frame, want := range map[string]int{
				"\x01\x00\x00\x07": 1, "\x01\x00\x01\x2c": 2, "\x02\x00\x00\x07": 3, "\x00\xee\x01\x53": 4, "\x00\x00\xab\x01": 5, "\x07\x00\x00\x01": -1,
			} {
				if got := s.portOf([]byte(frame)); got != want {
					t.Errorf("%x leaves by port %d, want %d", frame, got, want)
				}
			}
		})
	}
}

var shrunkLosses = []string{
	"1 entry of In.pairs: its key meta.n now has 8 bits",
	"1 entry of In.pairs: parameter mark of action In.send now has 8 bits",
	"1 entry of In.pairs: it no longer has the action In.police",
	"1 entry of In.small: its size is now 2",
	"1 entry of In.prefixes: its key hdr.h.c is now matched by exact, not by lpm",
	"1 meter of In.limits: its size is now 4",
	"1 counter of In.arrivals: its size is now 4",
	"1 register cell of In.cells: its cells now have 8 bits",
	"1 register cell of In.cells: its size is now 1000",
}

func TestWhatDoesNotFitIsListedAndLeftOnlyIfAllowed(t *testing.T) {
	for name, move := range moves {
		t.Run(name, func(t *testing.T) {
			old := filled(t)
			before := old.save()
			s, _, err := move(old, version("shrunk"), "")
			contains(t, fmt.Sprint(err), append(shrunkLosses, "--allow-loss")...)
			if after := s.save(); after != before && after != start(t, version("shrunk")).save() {
				t.Error("something was applied")
			}

			s, reply, err := move(old, version("shrunk"), " --allow-loss")
			must(t, err)
			contains(t, reply, shrunkLosses...)
			if lost := strings.Count(reply, "Lost "); lost != len(shrunkLosses) {
				t.Errorf("%d losses:\n%s", lost, reply)
			}
			contains(t, s.run("register_read cells 1", "register_read cells 2", "table_num_entries small"), "[1]= 200\n", "[2]= 0\n2\n")
			if port := s.portOf([]byte{1, 0, 0, 7}); port != 6 {
				t.Errorf("the packet leaves by port %d, and not by the default's", port)
			}
		})
	}
}

func TestADryRunReportsAndChangesNothing(t *testing.T) {
	s := filled(t)
	before := s.save()
	contains(t, s.run("reload --dry-run "+version("shrunk")), append(shrunkLosses, "Would keep 1 entry of In.pairs", "Would lose 1 meter")...)
	contains(t, s.run("reload "+version("grown")+" --dry-run"), "Would keep 4 entries of In.pairs", "Would keep 4 register cells of In.cells")
	if s.save() != before {
		t.Error("the state has changed")
	}
}

func TestReloadRefuses(t *testing.T) {
	s := filled(t)
	before := s.save()
	contains(t, s.refusal("reload gone.json"), "gone.json")
	contains(t, s.refusal("reload testdata/tables.v1.state"), "tables.v1.state")
	contains(t, s.refusal("reload --dry-rn "+version("first")), "--dry-rn")
	contains(t, s.refusal("restore_state "+version("first")), "not a saved state")
	if s.save() != before {
		t.Error("the state has changed")
	}
	s.run("load_new_config_file " + version("first"))
	contains(t, s.refusal("reload "+version("first")), "swap_configs first")
	contains(t, startWith(t, version("first"), ctl.Config{NoSwap: true}).refusal("reload "+version("first")), "--enable-swap")
}

func TestADamagedStateChangesNothing(t *testing.T) {
	good, s := filled(t).save(), start(t, version("first"))
	before := s.save()
	// Each try compiles the program, so this takes the first line and a sample. The lines' own test takes all.
	for at := 0; at < len(good); at += 1 + at/40*3 {
		bad := []byte(good)
		bad[at] ^= 1 << (at % 8)
		if s.RestoreState(strings.NewReader(string(bad))) == nil {
			t.Fatalf("a change of byte %d was not noticed", at)
		}
	}
	lines := strings.SplitAfter(good, "\n")
	for want, bad := range map[string]string{
		"cut short":       strings.Join(lines[:len(lines)-2], ""),
		"line 5 of":       strings.Join(lines[:4], "") + strings.Join(lines[5:], ""),
		"follows the end": good + "\n",
		"line ends":       strings.ReplaceAll(good, "\n", "\r\n"),
	} {
		contains(t, fmt.Sprint(s.RestoreState(strings.NewReader(bad))), want)
	}
	if s.save() != before {
		t.Error("the state has changed")
	}
}

func TestReloadsUnderTrafficKeepEveryCount(t *testing.T) {
	const most = 60_000 // fits a cell
	in, out := engine.NewMemoryPort("in"), engine.NewMemoryPort("out")
	sw := newEngine(t, version("first"), engine.Config{Workers: 2, Ports: map[uint32]engine.Port{1: in, 2: out}})
	s := control(t, sw, ctl.Config{})
	s.run("table_set_default rules send 2 0", "table_add small police 1")
	ctx, stop := context.WithCancel(t.Context())
	var traffic sync.WaitGroup
	sent := 0
	traffic.Go(func() {
		for ; sent < most && ctx.Err() == nil; sent += 20 {
			for range 20 {
				_ = in.Send(t.Context(), []byte{0, 1, 0, 0}) // a failure shows in the counts
			}
			for range 20 {
				_, _ = out.Receive(t.Context())
			}
		}
	})
	for range 10 {
		s.run("reload "+version("grown"), "reload "+version("first"))
	}
	stop()
	traffic.Wait()
	counts := fmt.Sprintf("(%d bytes, %d packets)", 4*sent, sent)
	for _, counter := range []string{"arrivals", "hits", "fixed_hits"} {
		contains(t, s.run("counter_read "+counter+" 0"), counts)
	}
	contains(t, s.run("register_read cells 0"), fmt.Sprintf("= %d\n", sent))
}

// The files were saved after commands.txt: that of format 1 by commit 191a88e, and that of format 2 by the
// first commit that had it. They never change.
func TestFilesOfEveryFormatOpenWhole(t *testing.T) {
	const settings = `
		table_dump pairs
		table_dump rules
		table_dump small
		table_dump fixed
		table_dump prefixes
		meter_get_rates limits 6
		meter_get_rates policer 7
		mc_dump`
	scripted := start(t, version("first"))
	scripted.run(read(t, "testdata/fit/commands.txt"))
	for file, dump := range map[string]string{
		"first.v1.state": settings,
		"first.v2.state": settings + "\nregister_read cells\ncounter_read arrivals 7",
	} {
		s := start(t, version("first"))
		s.run("restore_state testdata/fit/" + file)
		if got, want := s.run(dump), scripted.run(dump); got != want {
			t.Errorf("%s gives:\n%s\nwant:\n%s", file, got, want)
		}
	}
}
