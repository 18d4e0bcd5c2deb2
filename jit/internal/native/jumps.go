package native

import (
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native/lir"
)

func (g *generator) laneBit() *lir.Value { return g.Do(lir.Value{Op: lir.LaneBit, Ones: all}) }

func (g *generator) end(b *ir.Block) {
	switch in := b.End; in.Kind {
	case ir.Jump:
		g.goTo(b.Succs[0])
	case ir.Branch:
		if b.Succs[1] == g.following {
			g.jumpIf(in.Args[0], true, g.labels[b.Succs[0].ID])
			if isLengthCheck(in) {
				g.leastLength = in.Args[0].B
			}
		} else {
			g.jumpIf(in.Args[0], false, g.labels[b.Succs[1].ID])
			g.goTo(b.Succs[0])
		}
	case ir.Switch:
		g.choose(in.Args[0], b.Succs)
	case ir.Deparse:
		g.deparse(in, g.labels[b.Succs[0].ID])
		g.goTo(b.Succs[1])
	case ir.Call:
		if how, sorts := in.Data.(*sorting); sorts {
			g.sort(how)
		} else {
			g.wait(in.Data.(*call))
		}
	}
}

func (g *generator) goTo(b *ir.Block) {
	if b != g.following {
		g.Jump(g.labels[b.ID])
	}
}

// jumpIf jumps if x holds, or if it does not. It tests no more of x than it must.
func (g *generator) jumpIf(x *ir.Expr, holds bool, to lir.Label) {
	switch {
	case x.IsNot():
		g.jumpIf(x.A, !holds, to)
	case ir.IsTest(x) && (x.Op == ir.Or && holds || x.Op == ir.And && !holds):
		g.jumpIf(x.A, holds, to)
		g.jumpIf(x.B, holds, to)
	case holds:
		g.JumpIf(g.condition(x), to)
	default:
		g.JumpIf(g.condition(x).Not(), to)
	}
}

// choose is a binary search among the runs of numbers that have the same successor.
func (g *generator) choose(by *ir.Expr, succs []*ir.Block) {
	const maxInARow = 5
	var starts []int
	for i, next := range succs {
		if i == 0 || next != succs[i-1] {
			starts = append(starts, i)
		}
	}
	number, saved := g.value(by), lir.Address{}
	if len(starts) > maxInARow {
		saved = g.scratch(1)
		g.Store(saved, 8, number)
	}
	isFrom := func(start int) lir.Condition {
		return lir.Condition{Relation: lir.NotBelow, A: number, B: g.Const(uint64(start))}
	}
	var search func(starts []int, last bool)
	search = func(starts []int, last bool) {
		if half := len(starts) / 2; len(starts) > maxInARow {
			lower := g.NewLabel()
			g.JumpIf(isFrom(starts[half]).Not(), lower)
			search(starts[half:], false)
			g.label(lower)
			number = g.Load(saved, 8)
			search(starts[:half], last)
			return
		}
		for _, start := range slices.Backward(starts[1:]) {
			g.JumpIf(isFrom(start), g.labels[succs[start].ID])
		}
		if first := succs[starts[0]]; !last || first != g.following {
			g.Jump(g.labels[first.ID])
		}
	}
	search(starts, true)
}

// wait leaves the packet at a call, and goes on with the next packet.
func (g *generator) wait(c *call) {
	for k, x := range c.operands {
		if needsColumn(x) {
			g.Store(g.column(g.code.fixed.operand(k)), 8, g.value(x))
		}
	}
	g.leave(g.waiting(c))
}

// waiting returns the address of the mask of the lanes that wait at a call.
func (g *generator) waiting(c *call) lir.Address {
	return g.inState(-8 * (len(g.stage.calls) - c.index))
}

// leave adds the packet to a mask, and goes on with the next packet.
func (g *generator) leave(mask lir.Address) {
	g.Update(lir.OrTo, mask, g.laneBit())
	next := lir.Value{Op: lir.Next, At: g.inState(loopOffset)}
	if owner := g.owners[g.block.ID]; owner != nil {
		next.Label = g.loops[owner.index]
	}
	g.Do(next)
}
