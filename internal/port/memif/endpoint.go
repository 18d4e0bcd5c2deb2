package memif

import (
	"runtime/debug"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
)

const (
	roomWhileDown = 1 << 16
	// A worker tells the peer that it polls until this many rounds in a row have found nothing. It takes
	// that back well before it sleeps, because peers read the flag with no barrier after their last write.
	pollingRounds = 512
)

// share is the queues that one worker uses in a session.
type share struct {
	*session
	in  []*queue
	out *queue
	// poller is an epoll descriptor that reports each write to the eventfds of in. Reading those
	// themselves could block, if the peer wanted it to.
	poller int
	events []unix.EpollEvent

	turn     int  // the queue to read first, so that a busy one starves no other
	patience int  // rounds until the worker stops saying that it polls
	sent     bool // since the last Service
}

// endpoint is one worker's end of a port. It outlives the port's sessions.
type endpoint struct {
	share atomic.Pointer[share] // nil while there is no peer
	lost  *loss.Counts

	// A fault can end a call anywhere, so what it has in hand is kept here.
	taken, unsent []packet.Packet

	buffers [lane.Width]uint64 // the addresses in the shared memory of a batch's packets
	whole   []byte             // for gathering a chain
}

// live returns the worker's share, unless the link is down.
func (e *endpoint) live() *share {
	if s := e.share.Load(); s != nil && !s.broken.Load() {
		return s
	}
	return nil
}

func (e *endpoint) Receive(c *packet.Cache, dst []packet.Packet) int {
	s := e.live()
	if s == nil || len(s.in) == 0 {
		return 0
	}
	e.taken = dst[:0:len(dst)]
	if !e.receive(s, c) {
		c.FreeAll(e.taken)
		e.lost.Add(loss.Closed, uint64(len(e.taken)))
		return 0
	}
	return len(e.taken)
}

func (e *endpoint) receive(s *share, c *packet.Cache) (survived bool) {
	defer s.survive(debug.SetPanicOnFault(true))
	for range s.in {
		s.turn++
		if s.turn >= len(s.in) {
			s.turn = 0
		}
		s.in[s.turn].take(e, c)
		if len(e.taken) == cap(e.taken) {
			break
		}
	}
	if len(e.taken) > 0 {
		s.pollFor(pollingRounds)
	} else if s.patience > 0 {
		s.pollFor(s.patience - 1)
	}
	return true
}

// pollFor sets the worker's patience, and tells the peer when that starts or ends.
func (s *share) pollFor(rounds int) {
	if (rounds == 0) != (s.patience == 0) {
		s.setFlags(uint16(min(rounds, polling)))
	}
	s.patience = rounds
}

func (s *share) setFlags(flags uint16) {
	for _, q := range s.in {
		swapIndex(&q.header.flags, flags)
	}
}

func (e *endpoint) Room(*packet.Cache) (room int) {
	room = roomWhileDown
	if s := e.live(); s != nil {
		s.out.lock.Lock()
		defer s.out.lock.Unlock()
		defer s.survive(debug.SetPanicOnFault(true))
		room = s.out.room()
	}
	return room
}

func (e *endpoint) Transmit(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	e.unsent = pkts
	if s := e.live(); s != nil && len(pkts) > 0 {
		e.transmit(s, lost)
	}
	for _, p := range e.unsent {
		lost(p, drop.LinkDown)
	}
	c.FreeAll(pkts)
}

func (e *endpoint) transmit(s *share, lost func(packet.Packet, drop.Reason)) {
	s.out.lock.Lock()
	defer s.out.lock.Unlock()
	defer s.survive(debug.SetPanicOnFault(true))
	s.sent = true
	s.out.put(e, lost)
}

func (e *endpoint) Service(*packet.Cache) (pending bool) {
	if s := e.live(); s != nil && s.sent {
		defer s.survive(debug.SetPanicOnFault(true))
		s.sent = false
		s.out.wakePeer()
	}
	return false
}

func (e *endpoint) PollFDs(fds []unix.PollFd) []unix.PollFd {
	s := e.live()
	if s == nil || len(s.in) == 0 {
		return fds
	}
	_, _ = unix.EpollWait(s.poller, s.events, 0) // forget the writes so far
	if s.idle() {
		return append(fds, unix.PollFd{Fd: int32(s.poller), Events: unix.POLLIN})
	}
	// Packets came while the peer took the worker for awake. Memory is always ready, and ends the sleep.
	return append(fds, unix.PollFd{Fd: int32(s.Regions[0].fd), Events: unix.POLLIN})
}

// idle asks the peer to ring from now on, and reports whether the rings are empty.
func (s *share) idle() bool {
	defer s.survive(debug.SetPanicOnFault(true))
	s.patience = 0
	s.setFlags(0) // always, since another process may have set them in a take-over
	for _, q := range s.in {
		if q.waiting() > 0 {
			return false
		}
	}
	return true
}

// divide gives each worker, in the order in which they get queues, its share of a session.
func (s *session) divide(workers int) ([]*share, error) {
	shares := make([]*share, workers)
	for turn := range shares {
		poller, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
		if err != nil {
			return nil, err
		}
		s.pollers = append(s.pollers, poller)
		part := &share{session: s, out: s.transmit[turn%len(s.transmit)], poller: poller}
		for i := turn; i < len(s.receive); i += workers {
			part.in, part.events = append(part.in, s.receive[i]), append(part.events, unix.EpollEvent{})
			if err := unix.EpollCtl(poller, unix.EPOLL_CTL_ADD, s.receive[i].bell, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET}); err != nil {
				return nil, err
			}
		}
		if turn >= len(s.transmit) {
			q := part.out
			q.lock.Shared, q.reserved = true, min(q.reserved+lane.Width, int(q.size)/2)
		}
		shares[turn] = part
	}
	return shares, nil
}
