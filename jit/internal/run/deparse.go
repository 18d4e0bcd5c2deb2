package run

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/jit/internal/kernel"
)

// Deparser puts the valid headers before the payload, which it never moves. A packet whose headers
// were extracted in its order, and then only written to, needs nothing done.
type Deparser struct {
	state      *State
	order      []*Header
	Disordered lane.Mask // packets that were not extracted in this order
	reached    uint64    // no header after this many has been extracted in this batch

	present      []*Header
	stays        []bool
	start, bytes lane.Column
}

// NewDeparser adds a deparser to the batch.
func (s *State) NewDeparser(order []*Header) *Deparser {
	d := &Deparser{state: s, order: order, present: make([]*Header, 0, len(order)), stays: make([]bool, len(order))}
	s.Deparsers = append(s.Deparsers, d)
	return d
}

func (d *Deparser) forget(m lane.Mask) {
	if d.Disordered &^= m; m == ^lane.Mask(0) {
		d.reached = 0
	}
}

// Rank returns a header's position in the order, or -1 if it does not stand there exactly once.
func (d *Deparser) Rank(h *Header) int {
	rank := slices.Index(d.order, h)
	if slices.Contains(d.order[rank+1:], h) {
		return -1
	}
	return rank
}

// Extracting is told of each extraction before it happens, with the header's Rank in each deparser.
func (s *State) Extracting(m lane.Mask, ranks []int) {
	for i, d := range s.Deparsers {
		d.extracting(m, ranks[i])
	}
}

func (d *Deparser) extracting(m lane.Mask, rank int) {
	if rank < 0 {
		d.Disordered |= m
		return
	}
	for i := uint64(rank); i < d.reached; i++ {
		d.Disordered |= d.order[i].inFrame & m
	}
	d.reached = max(d.reached, uint64(rank)+1)
}

// Run deparses packets whose payloads start at the given offsets, and leaves them with no headers.
// It returns those for which no frame was large enough or free; they keep their old frame.
func (d *Deparser) Run(m lane.Mask, payload *lane.Column) (failed lane.Mask) {
	s := d.state
	for todo := m & (s.Changed | d.Disordered); todo != 0; {
		// The packets that have the same valid headers as the first are rebuilt together.
		group, first := todo, todo&-todo
		d.present = d.present[:0]
		for _, h := range d.order {
			if h.Valid&first == 0 {
				group &^= h.Valid
			} else {
				group, d.present = group&h.Valid, append(d.present, h)
			}
		}
		failed |= d.rebuild(group, payload)
		todo &^= group
	}
	s.Forget(m)
	return failed
}

func (d *Deparser) rebuild(m lane.Mask, payload *lane.Column) (failed lane.Mask) {
	s := d.state
	s.MinLen, s.Moved = 0, s.Moved|m
	var size uint64
	varies := false
	for _, h := range d.present {
		size, varies = size+h.Size, varies || h.MaxExtra > 0
	}
	slow := m
	if !varies {
		slow = d.measure(m, payload, size)
	}
	for _, i := range s.List(slow) {
		if !d.rebuildOne(i, payload[i]) {
			failed |= 1 << i
		}
	}
	if m &^= slow; m == 0 {
		return failed
	}

	// Every header that must move leaves the frame before any is written back.
	var at uint64
	for k, h := range d.present {
		if d.stays[k] = h.inFrame&m == m && d.liesAt(m, h, at); !d.stays[k] && h.inFrame&m != 0 {
			h.evacuate(h.inFrame & m)
		}
		at += h.Size
	}
	l := s.List(m)
	at = 0
	for k := 0; k < len(d.present); {
		h := d.present[k]
		n, stays := h.Size, d.stays[k]
		for k++; !stays && k < len(d.present) && !d.stays[k] && d.present[k].Off == h.Off+n; k++ {
			n += d.present[k].Size
		}
		if !stays {
			kernel.Move(l, &d.start, at, &s.Own, h.Off, n)
		}
		at += n
	}
	for _, i := range l {
		i &= lane.Last
		s.Data[i], s.Len[i] = d.start[i], d.bytes[i]
	}
	return failed
}

// measure finds where each packet will start and its length, and returns those that will not fit.
func (d *Deparser) measure(m lane.Mask, payload *lane.Column, size uint64) (cramped lane.Mask) {
	s := d.state
	pool := s.Cache.Pool()
	for _, i := range s.List(m) {
		i &= lane.Last
		growth := size - payload[i]
		start, bytes := s.Data[i]-growth, s.Len[i]+growth
		d.start[i], d.bytes[i] = start, bytes
		if int64(growth) > 0 && (start < pool.Start(s.Frames[i]) || bytes > packet.MaxLen) {
			cramped |= 1 << i
		}
	}
	return cramped
}

func (d *Deparser) liesAt(m lane.Mask, h *Header, at uint64) bool {
	base, off := h.base, h.off-at
	var differ uint64
	for _, i := range d.state.List(m) {
		differ |= (base[i&lane.Last] + off) ^ d.start[i&lane.Last]
	}
	return differ == 0
}

// rebuildOne handles a packet with a varbit, or one that outgrows its headroom.
func (d *Deparser) rebuildOne(i uint8, payload uint64) bool {
	s := d.state
	var size uint64
	for _, h := range d.present {
		if h.inFrame>>i&1 != 0 {
			copy(lane.Bytes(s.Own[i]+h.Off, int(h.Size+h.extra[i])), h.Bytes(i))
		}
		size += h.Size + h.extra[i]
	}
	rest := s.Packet(i).Bytes()[payload:]
	p := packet.Packet{Addr: s.Data[i] + payload - size, Len: uint32(size) + uint32(len(rest)), Frame: s.Frames[i]}
	if p.Addr < s.Cache.Pool().Start(p.Frame) || p.Len > packet.MaxLen {
		var ok bool
		if p, ok = s.Cache.New(int(p.Len)); !ok {
			return false
		}
		copy(p.Bytes()[size:], rest)
		s.Cache.Free(s.Frames[i])
	}
	for _, h := range slices.Backward(d.present) {
		n := h.Size + h.extra[i]
		size -= n
		copy(p.Bytes()[size:], lane.Bytes(s.Own[i]+h.Off, int(n)))
	}
	s.Data[i], s.Len[i], s.Frames[i] = p.Addr, uint64(p.Len), p.Frame
	return true
}
