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

// ringSize is the room that a port reports, as a NIC's transmit ring would.
const ringSize = 2048

// Port loops over a list of packets, and is a sink. It serves one worker, on its owner's goroutine.
type Port struct {
	Received, Sent uint64
	// CopyLimit, if not 0, is the most bytes of a packet that are copied. The packet keeps its length.
	CopyLimit uint32
	// Observe, if not nil, sees each transmitted packet.
	Observe func(data []byte)

	list         traffic.List
	next, offset int // the next packet, and where its bytes start
	due          int // packets that have arrived and not been received
}

// Ports is the ports of one switch or baseline, by number.
type Ports map[uint32]*Port

// New returns a port for each ingress port of the packets, and for each of the other numbers.
func New(packets traffic.Set, others []uint32) Ports {
	ports := Ports{}
	for _, number := range slices.Concat(packets.Ports(), others) {
		ports[number] = &Port{}
	}
	ports.Load(packets)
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
func (p *Port) Receive(c *packet.Cache, dst []packet.Packet) int {
	if p.due == 0 {
		return 0
	}
	frames, pool := c.Take(min(len(dst), p.due, packet.CacheSize/2)), c.Pool()
	lengths, data, next, offset := p.list.Lengths, p.list.Data, p.next, p.offset
	limit := p.CopyLimit - 1 // 0 wraps to no limit
	n := 0
	for ; n < len(frames) && lengths[next] <= packet.SmallMax; n++ {
		length := lengths[next]
		addr := pool.Start(frames[n]) + packet.Headroom
		dst[n] = packet.Packet{Addr: addr, Len: length, Frame: frames[n]}
		copied := length
		if copied > limit {
			copied = limit + 1
		}
		copy(lane.Bytes(addr, int(copied)), data[offset:])
		next, offset = next+1, offset+int(length)
		if next == len(lengths) {
			next, offset = 0, 0
		}
	}
	p.next, p.offset = next, offset
	if n < len(frames) {
		n += p.receiveRest(c, frames[n:], dst[n:])
	}
	p.due -= n
	p.Received += uint64(n)
	return n
}

// receiveRest fills a batch that holds packets too long for the small frames that were taken.
func (p *Port) receiveRest(c *packet.Cache, unused []packet.Frame, dst []packet.Packet) int {
	for i, f := range unused {
		dst[i].Frame = f
	}
	c.FreeAll(dst[:len(unused)])
	for n := range len(unused) {
		length := int(p.list.Lengths[p.next])
		var ok bool
		if dst[n], ok = c.From(p.list.Data[p.offset:][:length]); !ok {
			return n
		}
		p.next, p.offset = p.next+1, p.offset+length
		if p.next == len(p.list.Lengths) {
			p.next, p.offset = 0, 0
		}
	}
	return len(unused)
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
func (p *Port) Service(*packet.Cache) bool { return p.due > 0 }

// PollFDs implements packet.Endpoint.
func (p *Port) PollFDs(fds []unix.PollFd) []unix.PollFd { return fds }
