package emit

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// body is what one loop of machine code does for each packet, in this order.
type body struct {
	instrs  []*ir.Instr
	isKept  func(*ir.Var) bool // whether something reads the variable after the loop
	outputs []output
	test    *ir.Expr // or nil
}

type output struct {
	to    *column
	value *ir.Expr
}

// fuse emits a fused group. If that ends with the block's branch, it returns the branch's condition
// instead, which runs the group too.
func (e *emitter) fuse(group []*ir.Instr, isReadLater func(*ir.Var) bool) *condition {
	last := group[len(group)-1]
	var work body
	rest, negated := ir.NewConst(1), false
	work.instrs = group
	if last.Kind == ir.Branch || last.Kind == ir.Assign && last.Outs[0].IsFlag() {
		cond := last.Args[0]
		work.instrs = group[:len(group)-1]
		negated = isNot(cond)
		if negated {
			cond = cond.A
		}
		work.test, rest = ir.SplitCondition(cond)
	}
	read := map[*ir.Var]bool{}
	rest.Walk(func(x *ir.Expr) { read[x.Var] = true })
	work.isKept = func(v *ir.Var) bool { return read[v] || isReadLater(v) }

	l, result := e.loop(work), &condition{negated: negated, state: e.State}
	if work.test != nil {
		result.first = &part{l.run, l, 0}
	} else {
		e.addLoop(l)
	}
	e.require(result, rest, true)
	if last.Kind == ir.Branch {
		return result
	}
	if len(work.instrs) < len(group) {
		e.setFlag(last.Outs[0], result)
	}
	return nil
}

// oneAtATime stands in for a fused group if the kernel refuses the memory for its code.
func (e *emitter) oneAtATime(group []*ir.Instr) {
	ops := e.nested(func() {
		for _, in := range group {
			e.instr(in)
		}
	})
	e.add(func(m lane.Mask) {
		for ; m != 0; m &= m - 1 {
			runAll(ops, m&-m)
		}
	})
}
