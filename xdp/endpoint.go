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
}

// share is the sockets that one worker uses. It never changes; the port replaces it whole.
type share struct {
	receive  []socket
	transmit socket // nil while the link is down
	maxFrame uint32
}

// endpoint is one worker's end of a port. It outlives the port's sockets.
type endpoint struct {
	share     atomic.Pointer[share]
	turn      int  // the socket to read first, so that a busy one starves no other
	unflushed bool // this worker has put packets on the transmit ring
	_         [64]byte
}

const (
	ethernetHeader = 14
	roomWhileDown  = 1 << 16
)

func (e *endpoint) Receive(c *packet.Cache, dst []packet.Packet) (n int) {
	sockets := e.share.Load().receive
	if len(sockets) == 1 {
		return sockets[0].Receive(c, dst)
	}
	for i := 0; i < len(sockets) && n < len(dst); i++ {
		e.turn++
		if e.turn >= len(sockets) {
			e.turn = 0
		}
		n += sockets[e.turn].Receive(c, dst[n:])
	}
	return n
}

func (e *endpoint) Room(c *packet.Cache) int {
	if s := e.share.Load().transmit; s != nil {
		return s.Room(c)
	}
	return roomWhileDown
}

func (e *endpoint) Transmit(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	s := e.share.Load()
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
	s := e.share.Load()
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
	for _, s := range e.share.Load().receive {
		fds = append(fds, unix.PollFd{Fd: int32(s.FD()), Events: unix.POLLIN})
	}
	return fds
}
