package pass

import (
	"cmp"
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// choose turns a branch whose arms only give one variable a small value into a choice of value. A
// batch of closures then stays whole, and machine code has no branch to mispredict.
func choose(u *ir.Unit) {
	for _, b := range slices.Backward(u.Blocks()) {
		if b.End.Kind != ir.Branch || !isComputed(b.End.Args[0]) {
			continue
		}
		yes, afterYes := arm(b.Succs[0], b.Succs[1])
		no, afterNo := arm(b.Succs[1], b.Succs[0])
		either := cmp.Or(yes, no)
		if afterYes != afterNo || either == nil || yes != nil && no != nil && yes.Outs[0] != no.Outs[0] {
			continue
		}
		value := func(in *ir.Instr) *ir.Expr {
			if in == nil {
				return ir.NewRead(either.Outs[0])
			}
			return in.Args[0]
		}
		b.Instrs = append(b.Instrs, assignment(either, either.Outs[0], ir.NewMux(b.End.Args[0], value(yes), value(no))))
		b.JumpTo(afterYes)
	}
}

// arm returns a block's one small assignment and where it leads, or else nothing and the block itself.
func arm(b, other *ir.Block) (*ir.Instr, *ir.Block) {
	if len(b.Instrs) != 1 || b.End.Kind != ir.Jump || other.End.Kind == ir.Jump && other.Succs[0] == b {
		return nil, b
	}
	in := b.Instrs[0]
	if in.Kind != ir.Assign || in.Outs[0].IsFlag() || size(in.Args[0]) > 5 || !isCheap(in.Args[0]) {
		return nil, b
	}
	return in, b.Succs[0]
}

// isComputed reports whether a condition needs work for each packet. Validity, flags, length checks
// and the tags of records do not: they mostly go the same way for all, and are better left as branches.
func isComputed(x *ir.Expr) bool {
	switch {
	case x.Op == ir.Const || x.Op == ir.Valid || x.Op == ir.Read && x.Var.IsFlag():
		return false
	case x.IsNot():
		return isComputed(x.A)
	case (x.Op == ir.And || x.Op == ir.Or || x.Op == ir.Xor) && ir.IsTest(x):
		return isComputed(x.A) && isComputed(x.B)
	case x.Op == ir.Lt && x.A.Op == ir.Len && x.B.Op == ir.Const:
		return false
	}
	hasTag := false
	x.Walk(func(e *ir.Expr) { hasTag = hasTag || e.Op == ir.Param && e.K == 0 })
	return !hasTag
}

// isCheap reports whether x may be computed for packets that do not need it.
func isCheap(x *ir.Expr) bool {
	cheap := true
	x.Walk(func(e *ir.Expr) {
		cheap = cheap && e.Op != ir.Peek && e.Op != ir.PayloadSum && e.Op != ir.Now && e.Op != ir.Div && e.Op != ir.Mod
	})
	return cheap
}
