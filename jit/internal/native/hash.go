package native

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native/lir"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
)

// maxHashBytes keeps a hash's tables in the processor's first caches.
const maxHashBytes = 48

// affine names the hashes for which each byte of the message contributes by XOR, whatever the others
// are, and whose parameters cannot change.
var affine = []string{"crc16", "crc32", "crcCCITT", "xor16", "xor32"}

// isTabulated reports whether machine code computes a hash.
func isTabulated(m *ir.Message) bool {
	return m.IsFixed() && !m.Payload && m.Width() <= 8*maxHashBytes && slices.Contains(affine, m.Algorithm)
}

// hashTables gives a hash as a constant XOR one entry for each byte of its message that varies.
type hashTables struct {
	fixed   uint64
	entries [][256]uint32
	width   int // the bits that anything reads
}

// tablesOf asks the hash itself, with messages that have one bit set.
func (g *generator) tablesOf(in *ir.Instr) hashTables {
	m := in.Data.(*ir.Message)
	parts, size := backend.MessageWords(m, in.Args, 8)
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
	h.width = bits.Len64(ones & g.demanded(in.Outs[0]))
	return h
}

// twinOf finds a later hash in the block whose message differs from in's only in its constants, as the
// rows of a sketch or of a Bloom filter do.
func (g *generator) twinOf(in *ir.Instr) *ir.Instr {
	alike := func(a, b *ir.Expr) bool { return a.Op == ir.Const && b.Op == ir.Const || ir.Equal(a, b) }
	for _, later := range g.block.Instrs[slices.Index(g.block.Instrs, in)+1:] {
		if m, ok := later.Data.(*ir.Message); ok && later.Kind == ir.Hash && g.hashes[later] == nil &&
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
func (g *generator) hash(in *ir.Instr) *lir.Value {
	if g.hashes[in] != nil {
		return g.hashes[in]
	}
	h := g.tablesOf(in)
	if twin := g.twinOf(in); twin != nil && h.width <= 16 {
		if other := g.tablesOf(twin); other.width <= 16 {
			for i := range h.entries {
				for b, entry := range other.entries[i] {
					h.entries[i][b] = h.entries[i][b]&0xffff | entry<<16
				}
			}
			both := g.lookUp(in, hashTables{h.fixed&0xffff | other.fixed<<16, h.entries, 32})
			g.hashes[twin] = g.Field(both, -16, ir.LowBits(other.width))
			return g.Mask(both, ir.LowBits(h.width))
		}
	}
	return g.Mask(g.lookUp(in, h), ir.LowBits(h.width))
}

// lookUp may leave anything above the tables' width: those of 16 bits are packed, to halve their size.
func (g *generator) lookUp(in *ir.Instr, h hashTables) *lir.Value {
	m, size := in.Data.(*ir.Message), 4
	if h.width <= 16 {
		size = 2
	}
	args := slices.Clone(in.Args)
	for i, arg := range args {
		if arg.Op != ir.Load && arg.Op != ir.Const && arg.Op != ir.Read {
			v := &ir.Var{Width: 64}
			g.vars[v], args[i] = g.value(arg), ir.NewRead(v)
		}
	}
	varying, _ := backend.MessageWords(m, in.Args, 8)
	parts, _ := backend.MessageWords(m, args, 8)
	sum := g.Const(h.fixed)
	for i, part := range parts {
		if varying[i].Op != ir.Const {
			entry := g.Load(lir.Address{Index: g.value(part), Scale: size, Offset: int64(g.table(&h.entries[0], size))}, 4)
			sum = g.Binary(lir.Xor, sum, entry, all)
			h.entries = h.entries[1:]
		}
	}
	return sum
}

// table returns the address of a table with entries of 2 or 4 bytes. Equal tables are shared.
func (g *generator) table(entries *[256]uint32, size int) uint64 {
	var packed []byte
	for _, entry := range entries {
		packed = binary.LittleEndian.AppendUint32(packed, entry)[:len(packed)+size]
	}
	key := string(packed)
	if g.tables[key] == 0 {
		g.tables[key] = rodata.Add(g.stage.data, packed)
	}
	return g.tables[key]
}

// demanded returns the bits of a variable that anything reads.
func (g *generator) demanded(v *ir.Var) (mask uint64) {
	if g.isKept(v) {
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
	for _, in := range g.block.All() {
		for _, arg := range in.Args {
			visit(arg)
		}
	}
	return mask
}
