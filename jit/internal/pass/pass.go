// Package pass makes a unit cheaper without changing what it does to any packet. Each pass has a
// name and a file, and a program must give the same results with any of them left out.
package pass

import (
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Flags names the pass that pays only for closures.
const Flags = "flags"

var passes = map[string]func(*ir.Unit){
	"tidy": tidy, "fold": fold, "inputs": inputs, "intact": intact, "dead": dead, "choose": choose, "forward": forward,
	Flags: flags, "checksum": checksum, "thread": thread, "stores": stores,
}

// The orders in which passes run. One often leaves work for another, so some come several times.
var (
	// Whole is for a program as it was lowered.
	Whole = strings.Fields(`tidy fold inputs intact dead tidy dead tidy choose tidy forward dead flags checksum dead
		thread tidy fold dead tidy forward dead stores`)
	// Again is for a detached stage, whose lookups have been specialised.
	Again = strings.Fields(`tidy fold tidy dead tidy forward thread tidy fold dead tidy choose tidy forward dead stores`)
)

// Names returns the name of each pass once.
func Names() (names []string) {
	for _, name := range Whole {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// Run runs the passes that are named in order, except those in skip.
func Run(u *ir.Unit, order, skip []string) {
	for _, name := range order {
		if !slices.Contains(skip, name) {
			passes[name](u)
		}
	}
}

func compact(b *ir.Block) {
	b.Instrs = slices.DeleteFunc(b.Instrs, func(in *ir.Instr) bool { return in == nil })
}
