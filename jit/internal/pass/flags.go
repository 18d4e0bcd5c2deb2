package pass

import (
	"cmp"
	"maps"
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// maxWatched is the most constants that a variable may be compared with and still get flags.
const maxWatched = 2

// watch is a flag that says whether a variable equals a constant. Every variable starts as 0, so for
// the constant 0 it says the opposite.
type watch struct {
	k    uint64
	flag *ir.Var
}

func (w watch) polarize(e *ir.Expr) *ir.Expr {
	if w.k == 0 {
		return ir.Not(e)
	}
	return e
}

// flags answers "is egress_spec the drop port?" and the like where the variable is set, not where it
// is asked. For a constant, that costs closures nothing for each packet.
func flags(u *ir.Unit) {
	blocks := u.Blocks()
	watches, unfit := map[*ir.Var][]watch{}, map[*ir.Var]bool{}
	eachQuestion(blocks, func(v *ir.Var, k uint64) *ir.Expr {
		if !slices.ContainsFunc(watches[v], func(w watch) bool { return w.k == k }) && !unfit[v] {
			watches[v] = append(watches[v], watch{k, u.NewVar(v.Name+"?", 1)})
			unfit[v] = len(watches[v]) > maxWatched
		}
		return nil
	})
	for _, b := range blocks {
		for _, in := range b.Instrs {
			for _, v := range in.Outs {
				unfit[v] = unfit[v] || in.Kind != ir.Assign
			}
		}
	}
	maps.DeleteFunc(watches, func(v *ir.Var, _ []watch) bool { return unfit[v] })
	eachQuestion(blocks, func(v *ir.Var, k uint64) *ir.Expr {
		for _, w := range watches[v] {
			if w.k == k {
				return w.polarize(ir.NewRead(w.flag))
			}
		}
		return nil
	})
	for _, b := range blocks {
		done := map[*ir.Var]bool{}
		for _, in := range slices.Backward(b.Instrs) {
			if in.Kind != ir.Assign || done[in.Outs[0]] {
				continue
			}
			v, value := in.Outs[0], in.Args[0]
			done[v] = true
			if value.Op != ir.Const {
				value = ir.NewRead(v)
			}
			for _, w := range watches[v] {
				answer := w.polarize(ir.BinaryK(ir.Eq, value, w.k))
				b.Instrs = append(b.Instrs, assignment(in, w.flag, answer))
			}
		}
	}
}

// eachQuestion visits the branches' comparisons of a constant with a variable that an earlier block
// has set, and replaces each for which answer gives something.
func eachQuestion(blocks []*ir.Block, answer func(v *ir.Var, k uint64) *ir.Expr) {
	for _, b := range blocks {
		if b.End.Kind != ir.Branch {
			continue
		}
		b.End.Args[0] = b.End.Args[0].Rewrite(func(e *ir.Expr) *ir.Expr {
			if e.Op != ir.Eq || e.A.Op != ir.Read || e.B.Op != ir.Const || e.A.Var.Input || e.A.Var.Temp ||
				slices.ContainsFunc(b.Instrs, func(in *ir.Instr) bool { return slices.Contains(in.Outs, e.A.Var) }) {
				return e
			}
			return cmp.Or(answer(e.A.Var, e.B.K), e)
		})
	}
}
