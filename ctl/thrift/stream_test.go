package thrift_test

import (
	"fmt"
	"os"
	"testing"
)

func TestALongListOfEntriesArrivesWholeWithOrWithoutATemporaryFolder(t *testing.T) {
	const entries = 5000
	s := start(t, "../../examples/nat/nat.json")
	for n := range entries {
		must(s.api.Run(fmt.Sprintf("table_add flows drop %d 2 6 3 4 =>", n)))
	}
	c, folder := s.connect(t), t.TempDir()
	for _, temporary := range []string{folder, folder + "/missing"} {
		t.Setenv("TMPDIR", temporary)
		got := must(c.standard.BmMtGetEntries(t.Context(), 0, "In.flows"))
		if len(got) != entries || got[entries-1].EntryHandle != entries-1 || got[entries-1].ActionEntry.GetActionName() != "In.drop" {
			t.Fatalf("got %d entries, the last %v", len(got), got[len(got)-1])
		}
	}
	if left := must(os.ReadDir(folder)); len(left) > 0 {
		t.Errorf("%v was left behind", left)
	}
}
