package xsk

import (
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/ring"
)

// maxPieces is the most descriptors that every kernel takes for one packet.
const maxPieces = 18

// Sender is the transmit and completion rings of a socket.
//
// No more descriptors are uncompleted than either ring has entries. So neither can overflow, and
// the transmit ring's consumer index is read only to see whether the kernel needs another kick.
type Sender struct {
	common
	lock       ring.Lock // guards all below; never held in a system call
	tx         queue[unix.XDPDesc]
	completion queue[uint64]
	lent       frameSet // the frames that the kernel has
	out        int      // how many
	kicking    ring.Lock
}

// Room returns how many packets Send takes now.
func (s *Sender) Room(c *packet.Cache) int {
	room := s.reclaim(c)
	if room < s.TxFrames/2 {
		if !s.kick() && s.ZeroCopy && (s.BusyPoll || s.tx.needsWakeup()) {
			_ = ring.WakeSend(s.fd) // a driver completes frames only when it runs
		}
		room = s.reclaim(c)
	}
	return max(0, room)
}

// Send puts packets on the ring. They leave at the next Flush.
func (s *Sender) Send(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	for retried := false; len(pkts) > 0; {
		n, why := s.put(c, pkts)
		pkts = pkts[n:]
		switch {
		case len(pkts) == 0:
		case why != drop.TooLong && (n > 0 || !retried):
			s.Flush(c) // frees both entries and frames
			retried = true
		default:
			lost(pkts[0], why)
			c.Free(pkts[0].Frame)
			pkts = pkts[1:]
		}
	}
}

// put takes packets until it meets one that it cannot, and says why not.
func (s *Sender) put(c *packet.Cache, pkts []packet.Packet) (n int, why drop.Reason) {
	s.lock.Lock()
	for ok := true; ok && n < len(pkts); {
		if s.Pool.IsLarge(pkts[n].Frame) {
			why, ok = s.putLarge(c, pkts[n])
			if ok {
				n++
			}
		} else {
			took := s.putSmall(s.tx.run(min(len(pkts)-n, len(s.tx.entries)-s.out)), pkts[n:])
			n, why, ok = n+took, drop.TxError, took > 0
		}
	}
	s.tx.producer.Store(s.tx.next)
	s.lock.Unlock()
	return n, why
}

// putSmall takes packets until it meets one in a large frame.
func (s *Sender) putSmall(descs []unix.XDPDesc, pkts []packet.Packet) int {
	pkts = pkts[:len(descs)]
	lent, base, minFrame := s.lent, s.base, uint32(s.MinFrame)
	for i, p := range pkts {
		if int(p.Frame) >= len(lent) {
			pkts = pkts[:i]
			break
		}
		if p.Len < minFrame {
			clear(lane.Bytes(p.Addr, int(minFrame))[p.Len:])
			p.Len = minFrame
		}
		descs[i] = unix.XDPDesc{Addr: p.Addr - base, Len: p.Len}
		lent.add(p.Frame)
	}
	s.tx.next += uint32(len(pkts))
	s.out += len(pkts)
	return len(pkts)
}

// putLarge copies a packet from outside the UMEM into small frames.
func (s *Sender) putLarge(c *packet.Cache, p packet.Packet) (why drop.Reason, ok bool) {
	pieces := (int(p.Len) + packet.ChunkSize - 1) / packet.ChunkSize
	if pieces > maxPieces || pieces > 1 && !s.MultiBuffer {
		return drop.TooLong, false
	}
	if pieces > len(s.tx.entries)-s.out {
		return drop.TxError, false
	}
	var frames [maxPieces]packet.Frame
	if got := copy(frames[:], c.Take(pieces)); got < pieces {
		for _, f := range frames[:got] {
			c.Free(f)
		}
		return drop.NoBuffer, false
	}
	rest := p.Bytes()
	for _, f := range frames[:pieces] {
		offset := s.Pool.Start(f) - s.base
		d := unix.XDPDesc{Addr: offset, Len: uint32(copy(s.Pool.UMEM()[offset:][:packet.ChunkSize], rest))}
		rest = rest[d.Len:]
		if len(rest) > 0 {
			d.Options = unix.XDP_PKT_CONTD
		} else if pieces == 1 && int(d.Len) < s.MinFrame {
			clear(s.Pool.UMEM()[offset:][d.Len:s.MinFrame])
			d.Len = uint32(s.MinFrame)
		}
		*s.tx.at(s.tx.next) = d
		s.tx.next++
		s.lent.add(f)
	}
	s.out += pieces
	c.Free(p.Frame)
	return 0, true
}

// Flush has the kernel send what is on the ring, and takes back the frames of what it has sent. It
// reports whether the worker must call it again.
func (s *Sender) Flush(c *packet.Cache) (pending bool) {
	pending = s.kick()
	s.reclaim(c)
	return pending
}

// kick reports whether descriptors are left that the kernel may yet take.
func (s *Sender) kick() (pending bool) {
	waiting := s.tx.waiting()
	if waiting == 0 {
		return false
	}
	if !s.BusyPoll && !s.tx.needsWakeup() || !s.kicking.TryLock() {
		return true
	}
	defer s.kicking.Unlock()
	// In copy mode a call may stop after 32 descriptors, and does stop after a packet that the
	// device dropped.
	for calls := waiting/32 + 1; calls > 0; {
		switch errno := ring.WakeSend(s.fd); {
		case errno == unix.ENETDOWN || errno == unix.ENXIO:
			return false
		case errno == unix.EBUSY && !s.ZeroCopy:
			s.Lost.Add(loss.TxDropped, 1)
		case errno == unix.EAGAIN && !s.ZeroCopy:
			calls--
		default:
			calls = 0
		}
	}
	return s.tx.waiting() > 0
}

// reclaim frees the frames on the completion ring, and returns the room that is left.
func (s *Sender) reclaim(c *packet.Cache) int {
	s.lock.Lock()
	if ready := s.completion.ready(); ready > 0 {
		s.out -= ready
		for ready > 0 {
			offsets := s.completion.run(ready)
			for _, offset := range offsets {
				f := s.Pool.FrameAt(offset)
				s.lent.remove(f)
				c.Free(f)
			}
			s.completion.next += uint32(len(offsets))
			ready -= len(offsets)
		}
		s.completion.consumer.Store(s.completion.next)
	}
	room := s.TxFrames - s.out
	s.lock.Unlock()
	return room
}
