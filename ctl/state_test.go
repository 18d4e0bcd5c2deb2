package ctl_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// What testdata/tables.v1.state was saved from.
const tablesScript = `
table_add exact_narrow note0 1 1 => 1
table_add exact_narrow note0 2 2 => 2
table_add exact_narrow note0 3 3 => 3
table_delete exact_narrow 0
table_delete exact_narrow 1
table_add exact_narrow note0 4 4 => 4
table_set_default exact_narrow note0 9
table_add exact_wide data 2001:db8::1 5 0 => 0x10000000000000001 6
table_add lpm_ragged note2 0x100/9 => 1
table_add ranges note5 10->20 1&&&1 0->1 => 5 7
act_prof_create_member profile note10 1
act_prof_create_member profile note10 2
act_prof_delete_member profile 0
table_indirect_add by_member 1 => 1
table_indirect_set_default by_member 1
act_prof_create_member selector_ note11 1
act_prof_create_group selector_
act_prof_add_member_to_group selector_ 0 0
table_indirect_add_with_group by_group 0&&&0 => 0 1
mc_mgrp_create 5
mc_node_create 6 1 2 | 3
mc_node_associate 5 0
mc_set_lag_membership 3 4 5
mirroring_add 7 2
mirroring_set_truncation 7 100
set_queue_depth 20
set_queue_rate 1000 2 3
set_port_rate 10Mbps 2
set_port_scheduler 2 wrr 1 1 1 1 2 2 2 2`

const tablesDump = `
table_dump exact_narrow
table_dump exact_wide
table_dump lpm_ragged
table_dump ranges
table_dump fixed
table_dump by_member
table_dump by_group
mc_dump
mirroring_get 7
queues 2`

func (s subject) save() string {
	s.t.Helper()
	var state strings.Builder
	must(s.t, s.SaveState(&state))
	return state.String()
}

func TestRestoredSwitchEqualsTheSavedOne(t *testing.T) {
	for _, c := range []struct{ program, script, dump string }{
		{probe("tables"), tablesScript, tablesDump + "\ntable_add exact_narrow note0 5 5 => 5\nact_prof_create_member profile note10 3"},
		{probe("state"), "meter_array_set_rates unset 0.1:1 0.2:2\nmeter_set_rates unset 3 1:5 2:6", "meter_get_rates unset 2\nmeter_get_rates unset 3\nmeter_get_rates unset 11"},
		{probe("parsing"), "pvs_add pair_set 0x1235\npvs_add pair_set 7", "pvs_get pair_set"},
		{example("qos"), "table_add classes set_priority 1 => 1\nmeter_set_rates policer 0 1:5 2:6", "meter_get_rates policer 0"},
	} {
		saved, restored := start(t, c.program), start(t, c.program)
		saved.run(c.script)
		must(t, restored.RestoreState(strings.NewReader(saved.save())))
		if want, got := saved.save(), restored.save(); got != want {
			t.Errorf("saved again:\n%s\nwant:\n%s", got, want)
		}
		// A place that was free when the state was saved starts its handles anew.
		want := strings.ReplaceAll(saved.run(c.dump), "handle 16777217", "handle 1")
		if got := restored.run(c.dump); got != want {
			t.Errorf("restored:\n%s\nwant:\n%s", got, want)
		}
	}
}

func TestPacketsSeeRestoredEntriesTimeoutsAndHashes(t *testing.T) {
	saved, restored := start(t, example("l2")), start(t, example("l2"))
	saved.run("table_add destinations forward 02:00:00:00:00:02 => 2", "table_add sources NoAction 1", "table_set_timeout sources 0 5000")
	path := filepath.Join(t.TempDir(), "state")
	saved.run("serialize_state " + path)
	must(t, restored.RestoreState(strings.NewReader(read(t, path))))
	if port := restored.portOf(toStation(2)); port != 2 {
		t.Errorf("the packet left by port %d, want 2", port)
	}
	contains(t, restored.run("table_dump_entry sources 0"), "timeout is 5000ms")
	if files, _ := os.ReadDir(filepath.Dir(path)); len(files) != 1 {
		t.Errorf("saving left %v", files)
	}

	saved, restored = start(t, probe("custom_crc")), start(t, probe("custom_crc"))
	saved.run("set_crc16_parameters calc 4129 1 2 true false")
	must(t, restored.RestoreState(strings.NewReader(saved.save())))
	contains(t, restored.save(), `"polynomial":4129,"initial":1,"final_xor":2,"reflect_data":true`)
}

func TestStateOfVersion1StillOpens(t *testing.T) {
	scripted, restored := start(t, probe("tables")), start(t, probe("tables"))
	scripted.run(tablesScript)
	must(t, restored.RestoreState(strings.NewReader(strings.ReplaceAll(read(t, "testdata/tables.v1.state"), "\n", "\r\n"))))
	if got, want := restored.run(tablesDump), scripted.run(tablesDump); got != want {
		t.Errorf("restored:\n%s\nwant:\n%s", got, want)
	}
}

func TestBadStateChangesNothing(t *testing.T) {
	good := read(t, "testdata/tables.v1.state")
	lines := strings.SplitAfter(good, "\n")
	s := start(t, probe("tables"))
	s.run("table_add exact_narrow note0 7 7 => 7", "mc_mgrp_create 1")
	before := s.save()
	for _, c := range []struct{ name, state, want string }{
		{"empty", "", "is empty"},
		{"a program", read(t, probe("tables")), "not a saved state"},
		{"bmv2's", "06062016_0\nxyz\n", "saved by bmv2"},
		{"newer", strings.Replace(good, `"version":1`, `"version":3`, 1), "has version 3"},
		{"another program's", strings.Replace(good, `"sha256":"`, `"sha256":"0`, 1), `saved for the program`},
		{"cut in a line", good[:len(good)/2], "cut short"},
		{"cut at a line", strings.Join(lines[:len(lines)-2], ""), "cut short"},
		{"without a line", strings.Join(lines[:len(lines)-4], "") + strings.Join(lines[len(lines)-3:], ""), "and now has"},
		{"twice", good + good, "follows the end"},
		{"unknown action", strings.Replace(good, "I.note5", "I.gone", 1), `no action "I.gone"`},
		{"bad key", strings.Replace(good, `"value":"0100"`, `"value":"01000000"`, 1), "line "},
		{"bad group", strings.Replace(good, `"nodes":[0]`, `"nodes":[8]`, 1), "node"},
	} {
		t.Run(c.name, func(t *testing.T) {
			contains(t, fmt.Sprint(s.RestoreState(strings.NewReader(c.state))), c.want)
			if after := s.save(); after != before {
				t.Errorf("the state is now:\n%s", after)
			}
		})
	}
}

func TestStateSavedDuringEditsIsWhole(t *testing.T) {
	s, restored := start(t, probe("tables")), start(t, probe("tables"))
	var editor sync.WaitGroup
	done := make(chan struct{})
	editor.Go(func() {
		for {
			for _, line := range []string{"act_prof_create_member profile note10 1", "table_indirect_add by_member 1 => 0", "reset_state"} {
				if _, err := s.Run(line); err != nil {
					t.Error(err)
				}
			}
			select {
			case <-done:
				return
			default:
			}
		}
	})
	for range 10 {
		if err := restored.RestoreState(strings.NewReader(s.save())); err != nil {
			t.Error(err)
		}
	}
	close(done)
	editor.Wait()
}

func BenchmarkRestoreAMillionRoutes(b *testing.B) {
	s := start(b, example("router"))
	var script strings.Builder
	for i := range uint32(1_000_000) {
		n := i * 2654435761 % (1 << 24) // each once, in no order
		fmt.Fprintf(&script, "table_add routes via %d.%d.%d.0/24 => %d\n", n>>16, n>>8&255, n&255, i%64)
	}
	must(b, s.RunScript("routes", strings.NewReader(script.String()), nil))
	state := s.save()
	for b.Loop() {
		must(b, s.RestoreState(strings.NewReader(state)))
	}
}
