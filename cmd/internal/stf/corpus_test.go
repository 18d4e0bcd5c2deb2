package stf_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/cmd/internal/stf"
	"github.com/bmx-switch/bmx/jit"
)

// The cases hold what bmv2 did. No size of a batch, no back end and no pass may change it.
func TestEveryCaseGivesBmv2sResults(t *testing.T) {
	cases, err := stf.FindCases([]string{root + "examples", root + "testdata"}, "")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range cases {
		t.Run(filepath.Base(c.Script), func(t *testing.T) {
			t.Parallel()
			script, err := os.ReadFile(c.Script)
			if err != nil {
				t.Fatal(err)
			}
			// The cases of commands run on the probes.
			c.Script = strings.Replace(c.Script, "/cli/", "/probes/", 1)
			path, err := c.FindProgram()
			if err != nil {
				t.Fatal(err)
			}
			for _, backend := range backends() {
				check := func(name string, batch int, skip ...string) {
					test := stf.Test{Open: setting{backend: backend, skip: skip}.opener(t, path), Batch: batch}
					if got := failures(t, test, string(script)); got != "" {
						t.Errorf("%s, %s:\n%s", backend, name, got)
					}
				}
				check("one at a time", 1)
				check("in batches", 64)
				check("with no pass", 64, jit.Passes()...)
				// Each case leaves a pass out on one back end. Over all cases, both meet every pass.
				for i, pass := range jit.Passes() {
					if backends()[(i+len(script))%len(backends())] == backend {
						check(fmt.Sprintf("without the pass %s", pass), 64, pass)
					}
				}
			}
		})
	}
}
