package pass_test

import (
	"slices"
	"testing"

	"github.com/bmx-switch/bmx/jit/internal/golden"
	"github.com/bmx-switch/bmx/jit/internal/pass"
)

// shownBy names, for each pass, a program that it has work in.
var shownBy = map[string]string{
	"tidy": "branch", "fold": "branch", "inputs": "branch", "unread": "rewrite", "intact": "branch", "dead": "branch",
	"choose": "branch", "forward": "register", "flags": "branch", "checksum": "rewrite", "tail": "rewrite",
	"thread": "branch", "speculate": "branch", "stores": "rewrite", "merge": "rewrite",
}

// A golden file has the program before and after the first run of its pass that changes anything.
func TestEachPassGivesItsGoldenIR(t *testing.T) {
	for _, name := range pass.Names() {
		t.Run(name, func(t *testing.T) {
			if shownBy[name] == "" {
				t.Fatal("the pass has no program in shownBy")
			}
			var skip []string
			if name == "speculate" {
				skip = []string{"choose"} // which would do the work first
			}
			u, _ := golden.Lower(t, shownBy[name])
			for _, next := range slices.Concat(pass.Whole, pass.Again) {
				before := u.String()
				pass.Run(u, []string{next}, skip)
				if after := u.String(); next == name && after != before {
					golden.Check(t, name, "; before\n"+before+"\n; after\n"+after)
					return
				}
			}
			t.Fatalf("it changes nothing in %s", shownBy[name])
		})
	}
}
