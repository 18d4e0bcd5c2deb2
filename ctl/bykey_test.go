package ctl_test

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
)

func TestEntriesChangeByKeyAndKeepTheirHandles(t *testing.T) {
	s := start(t, example("l2"))
	const key = " 02:00:00:00:00:02 "
	for _, step := range []struct {
		line, reply string
		port        int
	}{
		{"table_add_or_replace destinations forward" + key + "=> 2", "added with handle 0", 2},
		{"table_add_or_replace destinations forward" + key + "=> 3", "replaced with handle 0", 3},
		{"table_modify_by_key destinations forward" + key + "=> 4", "modified with handle 0", 4},
		{"table_delete_by_key destinations" + key, "deleted with handle 0", -1},
	} {
		contains(t, s.run(step.line), step.reply)
		if port := s.portOf(toStation(2)); port != step.port {
			t.Errorf("after %s, the port is %d", step.line, port)
		}
	}
	contains(t, s.refusal("table_delete_by_key destinations"+key), "BAD_MATCH_KEY")
	contains(t, s.refusal("table_modify_by_key destinations forward"+key+"=> 4"), "BAD_MATCH_KEY")
}

func fileOf(t *testing.T, lines ...string) string {
	path := filepath.Join(t.TempDir(), "my entries.txt")
	must(t, os.WriteFile(path, []byte(strings.Join(lines, "\r\n")), 0o600))
	return path
}

func TestApplyChangesOnlyWhatDiffersOrNothing(t *testing.T) {
	s := start(t, example("router"))
	s.run("table_add routes via 10.0.1.0/24 => 1", "table_add routes via 10.0.2.0/24 => 2", "table_add routes via 10.0.3.0/24 => 3",
		"table_add next_hops forward 1 => 1 2 3")
	before := s.run("table_dump routes")
	lines := []string{"table_add routes via 10.0.4.0/24 => 4", "# 10.0.3.0 goes", "table_add routes via 10.0.2.0/24 => 9",
		"table_add In.routes via 10.0.1.7/24 => 1"}

	contains(t, s.run("apply --dry-run "+fileOf(t, lines...)), "+ In.routes 10.0.4.0/24 => In.via(next_hop=4)",
		"~ In.routes 10.0.2.0/24 => In.via(next_hop=9), was In.via(next_hop=2)", "- In.routes 10.0.3.0/24",
		"1 to add, 1 to modify, 1 to delete, 1 unchanged")
	for bad, want := range map[string]string{
		"table_add routes via 10.0.0.300/24 => 1": "10.0.0.300", lines[0]: "same key", "reset_state": "not reset_state",
	} {
		contains(t, s.refusal("apply "+fileOf(t, append(lines, bad)...)), "line 5", want, "nothing was applied")
	}
	if now := s.run("table_dump routes"); now != before {
		t.Fatalf("a dry run or a bad file left:\n%s", now)
	}

	contains(t, s.run("apply "+fileOf(t, lines...)), "1 added, 1 modified, 1 deleted, 1 unchanged")
	contains(t, s.run("table_show routes"), "0       10.0.1.0/24   In.via(next_hop=1)", "1       10.0.2.0/24   In.via(next_hop=9)")
	contains(t, s.run("apply "+fileOf(t, lines...), "table_num_entries next_hops"), "0 added, 0 modified, 0 deleted, 3 unchanged\n1\n")
	contains(t, s.run("apply "+fileOf(t, "table_clear routes"), "table_num_entries routes"), "3 deleted, 0 unchanged\n0\n")
}

func TestListsShowTheProgramsExternsAndTheProcess(t *testing.T) {
	s := startWith(t, example("sketch"), ctl.Config{Version: "1.2.3"})
	contains(t, s.run("show_registers"), "REGISTER", "In.")
	contains(t, s.run("switch_info"), "sketch", ": 1.2.3", "pid")
	contains(t, start(t, example("qos")).run("show_meters"), "METER", "In.")
	contains(t, start(t, example("acl")).run("show_counters"), "COUNTER", "In.")
}

func TestNamesCannotSteerATerminal(t *testing.T) {
	sw := newEngine(t, "", engine.Config{Mode: engine.Synchronous})
	must(t, sw.Load([]byte(strings.ReplaceAll(read(t, example("router")), `"In.`, `"I\u001b[2Jn.`))))
	out := control(t, sw, ctl.Config{}).run("table_add routes via 10.0.1.0/24 => 1",
		"show_tables", "show_actions", "table_info routes", "table_show routes", "table_dump routes")
	if strings.Contains(out, "\x1b") || !strings.Contains(out, `I\x1b[2Jn.routes`) {
		t.Errorf("got %q", out)
	}
}

func TestTheLogOfTracesSaysHowManyItSkips(t *testing.T) {
	var log strings.Builder
	s := start(t, example("l2"))
	s.run("table_add destinations forward 02:00:00:00:00:02 => 2")
	stop, err := s.LogTraces(&log)
	must(t, err)
	for range 2000 {
		s.portOf(toStation(2))
	}
	stop()
	text := log.String()
	contains(t, text, "("+strconv.Itoa(2000-strings.Count(text, "=> sent"))+" in all)")
}
