package tpacket

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/ring"
)

// txData is where the kernel looks for the packet in a transmit slot.
const txData = unix.SizeofTpacket2Hdr

// Sender is the transmit ring of a socket.
type Sender struct {
	fd    int
	lost  *loss.Counts
	limit int // slots in use at which Room becomes 0; the rest are for workers promised the same room
	lock  ring.Lock
	tx    slots
	// Slots from tail to unsent are in the qdisc or the device. Those from unsent to head wait for
	// the kernel to take them.
	tail, unsent, head int
	down               bool // the last system call found the link down
}

// Room returns how many packets Send takes now.
func (s *Sender) Room(*packet.Cache) int {
	s.lock.Lock()
	defer s.lock.Unlock()
	if s.head-s.tail > s.limit/2 {
		s.flush()
	}
	return max(0, s.limit-(s.head-s.tail))
}

// Send copies packets into the ring and frees them. They leave at the next Flush.
func (s *Sender) Send(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	s.lock.Lock()
	for _, p := range pkts {
		if s.head-s.tail == s.tx.count {
			s.flush()
		}
		switch {
		case s.head-s.tail == s.tx.count:
			lost(p, drop.TxError)
		case txData+vnetHeaderSize+int(p.Len) > s.tx.size:
			lost(p, drop.TooLong)
		default:
			s.put(p)
		}
	}
	s.lock.Unlock()
	c.FreeAll(pkts)
}

func (s *Sender) put(p packet.Packet) {
	slot := s.tx.at(s.head)
	// Calling it all header makes the kernel copy the packet, so that nothing downstream refers to
	// the slot once that is handed back.
	binary.NativeEndian.PutUint16(slot[txData+vnetHeaderLength:], uint16(p.Len))
	copy(slot[txData+vnetHeaderSize:], p.Bytes())
	ring.At[unix.Tpacket2Hdr](slot).Len = vnetHeaderSize + p.Len
	s.tx.status(s.head).Store(unix.TP_STATUS_SEND_REQUEST)
	s.head++
}

// Flush has the kernel send what is in the ring. It reports whether the worker must call it again.
func (s *Sender) Flush(*packet.Cache) (pending bool) {
	if !s.lock.TryLock() {
		return true
	}
	defer s.lock.Unlock()
	s.flush()
	return s.unsent != s.head && !s.down
}

func (s *Sender) flush() {
	for s.unsent != s.head {
		errno := ring.WakeSend(s.fd)
		s.skipSent()
		s.down = errno == unix.ENETDOWN || errno == unix.ENXIO
		if errno != unix.ENOBUFS || s.unsent == s.head || !s.spoil(s.unsent) {
			break
		}
	}
	for s.tail != s.unsent && s.tx.status(s.tail).Load() == unix.TP_STATUS_AVAILABLE {
		s.tail++
	}
}

func (s *Sender) skipSent() {
	for s.unsent != s.head && s.tx.status(s.unsent).Load() != unix.TP_STATUS_SEND_REQUEST {
		s.unsent++
	}
}

// spoil gives up on a packet that the qdisc or the device dropped. The kernel would offer it again
// for ever, but it skips a slot that is shorter than its header says.
func (s *Sender) spoil(i int) bool {
	header := ring.At[unix.Tpacket2Hdr](s.tx.at(i))
	if header.Len == vnetHeaderSize {
		return false
	}
	header.Len = vnetHeaderSize
	s.lost.Add(loss.TxDropped, 1)
	return true
}
