package native

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native/lir"
)

func (g *generator) slot(h *program.Header) *slot { return g.code.row.slots[h] }

func (g *generator) isSurelyValid(h *program.Header) bool { return g.valid.has(g.slot(h).index) }

func (g *generator) isValid(h *program.Header) lir.Condition {
	return g.IsZero(g.Load(g.inRow(g.slot(h).valid), 1)).Not()
}

// extra returns the bytes in a header's varbit field.
func (g *generator) extra(h *program.Header) *lir.Value {
	if g.slot(h).maxExtra == 0 {
		return g.Const(0)
	}
	v := g.Load(g.inRow(g.slot(h).extra()), 4)
	v.Ones = ir.NewVarbitLen(h).Ones
	return v
}

// offsetBy returns an address plus a number of bytes.
func (g *generator) offsetBy(at lir.Address, bytes *lir.Value) lir.Address {
	if bytes.Op == lir.Const {
		return at.Plus(int(bytes.K))
	}
	return lir.Address{Base: g.Binary(lir.Add, at.Base, bytes, all), Offset: at.Offset}
}

// start returns the address of a header's first byte. It has no Index.
func (g *generator) start(h *program.Header) lir.Address {
	if at, known := g.headers[h]; known {
		return at
	}
	s := g.slot(h)
	if !g.unit.InPlace || !s.everValid {
		return g.inRow(s.at)
	}
	at := lir.Address{Base: g.Data, Offset: s.offset}
	if s.offset == anyOffset {
		at = g.offsetBy(lir.Address{Base: g.Data}, g.Load(g.inRow(s.frameOffset()), 4))
	}
	if !g.isSurelyValid(h) {
		standIn := g.Binary(lir.Add, g.Row, g.Const(uint64(int64(s.at)-at.Offset)), all)
		at.Base = g.Choose(g.isValid(h).Not(), standIn, at.Base)
	}
	g.headers[h] = at
	return at
}

// address returns the address of a byte of a header, counted as at counts.
func (g *generator) address(at ir.Bits, offset int) lir.Address {
	start := g.start(at.Header)
	if at.AfterVarbit {
		start = g.offsetBy(start, g.extra(at.Header))
	}
	return start.Plus(offset)
}

// load fetches only the bytes that a term needs.
func (g *generator) load(part ir.Term) *lir.Value {
	at, wanted := part.Source.At, bits.RotateLeft64(part.Mask, -part.Rot)
	skip := bits.LeadingZeros64(wanted) / 8
	size := chunkFor(8 - skip - bits.TrailingZeros64(wanted)/8)
	word := g.Swap(g.Load(g.address(at, at.Off/8+skip), size), size)
	v := g.Field(word, part.Rot+8*(8-skip-size), part.Mask)
	if at.IfValid && !g.isSurelyValid(at.Header) {
		return g.Choose(g.isValid(at.Header), v, g.Const(0))
	}
	return v
}

func isWholeBytes(at ir.Bits) bool { return at.Off%8 == 0 && at.Width%8 == 0 }

// willWrite comes before the address of a write is taken. It ends reading a header in the frame that
// it was just copied from.
func (g *generator) willWrite(h *program.Header) {
	if !g.unit.InPlace {
		delete(g.headers, h)
	}
}

func (g *generator) store(in *ir.Instr) {
	at, x := in.At, ir.Demand(in.Args[0], in.At.Width)
	g.storeEdges[headerByte{at.Header, at.Off / 8}] = true
	g.storeEdges[headerByte{at.Header, (at.Off + at.Width + 7) / 8}] = true
	if isWholeBytes(at) {
		g.storeBytes(at, x)
		return
	}
	v := g.value(x)
	g.willWrite(at.Header)
	size := chunkFor((at.Off%8 + at.Width + 7) / 8)
	shift := 8*size - at.Off%8 - at.Width
	field := ir.LowBits(at.Width) << shift
	g.merge(g.address(at, at.Off/8), size, bits.ReverseBytes64(field)>>(64-8*size), g.Swap(g.Field(v, shift, field), size))
}

// storeBytes writes a field in pieces of 8, 4, 2 and 1 bytes. A copy of another field is never swapped.
func (g *generator) storeBytes(at ir.Bits, x *ir.Expr) {
	n := at.Width / 8
	var whole *lir.Value
	if x.Op != ir.Load || !isWholeBytes(x.At) || x.At.Width != at.Width || x.At.IfValid {
		whole = g.value(x)
	}
	var pieces []*lir.Value
	var sizes []int
	for done := 0; done < n; done += sizes[len(sizes)-1] {
		size := 1 << (bits.Len(uint(n-done)) - 1)
		sizes = append(sizes, size)
		if whole == nil {
			pieces = append(pieces, g.Load(g.address(x.At, x.At.Off/8+done), size))
		} else {
			after := 8 * (n - done - size)
			pieces = append(pieces, g.Swap(g.Field(whole, -after, all>>after), size))
		}
	}
	g.willWrite(at.Header)
	to := g.address(at, at.Off/8)
	for i, piece := range pieces {
		g.Store(to, sizes[i], piece)
		to = to.Plus(sizes[i])
	}
}

// merge replaces the bits of some bytes that mask names by those of v, which has no others.
func (g *generator) merge(at lir.Address, size int, mask uint64, v *lir.Value) {
	if keep := ir.LowBits(8*size) &^ mask; keep != 0 {
		v = g.Binary(lir.Or, g.Mask(g.Load(at, size), keep), v, all)
	}
	g.Store(at, size, v)
}

// paint writes a pattern's constants.
func (g *generator) paint(h *program.Header, p *ir.Pattern) {
	g.willWrite(h)
	word := func(b []byte) uint64 { return binary.LittleEndian.Uint64(append(slices.Clone(b), make([]byte, 8)...)) }
	for off := 0; off < len(p.Mask); {
		n := 0
		for n < 8 && off+n < len(p.Mask) && p.Mask[off+n] != 0 {
			n++
		}
		if n == 0 {
			off++
			continue
		}
		size := 1 << (bits.Len(uint(n)) - 1)
		g.merge(g.start(h).Plus(off), size, word(p.Mask[off:off+size]), g.Const(word(p.Value[off:off+size])))
		off += size
	}
}

// span sums bytes of a header where they lie. A load that overlaps only a part of a recent store waits
// until that has reached the cache, so no load crosses the edge of one.
func (g *generator) span(x *ir.Expr) *lir.Value {
	sum := g.Const(0)
	for i, mask := range x.Masks {
		for mask != 0 {
			skip := bits.TrailingZeros64(mask) / 8
			offset := x.At.Off/8 + 8*i + skip
			size := chunkFor((bits.Len64(mask)+7)/8 - skip)
			for g.crossesStore(x.At.Header, offset, size) {
				size /= 2
			}
			wanted := mask >> (8 * skip) & ir.LowBits(8*size)
			piece := g.Mask(g.Load(g.address(x.At, offset), size), wanted)
			piece = g.Field(piece, 8*(skip%2), all) // an odd byte keeps its half of a 16-bit word
			if sum.Is(0) {
				sum = piece
			} else {
				sum = g.Binary(lir.OnesAdd, sum, piece, all)
			}
			mask &^= wanted << (8 * skip)
		}
	}
	return sum
}

// headerByte is a place between two bytes of a header.
type headerByte struct {
	header *program.Header
	offset int
}

func (g *generator) crossesStore(h *program.Header, offset, size int) bool {
	for inside := offset + 1; inside < offset+size; inside++ {
		if g.storeEdges[headerByte{h, inside}] {
			return true
		}
	}
	return false
}
