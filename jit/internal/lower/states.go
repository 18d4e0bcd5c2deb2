package lower

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

const (
	maxCopies         = 3   // of a state, besides the one for any offset
	maxUnrolled       = 6   // the same, where code for one packet runs them
	maxUnrolledStates = 100 // in a larger parser, the further copies cost more to compile than they save
	anyOffset         = -1  // the offset differs from packet to packet
)

// stateCopies gives a parser state a copy for each of the first few offsets at which it is entered.
// The cursor is a constant there, which makes extraction and its length check free.
type stateCopies struct {
	unit   *ir.Unit
	unroll bool // loops get copies too, which would only split the batches of closures
	heads  map[*program.State]bool
	copies map[*program.State][]*stateCopy
	all    []*stateCopy
}

type stateCopy struct {
	state  *program.State
	offset int
	block  *ir.Block
}

// at returns the copy for a state that is entered at an offset.
func (sc *stateCopies) at(s *program.State, offset int) *stateCopy {
	most := maxCopies
	if sc.unroll {
		most = maxUnrolled
	} else if sc.heads[s] {
		offset = anyOffset
	}
	for _, c := range sc.copies[s] {
		if c.offset == offset {
			return c
		}
	}
	if offset != anyOffset && len(sc.copies[s]) >= most {
		return sc.at(s, anyOffset)
	}
	c := &stateCopy{s, offset, sc.unit.NewBlock()}
	sc.copies[s], sc.all = append(sc.copies[s], c), append(sc.all, c)
	return c
}

// position returns the offset of the first byte that has not been parsed.
func (l *Lowerer) position() *ir.Expr {
	if l.offset == anyOffset {
		return ir.NewRead(l.cursor)
	}
	return ir.NewConst(uint64(l.offset))
}

func (l *Lowerer) consume(bytes *ir.Expr) {
	end := ir.Binary(ir.Add, l.position(), bytes)
	if end.Op == ir.Const {
		l.offset = int(min(end.K, 1<<20)) // no packet is that long, so none gets here
		return
	}
	// need has bounded the sum by the packet's length, so it takes no mask.
	l.offset = anyOffset
	l.Emit(ir.Instr{Kind: ir.Assign, Outs: []*ir.Var{l.cursor}, Args: []*ir.Expr{end}})
}

// leaving returns the way to a block that does not know the offset, and so reads the cursor.
func (l *Lowerer) leaving(to *ir.Block) *ir.Block {
	if l.offset == anyOffset {
		return to
	}
	outer, way := l.block, l.Unit.NewBlock()
	l.block = way
	l.assign(l.cursor, l.position())
	l.jump(to)
	l.block = outer
	return way
}

// loopHeads returns states of which every loop has at least one.
func loopHeads(p *program.Parser) map[*program.State]bool {
	heads, seen, onPath := map[*program.State]bool{}, map[*program.State]bool{nil: true}, map[*program.State]bool{}
	var visit func(*program.State)
	visit = func(s *program.State) {
		if onPath[s] {
			heads[s] = true
		}
		if seen[s] {
			return
		}
		seen[s], onPath[s] = true, true
		for _, c := range s.Cases {
			visit(c.Next)
		}
		visit(s.Default)
		onPath[s] = false
	}
	visit(p.Start)
	return heads
}
