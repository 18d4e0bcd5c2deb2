package emit

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native"
)

// cell reads or writes a register. An index out of range is sent to a cell that belongs to nothing.
func (t *translator) cell(in *ir.Instr) (read []value) {
	cells, words := t.e.cells(in), uint64(len(in.Args)-1)
	size, index := uint64(len(cells))/words, t.value(in.Args[0])
	t.Ordered = t.Ordered || in.Kind == ir.WriteCell
	spare := make([]uint64, words+1)
	t.e.pinned = append(t.e.pinned, spare)
	if size == 0 {
		cells = spare
	}
	at := native.Address{Index: t.Place(index, int(words-1), all<<(words-1)), Scale: 8, Offset: lane.Address(&cells[0])}
	inRange := native.Condition{Relation: native.Below, A: index, B: t.Const(size)}
	if index.Ones >= size {
		cell := t.Binary(native.Add, t.Place(at.Index, 3, all>>3<<3), t.Const(at.Offset), all)
		at = native.Address{Base: t.Choose(inRange, cell, t.Const(lane.Address(&spare[0])))}
	}
	at.Shared = true
	t.Ahead(index)
	for _, arg := range in.Args[1:] {
		if in.Kind == ir.WriteCell {
			t.Store(at, 8, t.value(arg))
		} else {
			v := t.Load(at, 8)
			v.Ones = ir.LowBits(in.Outs[len(read)].Width)
			if index.Ones >= size {
				v = t.Choose(inRange, v, t.value(arg))
			}
			read = append(read, v)
		}
		at.Offset += 8
	}
	return read
}
