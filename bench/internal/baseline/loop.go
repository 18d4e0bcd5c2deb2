// Package baseline holds, for each workload, Go written by hand for that one program: what the
// compiled program is measured against. Each works on a batch in steps, so that cache misses
// overlap, and gives the same packets as its P4 program, malformed ones included. None can change
// its entries while it runs, and each uses only ports below MaxPorts.
package baseline

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// MaxPorts bounds port numbers. Port 0 stands for a drop.
const MaxPorts = 8

const dropPort = 0

// Forwarder is a hand-written program. It forwards a batch that arrived at port in. It hands every packet to out.
type Forwarder interface {
	Forward(in uint8, pkts []packet.Packet, out *Loop)
}

// Loop is the worker of a baseline: it receives, runs the program and transmits.
type Loop struct {
	Dropped uint64

	program   Forwarder
	cache     *packet.Cache
	numbers   []uint8
	endpoints [MaxPorts]packet.Endpoint
	lost      func(packet.Packet, drop.Reason)
	batch     [lane.Width]packet.Packet
	counts    [MaxPorts]uint8
	leaving   [MaxPorts][lane.Width]packet.Packet // a packet goes to a port at most once
}

// NewLoop returns a loop with no port.
func NewLoop(p Forwarder, cache *packet.Cache) *Loop {
	l := &Loop{program: p, cache: cache}
	l.lost = func(packet.Packet, drop.Reason) { l.Dropped++ }
	return l
}

// AddPort gives the loop a port, whose number is from 1 to MaxPorts-1.
func (l *Loop) AddPort(number uint8, e packet.Endpoint) {
	l.numbers = append(l.numbers, number)
	l.endpoints[number] = e
}

// Step forwards one batch from each port, and reports whether any had one.
func (l *Loop) Step() (busy bool) {
	for _, in := range l.numbers {
		e := l.endpoints[in]
		if n := e.Receive(l.cache, l.batch[:]); n > 0 {
			l.program.Forward(in, l.batch[:n], l)
			l.flush()
			busy = true
		}
		e.Service(l.cache)
	}
	return busy
}

func (l *Loop) send(port uint8, p packet.Packet) {
	n := l.counts[port%MaxPorts]
	l.leaving[port%MaxPorts][n&lane.Last] = p
	l.counts[port%MaxPorts] = n + 1
}

func (l *Loop) flush() {
	for port, n := range l.counts {
		if n == 0 {
			continue
		}
		pkts := l.leaving[port][:n]
		if e := l.endpoints[port]; e != nil {
			fit := min(len(pkts), e.Room(l.cache))
			e.Transmit(l.cache, pkts[:fit], l.lost)
			pkts = pkts[fit:]
		}
		l.Dropped += uint64(len(pkts))
		l.cache.FreeAll(pkts)
	}
	l.counts = [MaxPorts]uint8{}
}

// Bare joins ports 1 and 2 and touches nothing. Its time is that of the ports alone.
type Bare struct{}

// Forward implements Forwarder.
func (Bare) Forward(in uint8, pkts []packet.Packet, out *Loop) {
	port := (in ^ 3) % MaxPorts
	out.counts[port] = uint8(copy(out.leaving[port][:], pkts))
}

// head returns the first bytes of a packet's frame with no bounds check. A frame is longer than
// that however short the packet is, and bytes past the packet's length never decide anything.
func head(p packet.Packet) *[128]byte { return (*[128]byte)(lane.Pointer(p.Addr)) }

// fold reduces a sum of 32-bit or 16-bit words to their ones'-complement sum.
func fold(sum uint64) uint16 {
	half := uint32((sum + bits.RotateLeft64(sum, 32)) >> 32)
	return uint16((half + bits.RotateLeft32(half, 16)) >> 16)
}
