package run

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/kernel"
)

// Parking moves what a stage needs between a batch and one record for each packet. A record holds
// the masks as bits, then the columns, a word for each header, and the lane's row. Nothing in it is
// an address, so it is good for a copy of the packet too, and for any worker.
type Parking struct {
	state   *State
	masks   []*lane.Mask
	columns []*lane.Column
	word    lane.Column
}

// NewParking returns the parking for a stage that reads these variables.
func (s *State) NewParking(flags []*lane.Mask, columns []*lane.Column) *Parking {
	p := &Parking{state: s, masks: append(flags, &s.Changed), columns: columns}
	for _, d := range s.Deparsers {
		p.masks = append(p.masks, &d.Disordered)
	}
	for i := range s.Headers {
		h := &s.Headers[i]
		p.masks = append(p.masks, &h.Valid, &h.placed, &h.inFrame)
	}
	return p
}

// RecordSize returns the bytes of a record for a stage that reads so many variables.
func RecordSize(slots []Slot, deparsers, vars int) uint64 {
	masks := vars + 1 + deparsers + 3*len(slots)
	return (uint64(8*((masks+63)/64+vars+len(slots)))+rowSize(slots)+spare+63)&^63 | 64
}

// Save writes the records, whose addresses it is given.
func (p *Parking) Save(m lane.Mask, records *lane.Column) {
	s, at := p.state, uint64(0)
	for masks := p.masks; len(masks) > 0; masks, at = masks[min(64, len(masks)):], at+8 {
		p.saveMasks(m, masks[:min(64, len(masks))], records, at)
	}
	for _, c := range p.columns {
		kernel.Put(s.List(m), records, at, c)
		at += 8
	}
	row := at + 8*uint64(len(s.Headers))
	for k := range s.Headers {
		h := &s.Headers[k]
		if h.placed&m != 0 {
			base, off := h.base, h.off
			for _, i := range s.List(h.placed & m) {
				i &= lane.Last
				*lane.Word(records[i] + at) = uint64(uint32(base[i]+off-s.Data[i])) | h.extra[i]<<32
			}
		}
		if own := h.placed &^ h.inFrame & m; own != 0 {
			kernel.Move(s.List(own), records, row+h.Off, &s.Own, h.Off, h.Size+h.MaxExtra)
		}
		at += 8
	}
}

func (p *Parking) saveMasks(m lane.Mask, masks []*lane.Mask, records *lane.Column, at uint64) {
	l := p.state.List(m)
	var common uint64
	for bit, mask := range masks {
		if *mask&m == m {
			common |= 1 << bit
		}
	}
	kernel.Fill(l, &p.word, common)
	for bit, mask := range masks {
		if some := *mask & m; some != 0 && some != m {
			for _, i := range l {
				p.word[i&lane.Last] |= some >> (i & lane.Last) & 1 << (bit & 63)
			}
		}
	}
	kernel.Put(l, records, at, &p.word)
}

// Restore reads the records of packets that have just been loaded.
func (p *Parking) Restore(m lane.Mask, records *lane.Column) {
	s, at := p.state, uint64(0)
	for masks := p.masks; len(masks) > 0; masks, at = masks[min(64, len(masks)):], at+8 {
		p.restoreMasks(m, masks[:min(64, len(masks))], records, at)
	}
	for _, c := range p.columns {
		kernel.Param(s.List(m), c, records, at)
		at += 8
	}
	for _, d := range s.Deparsers {
		d.reached = len(d.order)
	}
	row := at + 8*uint64(len(s.Headers))
	for k := range s.Headers {
		h := &s.Headers[k]
		if h.base, h.off = h.where, 0; h.placed != 0 {
			where, extra := h.where, h.extra
			for _, i := range s.List(h.placed) {
				i &= lane.Last
				word := *lane.Word(records[i] + at)
				where[i], extra[i] = s.Data[i]+uint64(uint32(word)), word>>32
			}
		}
		if own := h.placed &^ h.inFrame; own != 0 {
			kernel.Move(s.List(own), &s.Own, h.Off, records, row+h.Off, h.Size+h.MaxExtra)
			h.placeInRow(own)
		}
		at += 8
	}
}

func (p *Parking) restoreMasks(m lane.Mask, masks []*lane.Mask, records *lane.Column, at uint64) {
	l := p.state.List(m)
	some, all := uint64(0), ^uint64(0)
	for _, i := range l {
		word := *lane.Word(records[i&lane.Last] + at)
		some, all = some|word, all&word
	}
	for bit, mask := range masks {
		switch one := uint64(1) << bit; {
		case all&one != 0:
			*mask = m
		case some&one == 0:
			*mask = 0
		default:
			*mask = kernel.WithinRecord(l, m, records, at, one, one, 0)
		}
	}
}
