package run

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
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

// ReadVarbit gives the varbit field as a number.
func (h *Header) ReadVarbit(m lane.Mask, ifValid bool, words []*lane.Column) {
	for _, word := range words {
		kernel.Fill(h.state.List(m), word, 0)
	}
	if ifValid {
		m &= h.Valid
	}
	for _, i := range h.state.List(m & h.placed) {
		backend.ReadVarbit(words, i, h.Bytes(i), h.VarbitOff, 8*h.extra[i])
	}
}

// WriteVarbit gives the varbit field a length and a value.
func (h *Header) WriteVarbit(m lane.Mask, bytes *lane.Column, words []*lane.Column) {
	s := h.state
	h.Write(m, true)
	for _, i := range s.List(m) {
		old := s.temp[:copy(s.temp, h.Bytes(i))]
		h.extra[i] = bytes[i]
		backend.WriteVarbit(h.Bytes(i), old, h.VarbitOff, 8*bytes[i], words, i)
	}
	s.Changed |= m
}
