package pass

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// intact finds the programs that only rewrite fields. Their deparser never has anything to do, so it
// need not know where the payload starts, and the parser need not note that for each packet.
func intact(u *ir.Unit) {
	blocks := u.Blocks()
	var deparses []*ir.Instr
	for _, b := range blocks {
		for _, in := range b.Instrs {
			switch in.Kind {
			case ir.Skip, ir.Validate, ir.Invalidate, ir.CopyHeader, ir.Shift, ir.WriteVarbit, ir.Rewind:
				return
			case ir.Deparse:
				deparses = append(deparses, in)
			}
		}
	}
	for _, in := range deparses {
		if extractsInOrder(u, blocks, in.Data.(*program.Deparser)) {
			in.Args[0] = ir.NewConst(0)
		}
	}
}

// extractsInOrder reports whether every path extracts only headers that d emits once, and in its order.
func extractsInOrder(u *ir.Unit, blocks []*ir.Block, d *program.Deparser) bool {
	reached := make([]int, u.BlockLimit()) // at the start of a block, no header after this many has been extracted
	for changed := true; changed; {
		changed = false
		for _, b := range blocks {
			n := reached[b.ID]
			for _, in := range b.Instrs {
				switch in.Kind {
				case ir.Deparse:
					n = 0
				case ir.Extract:
					rank := slices.Index(d.Order, in.At.Header)
					if rank < n || slices.Contains(d.Order[rank+1:], in.At.Header) {
						return false
					}
					n = rank + 1
				}
			}
			for _, next := range b.Next() {
				if n > reached[next.ID] {
					reached[next.ID], changed = n, true
				}
			}
		}
	}
	return true
}
