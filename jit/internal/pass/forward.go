package pass

import (
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// These keep the pass linear in the length of a block.
const (
	maxPending = 48
	maxNodes   = 24
)

// forward removes temporaries within a block. A value that is used once moves to its use, where it
// needs no variable, and a copy of a variable gives way to the original.
func forward(u *ir.Unit) {
	blocks := u.Blocks()
	live := u.Live(blocks)
	for _, b := range blocks {
		once := usedOnce(b, live)
		var pending []*ir.Instr
		substitute := func(e *ir.Expr) *ir.Expr {
			for _, def := range pending {
				if e.Op == ir.Read && e.Var == def.Outs[0] {
					return def.Args[0]
				}
			}
			return e
		}
		for i, in := range b.All() {
			for k, arg := range in.Args {
				in.Args[k] = arg.Rewrite(substitute)
			}
			pending = slices.DeleteFunc(pending, func(def *ir.Instr) bool {
				return in.Disturbs(def.Args[0]) || slices.Contains(in.Outs, def.Outs[0])
			})
			if in.Kind != ir.Assign {
				continue
			}
			value := in.Args[0]
			if i > 0 && takesResult(b.Instrs[i-1], in, once) {
				b.Instrs[i-1].Outs, b.Instrs[i] = in.Outs, nil
			} else if value.Op == ir.Read || value.Op == ir.Const || once[in] && !in.Outs[0].Stays && size(value) <= maxNodes {
				// A definition that reads its own variable can move only by leaving its place.
				if !in.Disturbs(value) {
					pending = append(pending[max(0, len(pending)-maxPending):], in)
				}
			}
		}
		compact(b)
	}
}

// takesResult reports whether copy only moves what def read from a register, which def can do itself.
func takesResult(def, copy *ir.Instr, once map[*ir.Instr]bool) bool {
	return def != nil && def.Kind == ir.ReadCell && len(def.Outs) == 1 && once[def] &&
		copy.Args[0].Op == ir.Read && copy.Args[0].Var == def.Outs[0] && !copy.Outs[0].IsFlag()
}

// usedOnce finds the instructions whose one result has one use, in the same block.
func usedOnce(b *ir.Block, live *ir.Liveness) map[*ir.Instr]bool {
	once, uses, redefined := map[*ir.Instr]bool{}, map[*ir.Var]int{}, map[*ir.Var]bool{}
	for _, in := range slices.Backward(b.All()) {
		for _, v := range in.Outs {
			once[in] = uses[v] == 1 && (redefined[v] || !live.After(b, v))
			uses[v], redefined[v] = 0, true
		}
		in.Reads(func(v *ir.Var) { uses[v]++ })
	}
	return once
}

func size(e *ir.Expr) (nodes int) {
	e.Walk(func(*ir.Expr) { nodes++ })
	return nodes
}
