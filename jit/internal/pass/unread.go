package pass

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// unread removes what changes a header that nothing reads or emits, such as the ones that p4c makes
// for a lookahead. Extracting such a header is just passing over its bytes.
func unread(u *ir.Unit) {
	if u.InPlace {
		return // every header in the frame goes out, though no deparser names it
	}
	blocks, read := u.Blocks(), map[*program.Header]bool{nil: true}
	for _, b := range blocks {
		for _, in := range b.All() {
			in.EachHeader(func(h *program.Header, changes bool) { read[h] = read[h] || !changes || in.Kind == ir.Shift })
		}
	}
	for _, b := range blocks {
		for i, in := range b.Instrs {
			switch {
			case read[in.At.Header]:
			case in.Kind == ir.Extract:
				b.Instrs[i] = &ir.Instr{Kind: ir.Skip, Section: in.Section, Source: in.Source}
			default:
				b.Instrs[i] = nil
			}
		}
		compact(b)
	}
}
