package cmd_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// staleCommands returns a file for l2 whose lines 2 and 3 are refused, and whose last saves the state.
func staleCommands(t *testing.T, padding string) (commands, state string) {
	const route = "table_add destinations forward 02-00-00-00-00-02 => 2\n"
	folder := t.TempDir()
	commands, state = filepath.Join(folder, "stale.txt"), filepath.Join(folder, "state")
	if err := os.WriteFile(commands, []byte(route+route+"table_clear gone\n"+padding+"serialize_state "+state+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return commands, state
}

func TestEveryBadLineOfACommandFileIsReported(t *testing.T) {
	want := regexp.MustCompile(`^bmx: .*line 2: .*DUPLICATE_ENTRY.*\nbmx: .*line 3: .*gone.*\nbmx: .*2 lines were refused.*--keep-going\n$`)
	for _, command := range []string{"run", "bench"} {
		commands, state := staleCommands(t, "")
		_, errs, status := runBMX(t, "", command, "--commands", commands, inExamples("l2/l2.json"))
		if status != 1 || !want.MatchString(errs) {
			t.Errorf("%s: status %d, and:\n%s", command, status, errs)
		}
		if _, err := os.Stat(state); err == nil {
			t.Errorf("%s saved the state of a switch that did not start", command)
		}
	}
}

func TestKeepGoingSkipsBadLinesAndALongFileShowsProgress(t *testing.T) {
	commands, state := staleCommands(t, strings.Repeat("table_num_entries destinations\n", 30000))
	d := runL2(t, "--commands", commands, "--keep-going")
	d.forwardOne()
	out := d.stop(syscall.SIGTERM)
	if !regexp.MustCompile(`(?s)line 2: .*line 3: .*lines so far, \d+%.*30004 lines in .*ready`).MatchString(out) {
		t.Errorf("the log lacks something:\n%s", out)
	}
	if _, err := os.Stat(state); err != nil {
		t.Error(err)
	}
}
