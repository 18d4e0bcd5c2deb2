package tap

import (
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/offload"
	"github.com/bmx-switch/bmx/internal/port/ring"
)

const (
	headerSize     = offload.HeaderSize
	ethernetHeader = 14
	// A write either delivers a packet or drops it, so a tap always has room.
	room = 1 << 16
	// A tap has no ring to glance at: finding it empty takes a system call. So an endpoint that has
	// found nothing for a while sits out up to this many rounds, and costs the busy ports little.
	longestRest = 32
)

// share is the queues that one worker uses.
type share struct {
	in  []int
	out int
}

// endpoint is one worker's end of a port. It outlives the port's queues.
type endpoint struct {
	share atomic.Pointer[share] // nil while there is no interface
	lost  *loss.Counts

	message []byte // the last one read, which the cutter may still be working on
	cutter  offload.Cutter
	turn    uint
	misses  int  // reads in a row that found nothing
	resting int  // rounds until the next read
	broken  bool // the last read found the interface gone, so that poll would never sleep

	joiner offload.Joiner
	plain  [headerSize]byte // the header that leaves nothing to do
	pieces [2]unix.Iovec
}

func (e *endpoint) prepare(lost *loss.Counts) {
	e.lost, e.message = lost, make([]byte, headerSize+offload.LongestFrame)
	e.pieces[0] = offload.Piece(e.plain[:])
}

func (e *endpoint) Receive(c *packet.Cache, dst []packet.Packet) int {
	if e.cutter.Busy() {
		return e.cutter.Cut(c, dst, e.lost)
	}
	if e.resting > 0 {
		e.resting--
		return 0
	}
	s := e.share.Load()
	if s == nil || len(s.in) == 0 {
		return 0
	}
	e.turn++
	n, queue := 0, s.in[e.turn%uint(len(s.in))]
	for reads := 0; reads < len(dst) && n < len(dst); reads++ {
		size, errno := ring.Read(queue, e.message)
		e.broken = errno == unix.EBADFD
		if errno != 0 || size < headerSize {
			break
		}
		e.misses = 0
		header := offload.ReadHeader(e.message)
		n += e.cutter.Admit(c, header, e.message[headerSize:min(size, len(e.message))], dst[n:], e.lost)
		if header.Super() {
			break // the next would be split between two batches, and leave in two parts
		}
	}
	if n == 0 {
		e.misses++
		e.resting = min(e.misses/4, longestRest)
	}
	return n
}

func (e *endpoint) Room(*packet.Cache) int { return room }

func (e *endpoint) Transmit(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	s := e.share.Load()
	for rest := pkts; len(rest) > 0; {
		n, message := e.joiner.Join(rest)
		// A kernel that refuses a super-packet may still take its segments.
		if n == 0 || s == nil || ring.Write(s.out, message) != 0 {
			n = max(n, 1)
			e.sendEach(s, rest[:n], lost)
		}
		rest = rest[n:]
	}
	c.FreeAll(pkts)
	e.resting = 0 // Linux answers within the write
}

func (e *endpoint) sendEach(s *share, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	for _, p := range pkts {
		switch {
		case s == nil:
			lost(p, drop.LinkDown)
		case p.Len < ethernetHeader:
			lost(p, drop.TooShort)
		default:
			e.pieces[1] = offload.Piece(p.Bytes())
			if errno := ring.Write(s.out, e.pieces[:]); errno == unix.EIO || errno == unix.EBADFD {
				lost(p, drop.LinkDown)
			} else if errno != 0 {
				lost(p, drop.TxError)
			}
		}
	}
}

func (e *endpoint) Service(*packet.Cache) (pending bool) { return e.cutter.Busy() }

func (e *endpoint) PollFDs(fds []unix.PollFd) []unix.PollFd {
	e.resting = 0
	if s := e.share.Load(); s != nil && !e.broken {
		for _, queue := range s.in {
			fds = append(fds, unix.PollFd{Fd: int32(queue), Events: unix.POLLIN})
		}
	}
	return fds
}
