// Package pass makes a unit cheaper without changing what it does to any packet. Each pass has a
// name and a file, and a program must give the same results with any of them left out.
package pass

import (
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/jit/internal/ir"
)

var passes = map[string]func(*ir.Unit){
	"tidy": tidy, "fold": fold, "inputs": inputs, "unread": unread, "intact": intact, "dead": dead, "choose": choose,
	"forward": forward, "flags": flags, "checksum": checksum, "tail": tail, "thread": thread, "speculate": speculate,
	"stores": stores, "merge": merge,
}

// The passes that pay on only one back end.
var (
	ForClosures    = []string{"flags"}
	ForMachineCode = []string{"tail", "speculate", "merge"}
)

// The orders in which passes run. One often leaves work for another, so some come several times.
var (
	// Whole is for a program as it was lowered.
	Whole = strings.Fields(`tidy fold inputs unread intact dead tidy dead tidy choose tidy forward dead flags checksum dead
		tail unread thread tidy fold dead tidy forward dead stores merge`)
	// Again is for a detached stage, whose lookups have been specialised.
	Again = strings.Fields(`tidy fold tidy dead tidy forward thread tidy fold dead tidy speculate tidy speculate tidy
		forward dead stores merge`)
)

// Names returns the name of each pass once.
func Names() (names []string) {
	for _, name := range slices.Concat(Whole, Again) {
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

// assignment returns an Assign that comes from the same place in the program as another instruction.
func assignment(beside *ir.Instr, v *ir.Var, value *ir.Expr) *ir.Instr {
	return &ir.Instr{Kind: ir.Assign, Outs: []*ir.Var{v}, Args: []*ir.Expr{value}, Section: beside.Section, Source: beside.Source}
}
