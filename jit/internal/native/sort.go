package native

import (
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native/lir"
)

// maxSorted is the most successors of a sort, since each has four bits of one constant.
const maxSorted = 16

// sorting ends a block whose packets each wait at a call for the successor that they would take. The
// call is chosen with no branch, and then all that go one way run together. So a choice that differs
// from packet to packet is not mispredicted, and the lookups before it overlap.
type sorting struct {
	choice *ir.Instr // a Branch or a Switch
	calls  []*call   // by its successors
}

// sort ends the last block with a sorting in place of a choice.
func (s *splitter) sort(choice *ir.Instr, succs []*ir.Block) {
	before, how := s.last(), &sorting{choice: choice}
	var thens []*ir.Block
	for i, next := range succs {
		if earlier := slices.Index(succs, next); earlier < i {
			how.calls = append(how.calls, how.calls[earlier])
			continue
		}
		c := &call{section: choice.Section}
		s.number(c)
		c.then = s.open()
		c.then.JumpTo(next)
		c.then.End.Section = choice.Section
		how.calls, thens = append(how.calls, c), append(thens, c.then)
	}
	before.End, before.Succs = derive(choice, ir.Call, nil, choice.Args...), thens
	before.End.Data = how
}

// sort finds the mask by arithmetic, since the calls of a sorting are neighbours.
func (g *generator) sort(how *sorting) {
	first, by := how.calls[0].index, how.choice.Args[0]
	var distance *lir.Value // from the first call
	if how.choice.Kind == ir.Branch {
		distance = g.Choose(g.condition(by).Not(), g.Const(1), g.Const(0))
	} else {
		var distances uint64
		for i, c := range how.calls {
			distances |= uint64(c.index-first) << (4 * i)
		}
		number, last := g.value(by), uint64(len(how.calls)-1)
		if number.Ones > last {
			number = g.min(number, g.Const(last))
		}
		distance = g.Mask(g.Binary(lir.Shr, g.Const(distances), g.Field(number, 2, 0x3c), all), 15)
	}
	mask := g.waiting(how.calls[0])
	mask.Index, mask.Scale = distance, 8
	g.leave(mask)
}
