package sharing

import (
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Hoist computes hashes and long expressions before a block's first use of a register, if they come
// before its last and need nothing that happens in between. The lock is then held only for the cells.
func Hoist(u *ir.Unit, locked func(*ir.Instr) bool) {
	for _, b := range u.Blocks() {
		first, last := slices.IndexFunc(b.Instrs, locked), len(b.Instrs)-1
		if first < 0 {
			continue
		}
		for !locked(b.Instrs[last]) {
			last--
		}
		var early, late []*ir.Instr
		for _, in := range b.Instrs[first:last] {
			if isCostly(in) && !dependsOn(in, late) {
				out, result := in.Outs[0], u.NewVar("early", in.Outs[0].Width)
				in.Outs, early = []*ir.Var{result}, append(early, in)
				in = &ir.Instr{Kind: ir.Assign, Outs: []*ir.Var{out}, Args: []*ir.Expr{ir.NewRead(result)}, Section: in.Section, Source: in.Source}
			}
			late = append(late, in)
		}
		b.Instrs = slices.Concat(b.Instrs[:first], early, late, b.Instrs[last:])
	}
}

// longExpr is the number of operations and operands from which an expression costs more than keeping its value.
const longExpr = 8

func isCostly(in *ir.Instr) bool {
	if m, ok := in.Data.(*ir.Message); ok {
		return in.IsPure() && m.IsFixed() && !m.Payload && len(in.Outs) == 1
	}
	size := 0
	if in.Kind == ir.Assign {
		in.Args[0].Walk(func(*ir.Expr) { size++ })
	}
	return size >= longExpr
}

func dependsOn(in *ir.Instr, earlier []*ir.Instr) bool {
	return slices.ContainsFunc(earlier, func(other *ir.Instr) bool { return slices.ContainsFunc(in.Args, other.Disturbs) })
}
