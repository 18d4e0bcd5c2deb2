// Package golden is for the compiler's tests. It lowers the small programs in its folder, and holds what
// a step makes of them against a file. With -update, a test writes its files anew.
//
// Each program's JSON is from `p4c-bm2-ss -o NAME.json NAME.p4`.
package golden

import (
	"embed"
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/lower"
	"github.com/bmx-switch/bmx/jit/internal/pass"
)

//go:embed programs/*.json
var programs embed.FS

var update = flag.Bool("update", false, "write the golden files anew")

// Programs names them all.
var Programs = []string{"branch", "rewrite", "table", "register"}

// Lower returns a program under a small architecture: a parser and ingress, and then, unless egress_spec
// is 511, a second stage with the deparser.
func Lower(t *testing.T, name string) (*ir.Unit, *state.Instance) {
	t.Helper()
	text, err := programs.ReadFile("programs/" + name + ".json")
	if err != nil {
		t.Fatal(err)
	}
	p, err := program.Load(text)
	if err != nil {
		t.Fatal(err)
	}
	instance, err := state.New(p, state.Config{})
	if err != nil {
		t.Fatal(err)
	}
	l := lower.New(instance, lower.Options{CallKeyless: true})
	exit := func(to *ir.Stage, args ...*lower.Num) {
		l.Exit(to, func(any, lane.Mask, lane.List, []*lane.Column) {}, args)
	}
	l.Failure = func(string) { exit(nil) }
	egress, port := l.Unit.NewStage("egress"), l.Unit.NewVar("port", 9)
	port.Input = true
	ingressPort, _ := p.Field("standard_metadata.ingress_port")
	egressSpec, _ := p.Field("standard_metadata.egress_spec")
	l.Define(l.Unit.Stages[0], func() {
		l.SetField(ingressPort, lower.Vars(9, port))
		l.Parse(p.Parsers[0])
		l.Apply(p.Controls[0])
		l.If(lower.Binary(program.Eq, l.Field(egressSpec), lower.Const(511)), func() { exit(nil) }, nil)
		exit(egress, l.Field(egressSpec))
	})
	l.Define(egress, func() { l.Deparse(p.Deparsers[0]) })
	return l.Unit, instance
}

// Optimized is Lower, followed by all passes but those in skip.
func Optimized(t *testing.T, name string, skip []string) (*ir.Unit, *state.Instance) {
	t.Helper()
	u, instance := Lower(t, name)
	pass.Run(u, pass.Whole, skip)
	return u, instance
}

// Check compares text with the file testdata/NAME.golden.
func Check(t *testing.T, name, got string) {
	t.Helper()
	path := filepath.Join("testdata", name+".golden")
	if *update {
		if err := os.MkdirAll("testdata", 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if got != string(want) {
		t.Errorf("%s differs; if this is meant, run the test with -update and read the diff:\n%s", path, got)
	}
}
