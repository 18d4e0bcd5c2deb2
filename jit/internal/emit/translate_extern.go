package emit

import (
	"encoding/binary"
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native"
)

// cell reads or writes a register. An index out of range is sent to a cell that belongs to nothing.
func (t *translator) cell(in *ir.Instr) (read []value) {
	cells, words := t.e.cells(in), uint64(len(in.Args)-1)
	size, index := uint64(len(cells))/words, t.value(in.Args[0])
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

// hash looks each byte of the message up in a table for its position, and XORs what it finds. The
// tables come from the hash itself, given messages that have one bit set.
func (t *translator) hash(in *ir.Instr) value {
	m := in.Data.(*ir.Message)
	args := make([]*ir.Expr, len(in.Args))
	for i, arg := range in.Args {
		if args[i] = arg; arg.Op != ir.Load && !ir.IsLeaf(arg) {
			v := &ir.Var{Width: 64}
			t.vars[v], args[i] = t.value(arg), ir.NewRead(v)
		}
	}
	parts, size := messageWords(m, args, 8)
	message := make([]byte, size)
	for i, part := range parts {
		if part.Op == ir.Const {
			message[i] = byte(part.K)
		}
	}
	fixed, ones := m.Func.Sum(message), uint64(0)
	tables := make([][256]uint32, size)
	for i, part := range parts {
		for b := 1; b < 256 && part.Op != ir.Const; b++ {
			if low := b & -b; low != b {
				tables[i][b] = tables[i][low] ^ tables[i][b^low]
				continue
			}
			message[i] = byte(b)
			tables[i][b], message[i] = uint32(m.Func.Sum(message)^fixed), 0
			ones |= uint64(tables[i][b])
		}
	}
	// Tables of 16 bits take half the cache. What is read above them goes with the last mask.
	ones = (ones | fixed) & t.demanded(in.Outs[0])
	scale := 4
	if ones <= 0xffff {
		scale = 2
	}
	sum := t.Const(fixed)
	for i, part := range parts {
		if part.Op != ir.Const {
			sum = t.XorTable(sum, native.Address{Index: t.value(part), Scale: scale, Offset: t.table(&tables[i], scale)})
		}
	}
	return t.Mask(sum, ir.LowBits(bits.Len64(ones)))
}

// table returns the address of a table with entries of 2 or 4 bytes. Equal tables are shared.
func (t *translator) table(entries *[256]uint32, size int) uint64 {
	var packed []byte
	for _, entry := range entries {
		packed = binary.LittleEndian.AppendUint32(packed, entry)[:len(packed)+size]
	}
	key := string(packed)
	if t.e.tables[key] == 0 {
		packed = append(packed, 0, 0)
		t.e.tables[key], t.e.pinned = lane.Address(&packed[0]), append(t.e.pinned, packed)
	}
	return t.e.tables[key]
}

// demanded returns the bits of a variable that anything reads.
func (t *translator) demanded(v *ir.Var) (mask uint64) {
	if t.work.isKept(v) {
		return all
	}
	var visit func(x *ir.Expr)
	visit = func(x *ir.Expr) {
		switch {
		case x == nil:
		case x.Op == ir.And && x.A.Var == v && x.B.Op == ir.Const:
			mask |= x.B.K
		case x.Var == v:
			mask = all
		default:
			visit(x.A)
			visit(x.B)
			visit(x.C)
		}
	}
	visit(t.work.test)
	for _, in := range t.work.instrs {
		for _, arg := range in.Args {
			visit(arg)
		}
	}
	return mask
}
