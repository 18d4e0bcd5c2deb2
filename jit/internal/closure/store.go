package closure

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

var stores = map[byte]func(l lane.List, to *column, off, keep uint64, t *[3]kernel.Term){
	'C': kernel.StoreColumn, 'H': kernel.StoreHeader, 'R': kernel.StoreRecord,
}

func (e *emitter) store(in *ir.Instr) {
	s, to, keepFrame := e.State, e.place(in.At), in.KeepFrame
	shift := 64 - in.At.Off%8 - in.At.Width
	field := ir.LowBits(in.At.Width) << shift
	value := ir.Demand(in.Args[0], in.At.Width)
	switch {
	case value.Op == ir.Add && value.B.Op == ir.Const && value.A.Op == ir.Load && value.A.At == in.At:
		k := value.B.K << shift
		e.add(func(m lane.Mask) {
			base, off := to.write(m, keepFrame)
			kernel.Increase(s.List(m), base, off, field, k)
		})
	case value.Op == ir.Fold && isTwoBytes(in.At) && value.A.Op == ir.Span:
		w := e.window(value.A)
		e.add(func(m lane.Mask) {
			base, off := to.write(m, keepFrame)
			w.find(m)
			kernel.StoreSum(s.List(m), base, off, &w.Window)
		})
	case value.Op == ir.Fold && isTwoBytes(in.At):
		sum := e.column(value.A)
		e.add(func(m lane.Mask) {
			base, off := to.write(m, keepFrame)
			kernel.StoreFold(s.List(m), base, off, sum)
		})
	default:
		t := single(value)
		t.Rot, t.Mask = t.Rot+shift, t.Mask<<shift&field
		store, o, keep := stores[kindOf(t)], e.operands([]term{t}), ^bits.ReverseBytes64(field)
		e.add(func(m lane.Mask) {
			base, off := to.write(m, keepFrame)
			o.find(m)
			store(s.List(m), base, off, keep, &o.terms)
		})
	}
}

func (e *emitter) fill(in *ir.Instr) { e.add(e.painter(in)) }

// painter returns what writes the masked bits of an instruction's pattern.
func (e *emitter) painter(in *ir.Instr) func(lane.Mask) {
	type stroke struct{ off, keep, k uint64 }
	var strokes []stroke
	p, padding := in.Data.(*ir.Pattern), make([]byte, 8)
	value, mask := slices.Concat(p.Value, padding), slices.Concat(p.Mask, padding)
	for off := 0; off < len(p.Mask); off++ {
		if mask[off] != 0 {
			strokes = append(strokes, stroke{uint64(off), ^binary.LittleEndian.Uint64(mask[off:]), binary.LittleEndian.Uint64(value[off:])})
			off += 7
		}
	}
	s, h, keepFrame := e.State, e.header(in.At.Header), in.KeepFrame
	return func(m lane.Mask) {
		for _, w := range strokes {
			base, off := h.Write(m, keepFrame)
			kernel.Paint(s.List(m), base, off+w.off, w.keep, w.k)
		}
	}
}
