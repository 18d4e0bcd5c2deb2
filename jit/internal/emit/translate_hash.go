package emit

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native"
)

// hashTables gives a hash as a constant XOR one entry for each byte of its message that varies.
type hashTables struct {
	fixed   uint64
	entries [][256]uint32
	width   int // the bits that anything reads
}

// tablesOf asks the hash itself, with messages that have one bit set.
func (t *translator) tablesOf(in *ir.Instr) hashTables {
	m := in.Data.(*ir.Message)
	parts, size := messageWords(m, in.Args, 8)
	message := make([]byte, size)
	for i, part := range parts {
		if part.Op == ir.Const {
			message[i] = byte(part.K)
		}
	}
	h := hashTables{fixed: m.Func.Sum(message)}
	ones := h.fixed
	for i, part := range parts {
		if part.Op == ir.Const {
			continue
		}
		var table [256]uint32
		for b := 1; b < len(table); b++ {
			if low := b & -b; low != b {
				table[b] = table[low] ^ table[b^low]
				continue
			}
			message[i] = byte(b)
			table[b], message[i] = uint32(m.Func.Sum(message)^h.fixed), 0
			ones |= uint64(table[b])
		}
		h.entries = append(h.entries, table)
	}
	h.width = bits.Len64(ones & t.demanded(in.Outs[0]))
	return h
}

// twinOf finds a later hash in the loop whose message differs from in's only in its constants, as the
// rows of a sketch or of a Bloom filter do.
func (t *translator) twinOf(in *ir.Instr) *ir.Instr {
	alike := func(a, b *ir.Expr) bool { return a.Op == ir.Const && b.Op == ir.Const || ir.Equal(a, b) }
	for _, later := range t.work.instrs[slices.Index(t.work.instrs, in)+1:] {
		if m, ok := later.Data.(*ir.Message); ok && t.hashes[later] == nil &&
			slices.Equal(m.Parts, in.Data.(*ir.Message).Parts) && slices.EqualFunc(later.Args, in.Args, alike) {
			return later
		}
		if slices.ContainsFunc(in.Args, later.Disturbs) {
			break
		}
	}
	return nil
}

// hash looks up each byte. Two hashes of 16 bits share the look-ups, each in half of an entry.
func (t *translator) hash(in *ir.Instr) value {
	if t.hashes[in] != nil {
		return t.hashes[in]
	}
	h := t.tablesOf(in)
	if twin := t.twinOf(in); twin != nil && h.width <= 16 {
		if other := t.tablesOf(twin); other.width <= 16 {
			for i := range h.entries {
				for b, entry := range other.entries[i] {
					h.entries[i][b] = h.entries[i][b]&0xffff | entry<<16
				}
			}
			both := t.lookUp(in, hashTables{h.fixed&0xffff | other.fixed<<16, h.entries, 32})
			t.hashes[twin] = t.Place(both, -16, ir.LowBits(other.width))
			return t.Mask(both, ir.LowBits(h.width))
		}
	}
	return t.Mask(t.lookUp(in, h), ir.LowBits(h.width))
}

// lookUp may leave anything above the tables' width: those of 16 bits are packed, to halve their size.
func (t *translator) lookUp(in *ir.Instr, h hashTables) value {
	m, size := in.Data.(*ir.Message), 4
	if h.width <= 16 {
		size = 2
	}
	args := slices.Clone(in.Args)
	for i, arg := range args {
		if arg.Op != ir.Load && !ir.IsLeaf(arg) {
			v := &ir.Var{Width: 64}
			t.vars[v], args[i] = t.value(arg), ir.NewRead(v)
		}
	}
	varying, _ := messageWords(m, in.Args, 8)
	parts, _ := messageWords(m, args, 8)
	sum := t.Const(h.fixed)
	for i, part := range parts {
		if varying[i].Op != ir.Const {
			sum = t.XorTable(sum, native.Address{Index: t.value(part), Scale: size, Offset: t.table(&h.entries[0], size)})
			h.entries = h.entries[1:]
		}
	}
	return sum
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
