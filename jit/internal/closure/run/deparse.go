package run

import (
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
)

// Deparser puts the valid headers before the payload, which it never moves. A packet whose headers
// were extracted in its order, and then only written to, needs nothing done.
type Deparser struct {
	state      *State
	order      []*Header
	Disordered lane.Mask // packets that were not extracted in this order
	reached    uint64    // no header after this many has been extracted in this batch

	present []*Header
	stays   []bool
}

// NewDeparser adds a deparser to the batch.
func (s *State) NewDeparser(order []*Header) *Deparser {
	d := &Deparser{state: s, order: order, present: make([]*Header, 0, len(order)), stays: make([]bool, len(order))}
	s.Deparsers = append(s.Deparsers, d)
	return d
}

func (d *Deparser) forget(m lane.Mask) {
	d.Disordered &^= m
	if m == ^lane.Mask(0) {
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
	var slow lane.Mask
	for _, h := range d.present {
		size += h.Size
		if h.MaxExtra > 0 {
			slow = m
		}
	}
	for m &^= slow; m != 0; {
		old := payload[bits.TrailingZeros64(m)&lane.Last]
		alike := lane.Equal(payload, m, old)
		slow |= d.grow(alike, size-old)
		m &^= alike
	}
	for ; slow != 0; slow &= slow - 1 {
		if i := uint8(bits.TrailingZeros64(slow)); !d.rebuildOne(i, payload[i]) {
			failed |= 1 << i
		}
	}
	return failed
}

// grow rebuilds packets whose headers are so many bytes longer than before, which may be negative. It
// returns those that it has left, because they have no room.
func (d *Deparser) grow(m lane.Mask, growth uint64) (cramped lane.Mask) {
	s := d.state
	// Every header that must move leaves the frame before any is written back.
	at := -growth
	for k, h := range d.present {
		d.stays[k] = h.inFrame&m == m && h.liesAt(m, at)
		if !d.stays[k] && h.inFrame&m != 0 {
			h.evacuate(h.inFrame & m)
		}
		at += h.Size
	}
	cramped = d.resize(m, growth)
	if cramped == m {
		return cramped
	}
	l := s.List(m &^ cramped)
	at = 0
	for k := 0; k < len(d.present); {
		h := d.present[k]
		n, stays := h.Size, d.stays[k]
		for k++; !stays && k < len(d.present) && !d.stays[k] && d.present[k].Off == h.Off+n; k++ {
			n += d.present[k].Size
		}
		if !stays {
			kernel.Move(l, &s.Data, at, &s.Own, h.Off, n)
		}
		at += n
	}
	return cramped
}

// resize moves the start of each packet that has the room, and returns the others.
func (d *Deparser) resize(m lane.Mask, growth uint64) (cramped lane.Mask) {
	s, pool := d.state, d.state.Cache.Pool()
	c := &s.Columns
	if int64(growth) <= 0 {
		for _, i := range s.List(m) {
			c.Data[i&lane.Last] -= growth
			c.Len[i&lane.Last] += growth
		}
		return 0
	}
	for _, i := range s.List(m) {
		i &= lane.Last
		if data, length := c.Data[i]-growth, c.Len[i]+growth; data >= pool.Start(c.Frames[i]) && length <= packet.MaxLen {
			c.Data[i], c.Len[i] = data, length
		} else {
			cramped |= 1 << i
		}
	}
	return cramped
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
	headers, ok := s.MakeRoom(s.Cache, i, payload, size)
	if !ok {
		return false
	}
	for _, h := range slices.Backward(d.present) {
		n := h.Size + h.extra[i]
		size -= n
		copy(headers[size:], lane.Bytes(s.Own[i]+h.Off, int(n)))
	}
	return true
}
