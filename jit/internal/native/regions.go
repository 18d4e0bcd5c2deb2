package native

import (
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/layout"
)

// joinRegions returns the regions as machine code needs them. Packets gather before each, and then go
// through it one after another. That is all the order that they need, unless they wait for Go on the
// way. So a region with no call is InOrder, and joins the next if there is no call up to its end.
func (s *splitter) joinRegions() (regions []layout.Region) {
	waits := func(first, end int) bool {
		return slices.ContainsFunc(s.order.Blocks[first:end], func(b *ir.Block) bool {
			return b.End.Kind == ir.Fork || slices.ContainsFunc(b.Instrs, needsGo)
		})
	}
	joinable := false
	for _, r := range s.order.Regions {
		last, straight := len(regions)-1, !waits(r.First, r.End)
		if straight {
			r.InOrder, r.Keys = true, nil
		}
		if straight && joinable && !waits(regions[last].End, r.First) {
			regions[last].End = r.End
		} else {
			regions = append(regions, r)
		}
		joinable = straight
	}
	return regions
}

// gather has all packets that enter some blocks from before them wait at one call. Each notes which
// block it was going to.
func (s *splitter) gather(into layout.Span, keys []*ir.Expr) *call {
	var targets []*ir.Block
	doors := map[*ir.Block]*ir.Block{}
	for _, b := range s.blocks {
		for k, next := range b.Succs {
			if i, planned := s.position[next]; planned && into.Has(i) {
				if doors[next] == nil {
					doors[next], targets = s.unit.NewBlock(), append(targets, next)
				}
				b.Succs[k] = doors[next]
			}
		}
	}
	first := s.order.Blocks[into.First].All()[0]
	door, gate := s.unit.NewVar("door", 24), s.unit.NewBlock()
	for k, target := range targets {
		s.blocks = append(s.blocks, doors[target])
		if len(targets) > 1 {
			s.add(derive(first, ir.Assign, []*ir.Var{door}, ir.NewConst(uint64(k))))
		}
		s.last().JumpTo(gate)
	}
	s.blocks = append(s.blocks, gate)
	c := &call{operands: keys, section: first.Section}
	s.wait(c, first.Source)
	if len(targets) > 1 {
		c.then.End, c.then.Succs = derive(first, ir.Switch, nil, ir.NewRead(door)), targets
	} else {
		c.then.JumpTo(targets[0])
	}
	return c
}
