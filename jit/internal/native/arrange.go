package native

import (
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// findOwners finds the blocks that belong to one call's loop, whose next turn they can jump to directly.
func (g *generator) findOwners(blocks []*ir.Block) {
	g.owners = make([]*call, g.unit.BlockLimit())
	seen := make([]bool, len(g.owners))
	for _, c := range g.stage.calls {
		if c.then != nil {
			seen[c.then.ID], g.owners[c.then.ID] = true, c
		}
	}
	for changed := true; changed; {
		changed = false
		for _, b := range blocks {
			if b.End.Kind == ir.Call {
				continue
			}
			for _, next := range b.Succs {
				if owner := g.owners[b.ID]; !seen[next.ID] {
					seen[next.ID], g.owners[next.ID] = true, owner
				} else if g.owners[next.ID] != owner && g.owners[next.ID] != nil {
					g.owners[next.ID], changed = nil, true
				}
			}
		}
	}
}

// arrange returns the blocks in the order of their code, with those that packets rarely run at the end.
// It leaves out the ones that only lead from one call to another.
func (g *generator) arrange(s *splitter) []*ir.Block {
	skipped := map[*ir.Block]bool{s.blocks[0]: true}
	for _, c := range s.calls {
		if c.then == nil || slices.ContainsFunc(c.then.Instrs, g.hasCode) || c.index == 0 && !g.unit.Resumed {
			continue
		}
		if next, ok := c.then.End.Data.(*call); ok && !slices.ContainsFunc(next.operands, needsColumn) {
			c.passTo, skipped[c.then] = next, true
		}
	}
	var usual, rare []*ir.Block
	for _, b := range s.blocks {
		if isLengthCheck(b.End) && g.ways[b.Succs[0].ID] == 1 {
			s.rare[b.Succs[0]] = true // the packet is too short
		}
		switch {
		case skipped[b]:
		case s.rare[b]:
			rare = append(rare, b)
		default:
			usual = append(usual, b)
		}
	}
	return append(usual, rare...)
}

// hasCode is false for a Forget after which nothing reads a header.
func (g *generator) hasCode(in *ir.Instr) bool {
	return in.Kind != ir.Forget || len(g.blankSpans(g.facts.blank[in])) > 0
}

// isLengthCheck reports whether an instruction sends the packets that are too short to its first successor.
func isLengthCheck(in *ir.Instr) bool {
	return in.Kind == ir.Branch && in.Args[0].Op == ir.Lt && in.Args[0].A.Op == ir.Len
}

// needsColumn reports whether machine code must put an operand in a column for Go.
func needsColumn(x *ir.Expr) bool {
	return x.Op != ir.Const && x.Op != ir.Len && (x.Op != ir.Read || !x.Var.Input)
}
