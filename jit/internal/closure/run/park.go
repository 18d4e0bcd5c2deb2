package run

import (
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
)

const (
	offsetBits     = 16 // no packet is longer
	offsetsPerWord = 64 / offsetBits
	// With more masks than this that divide a batch, turning the whole matrix of bits is cheaper.
	fewMasks = 3
)

// Parking moves what a stage needs between a batch and one record for each packet. A record holds
// the masks as bits, each header's offset in the packet, the columns, and the lane's row. Nothing in
// it is an address, so it is good for a copy of the packet too, and for any worker.
//
// Packets mostly agree on their masks and offsets, and then a word of them costs one pass.
type Parking struct {
	state   *State
	masks   [][]*lane.Mask // by word
	headers [][]*Header    // by word
	columns []*lane.Column
	row     uint64 // where the row starts
	word    lane.Column
}

// NewParking returns the parking for a stage that reads these variables.
func (s *State) NewParking(flags []*lane.Mask, columns []*lane.Column) *Parking {
	masks, headers := append(flags, &s.Changed), []*Header(nil)
	for _, d := range s.Deparsers {
		masks = append(masks, &d.Disordered)
	}
	for i := range s.Headers {
		h := &s.Headers[i]
		masks, headers = append(masks, h.masks()...), append(headers, h)
		if h.MaxExtra > 0 {
			columns = append(columns, h.extra)
		}
	}
	p := &Parking{
		state: s, columns: columns,
		masks: slices.Collect(slices.Chunk(masks, 64)), headers: slices.Collect(slices.Chunk(headers, offsetsPerWord)),
	}
	p.row = 8 * uint64(len(p.masks)+len(p.headers)+len(columns))
	return p
}

// RecordSize returns enough bytes for the record of a stage that reads so many variables.
func RecordSize(slots []Slot, deparsers, vars int) uint64 {
	words := (vars+1+deparsers+3*len(slots)+63)/64 + (len(slots)+offsetsPerWord-1)/offsetsPerWord + vars
	for _, slot := range slots {
		words += int(min(slot.MaxExtra, 1))
	}
	return (8*uint64(words)+rowSize(slots)+8+63)&^63 | 64
}

// Save writes the records, whose addresses it is given.
func (p *Parking) Save(m lane.Mask, records *lane.Column) {
	s, at := p.state, uint64(0)
	for _, masks := range p.masks {
		p.saveMasks(m, masks, records, at)
		at += 8
	}
	for _, headers := range p.headers {
		p.saveHeaders(m, headers, records, at)
		at += 8
	}
	for _, c := range p.columns {
		kernel.Put(s.List(m), records, at, c)
		at += 8
	}
}

func (p *Parking) saveMasks(m lane.Mask, masks []*lane.Mask, records *lane.Column, at uint64) {
	var common, mixed uint64
	for bit, mask := range masks {
		if some := *mask & m; some == m {
			common |= 1 << bit
		} else if some != 0 {
			mixed |= 1 << bit
		}
	}
	l := p.state.List(m)
	if mixed == 0 {
		kernel.PutConst(l, records, at, common)
		return
	}
	if bits.OnesCount64(mixed) > fewMasks {
		for bit, mask := range masks {
			p.word[bit] = *mask
		}
		transpose(&p.word)
	} else {
		for kernel.Fill(l, &p.word, common); mixed != 0; mixed &= mixed - 1 {
			mask, bit := *masks[bits.TrailingZeros64(mixed)], mixed&-mixed
			for _, i := range l {
				p.word[i&lane.Last] |= -(mask >> (i & lane.Last) & 1) & bit
			}
		}
	}
	kernel.Put(l, records, at, &p.word)
}

func (p *Parking) saveHeaders(m lane.Mask, headers []*Header, records *lane.Column, at uint64) {
	s := p.state
	var common uint64
	for k, h := range headers {
		if h.inFrame&m != 0 && h.base == &s.Data {
			common |= h.off << (offsetBits * k)
		}
	}
	kernel.PutConst(s.List(m), records, at, common)
	for k, h := range headers {
		if some := h.inFrame & m; some != 0 && h.base != &s.Data {
			for _, i := range s.List(some) {
				*lane.Word(records[i] + at) |= (h.base[i] + h.off - s.Data[i]) << (offsetBits * k)
			}
		}
		if own := h.placed &^ h.inFrame & m; own != 0 {
			kernel.Move(s.List(own), records, p.row+h.Off, &s.Own, h.Off, h.Size+h.MaxExtra)
		}
	}
}

// Restore reads the records of packets that have just been loaded.
func (p *Parking) Restore(m lane.Mask, records *lane.Column) {
	s, at := p.state, uint64(0)
	for _, masks := range p.masks {
		p.restoreMasks(m, masks, records, at)
		at += 8
	}
	for _, headers := range p.headers {
		p.restoreHeaders(headers, records, at)
		at += 8
	}
	for _, c := range p.columns {
		kernel.Param(s.List(m), c, records, at)
		at += 8
	}
	for _, d := range s.Deparsers {
		d.reached = uint64(len(d.order))
	}
}

// agreement returns the bits that a word of the records has in all of them, and those in which they differ.
func agreement(l lane.List, records *lane.Column, at uint64) (common, mixed uint64) {
	some, all := uint64(0), ^uint64(0)
	for _, i := range l {
		word := *lane.Word(records[i&lane.Last] + at)
		some, all = some|word, all&word
	}
	return all, some &^ all
}

func (p *Parking) restoreMasks(m lane.Mask, masks []*lane.Mask, records *lane.Column, at uint64) {
	l := p.state.List(m)
	common, mixed := agreement(l, records, at)
	if bits.OnesCount64(mixed) > fewMasks {
		kernel.Param(l, &p.word, records, at)
		transpose(&p.word)
		for bit, mask := range masks {
			*mask = p.word[bit] & m
		}
		return
	}
	for bit, mask := range masks {
		*mask = -(common >> bit & 1) & m
		if mixed>>bit&1 != 0 {
			*mask = kernel.WithinRecord(l, m, records, at, 1<<bit, 1<<bit, 0)
		}
	}
}

func (p *Parking) restoreHeaders(headers []*Header, records *lane.Column, at uint64) {
	s := p.state
	var common, mixed uint64
	var inFrame lane.Mask
	for _, h := range headers {
		inFrame |= h.inFrame
	}
	if inFrame != 0 {
		common, mixed = agreement(s.List(inFrame), records, at)
	}
	for k, h := range headers {
		own, shift := h.placed&^h.inFrame, offsetBits*k
		h.base, h.off, h.placed = &s.Data, uint64(uint16(common>>shift)), h.inFrame
		if uint16(mixed>>shift) != 0 {
			h.base, h.off = h.where, 0
			for _, i := range s.List(h.inFrame) {
				h.where[i] = s.Data[i] + uint64(uint16(*lane.Word(records[i] + at)>>shift))
			}
		}
		if own != 0 {
			kernel.Move(s.List(own), &s.Own, h.Off, records, p.row+h.Off, h.Size+h.MaxExtra)
			h.placeInRow(own)
		}
	}
}

// transpose exchanges bit j of word i with bit i of word j, by swapping ever smaller blocks.
func transpose(w *lane.Column) {
	for n, low := 32, uint64(1<<32-1); n > 0; n, low = n/2, low^low<<(n/2) {
		for i := 0; i < lane.Width; i = (i + n + 1) &^ n {
			differ := (w[i]>>(n&63) ^ w[(i+n)&lane.Last]) & low
			w[i] ^= differ << (n & 63)
			w[(i+n)&lane.Last] ^= differ
		}
	}
}
