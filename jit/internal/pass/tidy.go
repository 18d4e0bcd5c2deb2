package pass

import (
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// tidy skips empty blocks, removes branches whose arms are the same, and joins blocks that always
// run one after the other.
func tidy(u *ir.Unit) {
	for _, b := range slices.Backward(u.Blocks()) {
		for i, next := range b.Succs {
			if len(next.Instrs) == 0 && next.End.Kind == ir.Jump {
				b.Succs[i] = next.Succs[0]
			}
		}
		choice := b.End.Kind == ir.Branch || b.End.Kind == ir.Switch
		if choice && !slices.ContainsFunc(b.Succs, func(next *ir.Block) bool { return next != b.Succs[0] }) {
			b.JumpTo(b.Succs[0])
		}
	}

	blocks := u.Blocks()
	ways := waysInto(u, blocks)
	for _, b := range blocks {
		for ways[b.ID] > 0 && b.End.Kind == ir.Jump && ways[b.Succs[0].ID] == 1 {
			next := b.Succs[0]
			b.Instrs, b.End, b.Succs, b.To = append(b.Instrs, next.Instrs...), next.End, next.Succs, next.To
			ways[next.ID] = 0
		}
	}
}

// waysInto counts, by block, the edges that lead to it. The entry of a stage has one more.
func waysInto(u *ir.Unit, blocks []*ir.Block) []int {
	ways := make([]int, u.BlockLimit())
	for _, s := range u.Stages {
		ways[s.Entry.ID]++
	}
	for _, b := range blocks {
		for _, next := range b.Succs {
			ways[next.ID]++
		}
	}
	return ways
}
