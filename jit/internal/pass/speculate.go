package pass

import (
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// A mispredicted branch costs about as much as this many nodes of expressions.
const maxSpeculated = 28

// speculate is choose for machine code. It computes both arms of a branch that depends on the packet,
// if they only set a few variables, and then picks each variable's value.
func speculate(u *ir.Unit) {
	blocks := u.Blocks()
	ways := waysInto(u, blocks)
	for _, b := range slices.Backward(blocks) {
		if b.End.Kind != ir.Branch || !isComputed(b.End.Args[0]) {
			continue
		}
		yes, no := summarize(b.Succs[0], ways), summarize(b.Succs[1], ways)
		switch {
		case yes.after == b.Succs[1]:
			no = effect{after: b.Succs[1]}
		case no.after == b.Succs[0]:
			yes = effect{after: b.Succs[0]}
		}
		if yes.after != no.after || yes.cost+no.cost > maxSpeculated {
			continue
		}
		cond, vars := b.End.Args[0], slices.Clone(yes.vars)
		for _, v := range no.vars {
			if !slices.Contains(vars, v) {
				vars = append(vars, v)
			}
		}
		set := func(v *ir.Var, e *ir.Expr) *ir.Expr {
			b.Instrs = append(b.Instrs, assignment(b.End, v, e))
			return ir.NewRead(v)
		}
		if len(vars) > 1 && size(cond) > 4 {
			cond = set(u.NewTemp(1), cond)
		}
		var picked []*ir.Expr // all are picked before any is set, since they may read each other
		for _, v := range vars {
			picked = append(picked, set(u.NewTemp(v.Width), ir.NewMux(cond, yes.value(v), no.value(v))))
		}
		for i, v := range vars {
			set(v, picked[i])
		}
		b.JumpTo(yes.after)
	}
}

// effect is what an arm does, in terms of the variables as they were before it.
type effect struct {
	vars   []*ir.Var
	values map[*ir.Var]*ir.Expr
	cost   int
	after  *ir.Block
}

func (e effect) value(v *ir.Var) *ir.Expr {
	if e.values[v] != nil {
		return e.values[v]
	}
	return ir.NewRead(v)
}

// summarize gives a block that cannot be speculated no effect, and has it come after that.
func summarize(b *ir.Block, ways []int) effect {
	if b.End.Kind != ir.Jump || ways[b.ID] != 1 {
		return effect{after: b}
	}
	const pickCost = 3
	e := effect{values: map[*ir.Var]*ir.Expr{}, after: b.Succs[0]}
	for _, in := range b.Instrs {
		if in.Kind != ir.Assign || !isCheap(in.Args[0]) {
			return effect{after: b}
		}
		value := in.Args[0].Rewrite(func(x *ir.Expr) *ir.Expr {
			if x.Op == ir.Read && e.values[x.Var] != nil {
				return e.values[x.Var]
			}
			return x
		})
		e.cost += size(value) + pickCost
		if e.cost > maxSpeculated || readsRecord(value) {
			return effect{after: b}
		}
		if e.values[in.Outs[0]] == nil {
			e.vars = append(e.vars, in.Outs[0])
		}
		e.values[in.Outs[0]] = value
	}
	return e
}

// readsRecord is for speculation: the record of another action may be shorter.
func readsRecord(x *ir.Expr) (found bool) {
	x.Walk(func(e *ir.Expr) { found = found || e.Op == ir.Param })
	return found
}
