// Package run holds what a batch of packets has while closures work on it: where each packet and
// each of its headers lies. One worker owns a State. Nothing here allocates once it is made.
package run

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
)

// spare is the bytes after a row that a kernel may read, and write back unchanged.
const spare = 32

// State is a batch of packets.
type State struct {
	backend.Packets
	Own    lane.Column // the address of each lane's row, which holds its headers outside the frame
	MinLen uint64      // no packet is shorter, which lets one comparison stand for a batch's length check

	Headers   []Header
	Deparsers []*Deparser
	Changed   lane.Mask // packets whose headers are no longer what lies before the payload
	Cache     *packet.Cache

	backend.Lister

	zeros  lane.Column // the address of as many zero bytes as any header has
	memory []byte      // keeps the rows and the zeros alive
	temp   []byte      // room for any header
}

func rowSize(slots []Slot) (size uint64) {
	for _, slot := range slots {
		size = max(size, slot.Off+slot.Size+slot.MaxExtra)
	}
	return size
}

// NewState returns a batch whose headers have the given slots.
func NewState(slots []Slot, cache *packet.Cache) *State {
	s := &State{Headers: make([]Header, len(slots)), Cache: cache}
	var largest uint64
	columns := make([]lane.Column, 2*len(slots))
	for i, slot := range slots {
		s.Headers[i] = Header{Slot: slot, state: s, where: &columns[2*i], extra: &columns[2*i+1]}
		largest = max(largest, slot.Size+slot.MaxExtra)
	}
	stride := (rowSize(slots)+spare+63)&^63 | 64 // an odd number of cache lines uses every cache set
	s.memory, s.temp = make([]byte, 64+lane.Width*stride+largest+spare), make([]byte, largest+spare)
	first := (lane.Address(&s.memory[0]) + 63) &^ 63
	for i := range uint64(lane.Width) {
		s.Own[i], s.zeros[i] = first+i*stride, first+lane.Width*stride
	}
	return s
}

// Load puts packets in the first lanes, with no headers.
func (s *State) Load(pkts []packet.Packet) lane.Mask {
	s.MinLen, s.Moved = uint64(s.Set(pkts)), 0
	s.Forget(^lane.Mask(0))
	return lane.First(len(pkts))
}

// Forget leaves the packets with no headers.
func (s *State) Forget(m lane.Mask) {
	for i := range s.Headers {
		h := &s.Headers[i]
		h.Valid, h.placed, h.inFrame = h.Valid&^m, h.placed&^m, h.inFrame&^m
	}
	s.Changed &^= m
	for _, d := range s.Deparsers {
		d.forget(m)
	}
}

// Truncate gives packets a length that is no greater than before.
func (s *State) Truncate(m lane.Mask, length *lane.Column) {
	kernel.Copy(s.List(m), &s.Len, length)
	s.MinLen, s.Moved = 0, s.Moved|m
}
