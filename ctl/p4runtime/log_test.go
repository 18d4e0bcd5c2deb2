package p4runtime_test

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
)

func TestTheLogShowsPipelinesAndWrites(t *testing.T) {
	r := newRig(t, "tables")
	narrow := func(action string) string { return entry("exact_narrow", exact(1, "01"), exact(2, "02"), action) }
	r.insert(narrow(does("note0", "01")), member("selector_", 8, call("note11", "01")), multicast(3, ""))
	r.modify(narrow(does("note0", "02")), entry("lpm_ragged", isDefault, does("note2", "01")))
	r.remove(narrow(""))
	r.fails("deleting it again", r.write("DELETE "+narrow("")), codes.Unknown)
	want := []string{
		"pipeline set",
		"P4Runtime: SetForwardingPipelineConfig VERIFY_AND_COMMIT succeeded",
		"P4Runtime: table I.exact_narrow: added entry 0 [",
		"P4Runtime: action profile I.selector_: added member 8",
		"P4Runtime: replication: added multicast group 3",
		"P4Runtime: table I.exact_narrow: modified entry 0 [",
		"P4Runtime: table I.lpm_ragged: set the default => ",
		"P4Runtime: table I.exact_narrow: deleted entry 0 [",
		"P4Runtime: refused a write: 1 of 1 updates failed; the first is number 0: table I.exact_narrow: it has no entry",
	}
	r.logMu.Lock()
	defer r.logMu.Unlock()
	if !slices.EqualFunc(r.log, want, strings.Contains) {
		t.Errorf("the log is\n%s", strings.Join(r.log, "\n"))
	}
}
