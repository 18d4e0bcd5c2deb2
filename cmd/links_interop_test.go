//go:build interop

package cmd_test

import "testing"

func TestBenchAgainstTestpmd(t *testing.T) {
	if targets := benchJSON(t, "suite", "--only", "memif").Suite.Targets; len(targets) != 1 || targets[0].Value <= 0 {
		t.Errorf("got %+v", targets)
	}
}
