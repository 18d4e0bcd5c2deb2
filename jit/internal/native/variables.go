package native

import (
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native/lir"
)

// placeVars gives room in the row to the variables that packets need after a call. The first call's
// come first, since they are cleared together.
func (g *generator) placeVars() {
	for v, at := range g.code.row.vars {
		g.homes[v] = g.inRow(at)
	}
	for v, at := range g.code.fixed.inputs {
		g.homes[v] = g.column(at)
	}
	for _, c := range g.stage.calls {
		if c.then == nil {
			continue
		}
		for _, v := range g.live.At(c.then) {
			if _, placed := g.homes[v]; !placed {
				at := roundUp(g.stage.needs.row, bytesOf(v))
				g.homes[v], g.stage.needs.row = g.inRow(g.code.row.size+at), at+bytesOf(v)
			}
		}
	}
	g.stage.needs.row += vector // clearing may write a little after them
}

// boundVars finds the variables that hold fewer bits than they have, which saves checks of indexes.
func (g *generator) boundVars(blocks []*ir.Block) {
	g.ones = map[*ir.Var]uint64{}
	for _, v := range g.live.At(blocks[0]) {
		g.ones[v] = all
	}
	for _, b := range blocks {
		for _, in := range b.Instrs {
			for _, v := range in.Outs {
				if in.Kind == ir.Assign {
					g.ones[v] |= in.Args[0].Ones
				} else {
					g.ones[v] = all
				}
			}
		}
	}
}

// home returns where a variable is kept. One that no call comes between needs no room in each row.
func (g *generator) home(v *ir.Var) lir.Address {
	if _, placed := g.homes[v]; !placed {
		g.homes[v] = g.scratch(1)
	}
	return g.homes[v]
}

func (g *generator) scratch(words int) lir.Address {
	g.stage.needs.words += words
	return g.inState(-8 * g.stage.needs.words)
}

func (g *generator) inRow(offset int) lir.Address {
	return lir.Address{Base: g.Row, Offset: int64(offset)}
}

func (g *generator) inState(offset int) lir.Address {
	return lir.Address{Base: g.State, Offset: int64(offset)}
}

// column returns the address of the lane's word in a column of the state.
func (g *generator) column(offset int) lir.Address {
	return lir.Address{Base: g.State, Index: g.Lane, Scale: 8, Offset: int64(offset)}
}
