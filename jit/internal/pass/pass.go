// Package pass makes a unit cheaper without changing what it does to any packet. Each pass has a
// name and a file, and a program must give the same results with any of them left out.
package pass

import (
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Fuse names the pass that needs machine code.
const Fuse = "fuse"

var passes = []struct {
	name string
	run  func(*ir.Unit)
}{
	{"tidy", tidy},
	{"fold", fold},
	{"inputs", inputs},
	{"intact", intact},
	{"dead", dead},
	{"tidy", tidy},
	{"dead", dead},
	{"tidy", tidy},
	{"choose", choose},
	{"tidy", tidy},
	{"forward", forward},
	{"dead", dead},
	{"flags", flags},
	{"checksum", checksum},
	{"dead", dead},
	{"thread", thread},
	{"tidy", tidy},
	{"fold", fold},
	{"dead", dead},
	{"tidy", tidy},
	{"forward", forward},
	{"dead", dead},
	{"stores", stores},
	{Fuse, fuse},
}

// Names returns the name of each pass once.
func Names() (names []string) {
	for _, p := range passes {
		if !slices.Contains(names, p.name) {
			names = append(names, p.name)
		}
	}
	return names
}

// Run runs the passes, except those named in skip.
func Run(u *ir.Unit, skip []string) {
	for _, p := range passes {
		if !slices.Contains(skip, p.name) {
			p.run(u)
		}
	}
}

func compact(b *ir.Block) {
	b.Instrs = slices.DeleteFunc(b.Instrs, func(in *ir.Instr) bool { return in == nil })
}
