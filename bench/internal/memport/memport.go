// Package memport is the ports of a benchmark in memory. They stand where NICs would: each received
// packet is copied into a fresh frame, and each transmitted one is counted and freed. The switch
// and the hand-written baselines use the very same ones.
package memport

import (
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

const (
	// ringSize is the room that a port reports, as a NIC's transmit ring would.
	ringSize    = 2048
	shortPacket = 256
)

// block is in the largest pieces that the compiler copies without a call.
type block [traffic.Slack / 16][16]byte

// Port loops over a list of packets, and is a sink. It serves one worker, on its owner's goroutine.
type Port struct {
	Received, Sent uint64
	// Unwritten makes each of a list of short packets that much longer, with whatever its frame holds.
	Unwritten uint32
	// Observe, if not nil, sees each transmitted packet.
	Observe func(data []byte)

	list         traffic.List
	next, offset int // the next packet, and where its bytes start
	due          int // packets that have arrived and not been received
}

// Ports is the ports of one switch or baseline, by number.
type Ports map[uint32]*Port

// New returns ports with those numbers, and no packets yet.
func New(numbers []uint32) Ports {
	ports := Ports{}
	for _, number := range numbers {
		ports[number] = &Port{}
	}
	return ports
}

// Load replaces the packets that the ports loop over.
func (ps Ports) Load(packets traffic.Set) {
	for number, p := range ps {
		p.list, p.next, p.offset, p.due = traffic.List{}, 0, 0, 0
		if list := packets[number]; list != nil {
			p.list = *list
		}
	}
}

// Numbers returns the ports' numbers in rising order.
func (ps Ports) Numbers() []uint32 { return slices.Sorted(maps.Keys(ps)) }

// Offer lets about n more packets arrive, shared among the ports as their lists are, and returns
// how many exactly.
func (ps Ports) Offer(n int) (offered int) {
	total := 0
	for _, p := range ps {
		total += len(p.list.Lengths)
	}
	for _, p := range ps {
		share := (n*len(p.list.Lengths) + total - 1) / total
		p.due += share
		offered += share
	}
	return offered
}

// OfferRest lets the packets arrive that complete each port's current loop, or a whole loop if
// whole is true and none has begun.
func (ps Ports) OfferRest(whole bool) {
	for _, p := range ps {
		if p.next > 0 || whole {
			p.due = len(p.list.Lengths) - p.next
		}
	}
}

// Pending reports whether packets have arrived that were not yet received.
func (ps Ports) Pending() bool {
	for _, p := range ps {
		if p.due > 0 {
			return true
		}
	}
	return false
}

// Info implements packet.Port.
func (p *Port) Info() packet.PortInfo {
	return packet.PortInfo{Name: "bench", Mode: "memory", Queues: 1, Up: true}
}

// Attach implements packet.Port.
func (p *Port) Attach(packet.Attachment) ([]packet.Endpoint, error) {
	return []packet.Endpoint{p}, nil
}

// Close implements packet.Port.
func (p *Port) Close() error { return nil }

// Receive implements packet.Endpoint.
func (p *Port) Receive(c *packet.Cache, dst []packet.Packet) (n int) {
	if p.due == 0 {
		return 0
	}
	dst = dst[:min(len(dst), p.due, packet.CacheSize/2)]
	for n < len(dst) {
		run := dst[n:min(len(dst), n+len(p.list.Lengths)-p.next)]
		var got int
		if p.list.Longest <= shortPacket {
			got = p.receiveShort(c, run)
		} else {
			got = p.receiveAny(c, run)
		}
		p.next += got
		if p.next == len(p.list.Lengths) {
			p.next, p.offset = 0, 0
		}
		n += got
		if got < len(run) {
			break
		}
	}
	p.due -= n
	p.Received += uint64(n)
	return n
}

// receiveShort copies whole blocks and calls nothing. Whatever the ports cost is added to both
// sides of a comparison, and would flatter the slower one.
func (p *Port) receiveShort(c *packet.Cache, dst []packet.Packet) int {
	frames, pool := c.Take(len(dst)), c.Pool()
	lengths := p.list.Lengths[p.next:][:len(frames)]
	dst = dst[:len(frames)]
	start := lane.Address(&p.list.Data[:1][0])
	from, unwritten := start+uint64(p.offset), p.Unwritten
	for i, f := range frames {
		to, length := pool.Start(f)+packet.Headroom, uint64(lengths[i])
		dst[i] = packet.Packet{Addr: to, Len: uint32(length) + unwritten, Frame: f}
		for at := uint64(0); at < length; at += traffic.Slack {
			a, b := (*block)(lane.Pointer(to+at)), (*block)(lane.Pointer(from+at))
			a[0] = b[0]
			a[1] = b[1]
			a[2] = b[2]
			a[3] = b[3]
		}
		from += length
	}
	p.offset = int(from - start)
	return len(frames)
}

func (p *Port) receiveAny(c *packet.Cache, dst []packet.Packet) int {
	for i := range dst {
		length := int(p.list.Lengths[p.next+i])
		var ok bool
		dst[i], ok = c.From(p.list.Data[p.offset:][:length])
		if !ok {
			return i
		}
		p.offset += length
	}
	return len(dst)
}

// Room implements packet.Endpoint.
func (p *Port) Room(*packet.Cache) int { return ringSize }

// Transmit implements packet.Endpoint.
func (p *Port) Transmit(c *packet.Cache, pkts []packet.Packet, _ func(packet.Packet, drop.Reason)) {
	if p.Observe != nil {
		for _, pkt := range pkts {
			p.Observe(pkt.Bytes())
		}
	}
	p.Sent += uint64(len(pkts))
	c.FreeAll(pkts)
}

// Service implements packet.Endpoint.
func (p *Port) Service(*packet.Cache) bool { return false }

// PollFDs implements packet.Endpoint.
func (p *Port) PollFDs(fds []unix.PollFd) []unix.PollFd { return fds }

// Next fills dst with the next packets of the loop, whether or not they were offered.
func (p *Port) Next(c *packet.Cache, dst []packet.Packet) int {
	p.due = len(dst)
	return p.Receive(c, dst)
}
