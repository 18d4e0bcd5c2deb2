package memif

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

const ethernetHeader = 14

// countFree reads the peer's index, which costs a line from its core.
func (q *queue) countFree() {
	q.free = int(loadIndex(q.peers) + q.lead() - q.next)
	if q.free > int(q.size) {
		q.free = 0
		q.fail(errOverrun)
	}
}

// room returns how many packets fit, if none is longer than the longest so far.
func (q *queue) room() int {
	if q.free-q.reserved < lane.Width*q.widest {
		q.countFree()
	}
	return max(0, q.free-q.reserved) / q.widest
}

// emptyBuffer describes the buffer to fill for an entry.
func (q *queue) emptyBuffer(i uint16) descriptor {
	if q.client {
		return q.ownBuffer(i)
	}
	return *q.entry(i)
}

// put copies the packets of e.unsent into the ring, and takes each off that list when it is dealt with.
func (q *queue) put(e *endpoint, lost func(packet.Packet, drop.Reason)) {
	if q.free < len(e.unsent) {
		q.countFree()
	}
	for len(e.unsent) > 0 && !q.broken.Load() {
		n := q.putSmall(e, e.unsent[:min(len(e.unsent), q.free, len(e.buffers))])
		if n == 0 {
			n = 1
			if why, ok := q.putChain(e.unsent[0].Bytes()); !ok {
				lost(e.unsent[0], why)
			}
		}
		e.unsent = e.unsent[n:]
	}
	storeIndex(q.own, q.next)
}

// putSmall puts packets for as long as each fits one buffer.
func (q *queue) putSmall(e *endpoint, pkts []packet.Packet) int {
	n := 0
	for ; n < len(pkts); n++ {
		at, size := q.next+uint16(n), pkts[n].Len
		d := q.emptyBuffer(at)
		space, ok := q.buffer(d)
		if !ok || size > d.length || size < ethernetHeader {
			break
		}
		d.flags, d.length = 0, size
		*q.entry(at), e.buffers[n] = d, address(space)
	}
	claimLines(e.buffers[:n])
	for i, p := range pkts[:n] {
		move(e.buffers[i], p.Addr, p.Len)
	}
	q.advance(n)
	return n
}

// putChain puts any one packet, or else changes no descriptor.
func (q *queue) putChain(data []byte) (why drop.Reason, ok bool) {
	if len(data) < ethernetHeader {
		return drop.TooShort, false
	}
	q.countFree()
	entries := 0
	for space := 0; space < len(data); entries++ {
		switch entries {
		case int(q.size) - q.reserved:
			return drop.TooLong, false
		case q.free:
			return drop.QueueFull, false
		}
		space += int(q.emptyBuffer(q.next + uint16(entries)).length)
	}
	q.widest = max(q.widest, entries)
	for i := range uint16(entries) {
		d := q.emptyBuffer(q.next + i)
		space, ok := q.buffer(d)
		if !ok {
			q.fail(errOutside)
			return drop.LinkDown, false
		}
		d.flags, d.length = hasNext, uint32(copy(space, data))
		if int(i) == entries-1 {
			d.flags = 0
		}
		*q.entry(q.next + i), data = d, data[d.length:]
	}
	q.advance(entries)
	return 0, true
}

func (q *queue) advance(entries int) {
	q.next, q.free, q.filled = q.next+uint16(entries), q.free-entries, q.filled+uint64(entries)
}

var one = binary.NativeEndian.AppendUint64(nil, 1)

// wakePeer rings the peer's bell, unless it polls.
func (q *queue) wakePeer() {
	if loadIndex(&q.header.flags)&polling == 0 {
		_, _ = unix.Write(q.bell, one) // fails only if it is ringing already
	}
}
