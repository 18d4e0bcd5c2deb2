package xdp

import (
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/packet"
)

// socket is what an AF_XDP and an AF_PACKET socket both do.
type socket interface {
	Receive(c *packet.Cache, dst []packet.Packet) int
	Refill(c *packet.Cache) (pending bool)
	FD() int

	Room(c *packet.Cache) int
	Send(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason))
	Flush(c *packet.Cache) (pending bool)

	CountDrops()
	Close()

	// These are for a take-over.
	Descriptors() []int
	Position() []byte
	Restore(position []byte) error
	Release()
}

// workerSockets is the sockets that one worker uses. It never changes; the port replaces it whole.
type workerSockets struct {
	receive  []socket
	idle     []socket // of queues from which flows are steered away
	transmit socket   // nil while the link is down
	maxFrame uint32
}

// endpoint is one worker's end of a port. It outlives the port's sockets.
type endpoint struct {
	sockets   atomic.Pointer[workerSockets]
	next      int  // the socket to read first, so that a busy one starves no other
	untilIdle int  // rounds until the idle sockets are read
	unflushed bool // this worker has put packets on the transmit ring
	_         [64]byte
}

const (
	ethernetHeader = 14
	roomWhileDown  = 1 << 16
	idleRounds     = 32
)

func (e *endpoint) Receive(c *packet.Cache, dst []packet.Packet) (n int) {
	s := e.sockets.Load()
	if len(s.idle) > 0 {
		n = e.receiveIdle(c, s.idle, dst)
	} else if len(s.receive) == 1 {
		return s.receive[0].Receive(c, dst)
	}
	for i := 0; i < len(s.receive) && n < len(dst); i++ {
		e.next++
		if e.next >= len(s.receive) {
			e.next = 0
		}
		n += s.receive[e.next].Receive(c, dst[n:])
	}
	return n
}

// receiveIdle reads the idle sockets now and then, and in every round while they have packets.
func (e *endpoint) receiveIdle(c *packet.Cache, idle []socket, dst []packet.Packet) (n int) {
	if e.untilIdle > 0 {
		e.untilIdle--
		return 0
	}
	half := dst[:(len(dst)+1)/2] // the rest is for the busy sockets
	for _, s := range idle {
		if n < len(half) {
			n += s.Receive(c, half[n:])
		}
		s.Refill(c)
	}
	if n == 0 {
		e.untilIdle = idleRounds
	}
	return n
}

func (e *endpoint) Room(c *packet.Cache) int {
	if s := e.sockets.Load().transmit; s != nil {
		return s.Room(c)
	}
	return roomWhileDown
}

func (e *endpoint) Transmit(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	s := e.sockets.Load()
	if s.transmit == nil {
		for _, p := range pkts {
			lost(p, drop.LinkDown)
		}
		c.FreeAll(pkts)
		return
	}
	e.unflushed = true
	sent := 0
	for i, p := range pkts {
		if p.Len >= ethernetHeader && p.Len <= s.maxFrame {
			continue
		}
		s.transmit.Send(c, pkts[sent:i], lost)
		sent = i + 1
		if p.Len < ethernetHeader {
			lost(p, drop.TooShort)
		} else {
			lost(p, drop.TooLong)
		}
		c.Free(p.Frame)
	}
	s.transmit.Send(c, pkts[sent:], lost)
}

func (e *endpoint) Service(c *packet.Cache) (pending bool) {
	s := e.sockets.Load()
	if e.unflushed {
		e.unflushed = s.transmit != nil && s.transmit.Flush(c)
	}
	pending = e.unflushed
	for _, socket := range s.receive {
		pending = socket.Refill(c) || pending
	}
	return pending
}

func (e *endpoint) PollFDs(fds []unix.PollFd) []unix.PollFd {
	e.untilIdle = 0 // one of them may be what ends the sleep
	s := e.sockets.Load()
	for _, sockets := range [][]socket{s.receive, s.idle} {
		for _, socket := range sockets {
			fds = append(fds, unix.PollFd{Fd: int32(socket.FD()), Events: unix.POLLIN})
		}
	}
	return fds
}
