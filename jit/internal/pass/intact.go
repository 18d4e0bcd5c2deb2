package pass

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// intact finds the programs that only rewrite fields. Their deparsers never have anything to do, so
// headers stay in the frame, and the parser need not note where the payload starts.
func intact(u *ir.Unit) {
	u.MarkKeptFrames()
	blocks := u.Blocks()
	deparsers := map[*program.Deparser]bool{}
	for _, b := range blocks {
		for _, in := range b.Instrs {
			switch in.Kind {
			case ir.Skip, ir.Validate, ir.Invalidate, ir.CopyHeader, ir.Shift, ir.WriteVarbit:
				return
			case ir.Store, ir.Fill:
				if in.KeepFrame {
					return
				}
			case ir.Deparse:
				deparsers[in.Data.(*program.Deparser)] = true
			}
		}
	}
	for d := range deparsers {
		if !extractsInOrder(u, blocks, d) {
			return
		}
	}
	u.InPlace = len(deparsers) > 0
	for _, b := range blocks {
		for i, in := range slices.Backward(b.Instrs) {
			if in.Kind == ir.Deparse {
				forget := &ir.Instr{Kind: ir.Forget, Section: in.Section, Source: in.Source}
				in.Kind, in.Data, in.Args = ir.Assign, nil, []*ir.Expr{zero} // it cannot fail
				b.Instrs = slices.Insert(b.Instrs, i, forget)
			}
		}
	}
}

// extractsInOrder reports whether every packet that comes to d has only headers that d emits once, and
// has extracted them in its order.
func extractsInOrder(u *ir.Unit, blocks []*ir.Block, d *program.Deparser) bool {
	disordered := len(d.Order) + 1
	after := map[*program.Header]int{} // how many headers d has emitted once it has emitted this one
	for i, h := range d.Order {
		if after[h] == 0 {
			after[h] = i + 1
		} else {
			after[h] = disordered
		}
	}
	reached := make([]int, u.BlockLimit()) // at the start of a block, no header after this many has been extracted
	for changed := true; changed; {
		changed = false
		for _, b := range blocks {
			n := reached[b.ID]
			for _, in := range b.Instrs {
				switch {
				case in.Kind == ir.Deparse && in.Data == d && n == disordered:
					return false
				case in.Kind == ir.Deparse || in.Kind == ir.Rewind:
					n = 0
				case in.Kind == ir.Extract && after[in.At.Header] > n:
					n = after[in.At.Header]
				case in.Kind == ir.Extract:
					n = disordered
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
