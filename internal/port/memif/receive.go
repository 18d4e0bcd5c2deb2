package memif

import (
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
)

// waiting returns how many entries the peer has filled.
func (q *queue) waiting() int {
	n := loadIndex(q.peers) - q.next
	if n > q.size {
		q.fail(errOverrun)
		return 0
	}
	return int(n)
}

// take copies packets out of the shared memory, so that the peer cannot change one under the program.
// They go to the end of e.taken, which has room for them.
func (q *queue) take(e *endpoint, c *packet.Cache) {
	waiting := q.waiting()
	if waiting == 0 {
		return
	}
	at, end := q.next, q.next+uint16(waiting)
	for at != end && len(e.taken) < cap(e.taken) && !q.broken.Load() {
		if n := q.takeSmall(e, c, at, int(end-at)); n > 0 {
			at += uint16(n)
		} else {
			at = q.takeChain(e, c, at, end)
		}
	}
	q.giveBack(at)
}

// takeSmall takes packets for as long as each has one buffer and fits a small frame.
func (q *queue) takeSmall(e *endpoint, c *packet.Cache, at uint16, waiting int) int {
	first := len(e.taken)
	frames := c.Take(min(waiting, cap(e.taken)-first, len(e.buffers)))
	// The frames are in e.taken before the shared memory is touched, so that a fault loses none.
	e.taken = e.taken[:first+len(frames)]
	pkts, pool := e.taken[first:], c.Pool()
	for i, f := range frames {
		pkts[i] = packet.Packet{Addr: pool.Start(f) + packet.Headroom, Frame: f}
	}
	n := 0
	for ; n < len(pkts); n++ {
		d := *q.entry(at + uint16(n))
		data, ok := q.buffer(d)
		if !ok || d.flags&hasNext != 0 || d.length-1 >= packet.SmallMax {
			break
		}
		pkts[n].Len, e.buffers[n] = d.length, address(data)
	}
	for i, p := range pkts[:n] {
		move(p.Addr, e.buffers[i], p.Len)
	}
	c.FreeAll(pkts[n:])
	e.taken = e.taken[:first+n]
	return n
}

// takeChain takes any one packet, and returns the entry after it.
func (q *queue) takeChain(e *endpoint, c *packet.Cache, at, end uint16) uint16 {
	size := 0
	for more := true; more; at++ {
		if at == end {
			q.fail(errEndless)
			return at
		}
		d := *q.entry(at)
		data, ok := q.buffer(d)
		if !ok {
			q.fail(errOutside)
			return at
		}
		copy(e.whole[min(size, len(e.whole)):], data)
		size, more = size+len(data), d.flags&hasNext != 0
		q.entry(at).flags = 0 // DPDK sets the flag and never clears it
	}
	if size > packet.MaxLen {
		e.lost.Add(loss.TooLong, 1)
	} else if p, ok := c.From(e.whole[:size]); ok {
		e.taken = append(e.taken, p)
	} else {
		e.lost.Add(loss.NoBuffer, 1)
	}
	return at
}

// giveBack lets the peer fill the entries up to that one again.
func (q *queue) giveBack(to uint16) {
	if q.client {
		for i := q.next; i != to; i++ {
			*q.entry(i) = q.ownBuffer(i)
		}
	}
	q.next = to
	storeIndex(q.own, to+q.lead())
}
