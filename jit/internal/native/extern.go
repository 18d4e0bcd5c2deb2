package native

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native/lir"
)

// element returns the address of an element of one of the worker's arrays, whose own address is in the
// state. An index out of range is sent to an element that belongs to nothing.
func (g *generator) element(array int, size, words uint64, index *lir.Value) lir.Address {
	base := g.Load(g.inState(array), 8)
	if index.Ones < size && words == 1 {
		return lir.Address{Base: base, Index: index, Scale: 8}
	}
	offset := g.Binary(lir.Mul, index, g.Const(8*words), all)
	if words <= 2 {
		offset = g.Field(index, 2+int(words), all<<(2+words))
	}
	if index.Ones < size {
		return lir.Address{Base: base, Index: offset, Scale: 1}
	}
	spare := g.Binary(lir.Add, g.State, g.Const(uint64(g.scratch(int(words)).Offset)), all)
	return lir.Address{Base: g.Choose(g.isBelow(index, size), g.Binary(lir.Add, base, offset, all), spare)}
}

func (g *generator) isBelow(v *lir.Value, k uint64) lir.Condition {
	return lir.Condition{Relation: lir.Below, A: v, B: g.Const(k)}
}

// cell reads or writes a register.
func (g *generator) cell(in *ir.Instr) (read []*lir.Value) {
	r, index := in.Data.(*program.Register), g.value(in.Args[0])
	size := uint64(len(g.code.instance.Registers[r.Index].Cells()) / len(in.Args[1:]))
	at := g.element(g.code.fixed.registers+8*r.Index, size, uint64(len(in.Args[1:])), index)
	for k, arg := range in.Args[1:] {
		if in.Kind == ir.WriteCell {
			g.Store(at.Plus(8*k), 8, g.value(arg))
			continue
		}
		v := g.Load(at.Plus(8*k), 8)
		v.Ones = ir.LowBits(min(64, r.Width-64*k))
		if index.Ones >= size {
			v = g.Choose(g.isBelow(index, size), v, g.value(arg))
		}
		read = append(read, v)
	}
	return read
}

// addPacket adds to an extern.Count.
func (g *generator) addPacket(at lir.Address, length *ir.Expr) {
	g.Update(lir.Tally, at, g.value(length))
}

func (g *generator) count(in *ir.Instr) {
	if t, ok := in.Data.(*program.Table); ok {
		g.addPacket(g.element(g.code.fixed.tables+8*t.Index, all, 2, g.value(in.Args[0])), in.Args[1])
		return
	}
	c := in.Data.(*program.Counter)
	g.addPacket(g.element(g.code.fixed.counters+8*c.Index, uint64(g.code.instance.Counters[c.Index].Room()), 2, g.value(in.Args[0])), in.Args[1])
}

// account charges a hit to its entry's counter and age. The meter is for Go.
func (g *generator) account(in *ir.Instr) {
	t, record := in.Data.(*program.Table), lir.Address{Base: g.value(in.Args[0])}
	if t.Counted {
		slot := g.Load(record.Plus(table.SlotOffset), 4)
		g.addPacket(g.element(g.code.fixed.tables+8*t.Index, all, 2, slot), in.Args[1])
	}
	if t.Timeouts {
		g.stage.readsClock = true
		now, lastHit := g.Load(g.inState(nanosOffset), 8), record.Plus(g.code.instance.Tables[t.Index].LastHitOffset())
		if g.code.instance.Config.Workers > 1 {
			age := g.Binary(lir.Sub, now, g.Load(lastHit, 8), all)
			spare := g.Binary(lir.Add, g.State, g.Const(uint64(g.scratch(1).Offset-lastHit.Offset)), all)
			recent := lir.Condition{Relation: lir.LessSigned, A: age, B: g.Const(table.TouchPrecision)}
			lastHit.Base = g.Choose(recent, spare, lastHit.Base)
		}
		g.Store(lastHit, 8, now)
	}
}
