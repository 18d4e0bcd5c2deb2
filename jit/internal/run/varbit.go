package run

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/kernel"
	"github.com/bmx-switch/bmx/jit/internal/limb"
)

// SetVarbitLen records the bytes in the varbit field of a header that is being extracted.
func (h *Header) SetVarbitLen(m lane.Mask, bytes *lane.Column) {
	kernel.Copy(h.state.List(m), h.extra, bytes)
}

// VarbitLen sets d to the bytes in the varbit field.
func (h *Header) VarbitLen(m lane.Mask, d *lane.Column) {
	for _, i := range h.state.List(m) {
		d[i] = h.extra[i] * (h.placed >> i & 1)
	}
}

// SkipVarbit sets d to base moved past the varbit field, for the fields that follow it.
func (h *Header) SkipVarbit(m lane.Mask, d, base *lane.Column) {
	for _, i := range h.state.List(m) {
		d[i] = base[i] + h.extra[i]*(h.placed>>i&1)
	}
}

// Varbit returns one placed header's bytes, and the first bit and the bits of its varbit field.
func (h *Header) Varbit(i uint8) (b []byte, off, n uint64) {
	return h.Bytes(i), h.VarbitOff, 8 * h.extra[i]
}

// ReadVarbit gives the varbit field as a number.
func (h *Header) ReadVarbit(m lane.Mask, ifValid bool, words []*lane.Column) {
	for _, word := range words {
		kernel.Fill(h.state.List(m), word, 0)
	}
	if ifValid {
		m &= h.Valid
	}
	for _, i := range h.state.List(m & h.placed) {
		b, off, n := h.Varbit(i)
		for low := uint64(0); low < n; low += 64 {
			take := min(64, n-low)
			words[low/64][i] = limb.Bits(b, off+n-low-take, take)
		}
	}
}

// WriteVarbit gives the varbit field a length and a value.
func (h *Header) WriteVarbit(m lane.Mask, bytes *lane.Column, words []*lane.Column) {
	s := h.state
	h.Write(m, true)
	for _, i := range s.List(m) {
		old, off, was := h.Varbit(i)
		copy(s.temp, old)
		h.extra[i] = bytes[i]
		b, _, n := h.Varbit(i)
		limb.CopyBits(b, off+n, s.temp, off+was, 8*h.Size-off)
		for low := uint64(0); low < n; low += 64 {
			take := min(64, n-low)
			limb.PutBits(b, off+n-low-take, take, words[low/64][i])
		}
	}
	s.Changed |= m
}
