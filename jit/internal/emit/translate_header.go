package emit

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native"
)

func (t *translator) site(at ir.Bits) *site {
	h := t.e.header(at.Header)
	if i := slices.IndexFunc(t.sites, func(s *site) bool { return s.header == h && s.ifValid == at.IfValid }); i >= 0 {
		return t.sites[i]
	}
	s := &site{header: h, ifValid: at.IfValid, temp: t.e.temp(), likelyBase: &t.e.Own, likelyOff: h.Off}
	off, inFrame := t.e.plan.Offsets[at.Header]
	for _, in := range t.work.instrs {
		if in.At.Header == at.Header && (in.Kind == ir.Validate || in.KeepFrame && !in.IsPlacement()) {
			inFrame = false
		}
	}
	if inFrame {
		s.likelyBase, s.likelyOff = &t.e.Data, off
	}
	t.sites = append(t.sites, s)
	return s
}

// address returns the address of a byte of a header.
func (t *translator) address(s *site, offset int) native.Address {
	if !t.general {
		if t.bases[s.likelyBase] == nil {
			t.bases[s.likelyBase] = t.Load(t.Column(s.likelyBase), 8)
		}
		return native.Address{Base: t.bases[s.likelyBase], Offset: s.likelyOff + uint64(offset)}
	}
	if t.bases[s] == nil {
		base := t.Load(native.Address{Base: t.Load(native.Address{Offset: lane.Address(&s.base)}, 8), Index: t.Lane(), Scale: 8}, 8)
		t.bases[s] = t.Binary(native.Add, base, t.Get(&s.off), all)
	}
	return native.Address{Base: t.bases[s], Offset: uint64(offset)}
}

func (t *translator) written(in *ir.Instr) *site {
	s := t.site(in.At)
	s.written, s.keepFrame = true, s.keepFrame || in.KeepFrame
	return s
}

// sizeFor returns the smallest access that covers some bytes.
func sizeFor(bytes int) int { return 1 << bits.Len(uint(bytes-1)) }

// load fetches only the bytes that a term needs.
func (t *translator) load(part term) value {
	wanted := bits.RotateLeft64(part.Mask, -part.Rot)
	skip := bits.LeadingZeros64(wanted) / 8
	size := sizeFor(8 - skip - bits.TrailingZeros64(wanted)/8)
	word := t.Swap(t.Load(t.address(t.site(part.Source.At), part.Source.At.Off/8+skip), size), size)
	return t.Place(word, part.Rot+8*(8-skip-size), part.Mask)
}

func (t *translator) store(in *ir.Instr) {
	s, at := t.written(in), in.At
	v := t.value(ir.Demand(in.Args[0], at.Width))
	if at.Off%8 == 0 && at.Width%8 == 0 {
		n := at.Width / 8
		whole := sizeFor(n)
		v = t.Swap(t.Place(v, 8*(whole-n), all<<(8*(whole-n))), whole)
		for done := 0; done < n; {
			size := 1 << (bits.Len(uint(n-done)) - 1)
			t.Store(t.address(s, at.Off/8+done), size, t.Place(v, -8*done, all>>(8*done)))
			done += size
		}
		return
	}
	size := sizeFor((at.Off%8 + at.Width + 7) / 8)
	shift := 8*size - at.Off%8 - at.Width
	field := ir.LowBits(at.Width) << shift
	t.merge(t.address(s, at.Off/8), size, bits.ReverseBytes64(field)>>(64-8*size), t.Swap(t.Place(v, shift, field), size))
}

// merge replaces the bits of some bytes that mask names by those of v, which has no others.
func (t *translator) merge(at native.Address, size int, mask uint64, v value) {
	if keep := ir.LowBits(8*size) &^ mask; keep != 0 {
		v = t.Binary(native.Or, t.Mask(t.Load(at, size), keep), v, all)
	}
	t.Store(at, size, v)
}

// paint writes a pattern's constants. The quick version also fills the headers that it adds.
func (t *translator) paint(in *ir.Instr) {
	p, ok := in.Data.(*ir.Pattern)
	if !ok {
		return
	}
	s, mask := t.site(in.At), p.Mask
	switch {
	case in.Kind == ir.Fill:
		t.written(in)
	case t.general:
		return
	default:
		mask = slices.Repeat([]byte{0xff}, len(mask))
	}
	word := func(b []byte) uint64 { return binary.LittleEndian.Uint64(append(slices.Clone(b), make([]byte, 8)...)) }
	for off := 0; off < len(mask); {
		n := 0
		for n < 8 && off+n < len(mask) && mask[off+n] != 0 {
			n++
		}
		if n == 0 {
			off++
			continue
		}
		size := 1 << (bits.Len(uint(n)) - 1)
		t.merge(t.address(s, off), size, word(mask[off:off+size]), t.Const(word(p.Value[off:off+size])))
		off += size
	}
}

func (t *translator) span(x *ir.Expr) value {
	s, sum := t.site(x.At), t.Const(0)
	for i, mask := range x.Masks {
		if mask == 0 {
			continue
		}
		skip := bits.TrailingZeros64(mask) / 16 * 2 // whole pairs of bytes, which keeps their order
		mask >>= 8 * skip
		word := t.Load(t.address(s, x.At.Off/8+8*i+skip), sizeFor((bits.Len64(mask)+7)/8))
		sum = t.Binary(native.OnesAdd, sum, t.Mask(word, mask), all)
	}
	return sum
}
