package run

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
)

// Slot is a header's place in a row.
type Slot struct {
	Off, Size uint64
	MaxExtra  uint64 // the most bytes in its varbit field
	VarbitOff uint64 // the bits before that field
}

// Header is one header of every packet of a batch. For each packet it lies in the frame, where it
// was extracted, or in its slot of the lane's row, or nowhere yet. One that lies nowhere reads as 0,
// so it never shows another packet's bytes. A valid header always lies somewhere.
type Header struct {
	Slot
	Valid           lane.Mask
	placed, inFrame lane.Mask

	// A placed header is at base[i]+off. While all packets agree, base is the State's Data or Own,
	// and placing it costs nothing for each packet. Otherwise base is where.
	base  *lane.Column
	off   uint64
	where *lane.Column
	extra *lane.Column // bytes in the varbit field; good where placed
	state *State
}

func (h *Header) masks() []*lane.Mask { return []*lane.Mask{&h.Valid, &h.placed, &h.inFrame} }

// spread gives each placed packet its own address in where.
func (h *Header) spread() {
	if h.base != h.where && h.placed != 0 {
		kernel.Offset(h.state.List(h.placed), h.where, h.base, h.off)
	}
	h.base, h.off = h.where, 0
}

func (h *Header) place(m lane.Mask, base *lane.Column, off uint64) {
	if h.placed&^m == 0 {
		h.base, h.off = base, off
	} else if h.base != base || h.off != off {
		h.spread()
		kernel.Offset(h.state.List(m), h.where, base, off)
	}
	h.placed |= m
}

// placeInRow moves the header to its slot, without its bytes.
func (h *Header) placeInRow(m lane.Mask) {
	h.place(m, &h.state.Own, h.Off)
	h.inFrame &^= m
}

// Extract makes the header valid at the same offset in every packet.
func (h *Header) Extract(m lane.Mask, off uint64) {
	h.place(m, &h.state.Data, off)
	h.Valid, h.inFrame = h.Valid|m, h.inFrame|m
}

// ExtractAt makes the header valid at an offset of each packet's own.
func (h *Header) ExtractAt(m lane.Mask, off *lane.Column) {
	h.spread()
	kernel.Add(h.state.List(m), h.where, &h.state.Data, off, ^uint64(0))
	h.Valid, h.inFrame, h.placed = h.Valid|m, h.inFrame|m, h.placed|m
}

// liesAt reports whether a header that is in the frame has that offset in all the packets.
func (h *Header) liesAt(m lane.Mask, off uint64) bool {
	s := h.state
	if h.base == &s.Data {
		return h.off == off
	}
	var differ uint64
	for _, i := range s.List(m) {
		differ |= (h.base[i&lane.Last] + h.off) ^ (s.Data[i&lane.Last] + off)
	}
	return differ == 0
}

// Read returns where the header can be read: base[i]+off. It may use temp to say so.
func (h *Header) Read(m lane.Mask, ifValid bool, temp *lane.Column) (base *lane.Column, off uint64) {
	there := h.placed
	if ifValid {
		there = h.Valid
	}
	switch s := h.state; m & there {
	case m:
		return h.base, h.off
	case 0:
		return &s.zeros, 0
	default:
		*temp = s.zeros
		kernel.Offset(s.List(m&there), temp, h.base, h.off)
		return temp, 0
	}
}

// Write returns where the header can be written. With keepFrame, that is outside the frame.
func (h *Header) Write(m lane.Mask, keepFrame bool) (base *lane.Column, off uint64) {
	if keepFrame && m&h.inFrame != 0 {
		h.evacuate(m & h.inFrame)
	}
	if nowhere := m &^ h.placed; nowhere != 0 {
		h.Initialize(nowhere, &h.state.zeros)
	}
	return h.base, h.off
}

// Initialize puts the header in its slot, with the fixed fields that from points to. A varbit field
// keeps its length and becomes 0.
func (h *Header) Initialize(m lane.Mask, from *lane.Column) {
	s := h.state
	kernel.Move(s.List(m), &s.Own, h.Off, from, 0, h.Size)
	if h.MaxExtra > 0 {
		for _, i := range s.List(m) {
			h.extra[i] *= h.placed >> i & 1
			clear(lane.Bytes(s.Own[i]+h.Off+h.Size, int(h.extra[i])))
		}
	}
	h.placeInRow(m)
}

// SetValid makes a placed header valid.
func (h *Header) SetValid(m lane.Mask) {
	h.state.Changed |= m &^ h.Valid
	h.Valid |= m
}

// SetInvalid makes the header invalid. Its fields stay readable.
func (h *Header) SetInvalid(m lane.Mask) {
	h.state.Changed |= m & h.Valid
	h.Valid &^= m
}

// evacuate moves the header out of the frame, with its bytes.
func (h *Header) evacuate(m lane.Mask) {
	h.copyToRow(m, h)
	h.state.Changed |= m
}

// CopyFrom makes the header a valid copy of src, which is placed and has the same layout.
func (h *Header) CopyFrom(m lane.Mask, src *Header) {
	if src != h {
		h.copyToRow(m, src)
		h.state.Changed |= m
	}
	h.Valid |= m
}

func (h *Header) copyToRow(m lane.Mask, src *Header) {
	s := h.state
	if h.MaxExtra == 0 {
		kernel.Move(s.List(m), &s.Own, h.Off, src.base, src.off, h.Size)
	} else {
		for _, i := range s.List(m) {
			h.extra[i] = uint64(copy(lane.Bytes(s.Own[i]+h.Off, int(h.Size+h.MaxExtra)), src.Bytes(i))) - h.Size
		}
	}
	h.placeInRow(m)
}

// Bytes returns one packet's header, which is placed.
func (h *Header) Bytes(i uint8) []byte {
	return lane.Bytes(h.base[i]+h.off, int(h.Size+h.extra[i]))
}

// Swap exchanges two headers of one layout, with their validity.
func (h *Header) Swap(m lane.Mask, other *Header) {
	m &= h.placed | other.placed
	if m == 0 {
		return
	}
	s := h.state
	h.Write(m, true)
	other.Write(m, true)
	for _, i := range s.List(m) {
		n := copy(s.temp, h.Bytes(i))
		h.extra[i], other.extra[i] = other.extra[i], h.extra[i]
		copy(h.Bytes(i), lane.Bytes(s.Own[i]+other.Off, int(h.Size+h.extra[i])))
		copy(other.Bytes(i), s.temp[:n])
	}
	differ := (h.Valid ^ other.Valid) & m
	h.Valid, other.Valid = h.Valid^differ, other.Valid^differ
	s.Changed |= m
}

// IsValid reports whether the header is valid in one packet.
func (h *Header) IsValid(i uint8) bool { return h.Valid>>i&1 != 0 }
