package pass

import (
	"cmp"
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// choose turns a branch whose arms only give one variable a small value into a choice of value. The
// batch then stays whole, and the steps on both sides of the branch can fuse.
func choose(u *ir.Unit) {
	for _, b := range slices.Backward(u.Blocks()) {
		if b.End.Kind != ir.Branch || !ir.IsPerPacket(b.End.Args[0]) {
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
		b.Instrs = append(b.Instrs, &ir.Instr{
			Kind: ir.Assign, Outs: either.Outs, Section: either.Section,
			Args: []*ir.Expr{ir.NewMux(b.End.Args[0], value(yes), value(no))},
		})
		b.JumpTo(afterYes)
	}
}

// arm returns a block's one small assignment and where it leads, or else nothing and the block itself.
func arm(b, other *ir.Block) (*ir.Instr, *ir.Block) {
	if len(b.Instrs) != 1 || b.End.Kind != ir.Jump || other.End.Kind == ir.Jump && other.Succs[0] == b {
		return nil, b
	}
	in := b.Instrs[0]
	if in.Kind != ir.Assign || in.Outs[0].IsFlag() || size(in.Args[0]) > 5 || !ir.IsFusable(in.Args[0]) {
		return nil, b
	}
	return in, b.Succs[0]
}
