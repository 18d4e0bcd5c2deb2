package tpacket

import (
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/offload"
	"github.com/bmx-switch/bmx/internal/port/ring"
	"github.com/bmx-switch/bmx/xdp/internal/xsk"
)

// The kernel looks for an offload.Header at txHeader in a transmit slot, and for the packet after it.
const (
	txHeader = unix.SizeofTpacket2Hdr
	txPacket = txHeader + offload.HeaderSize
)

// Sender is the transmit ring of a socket.
type Sender struct {
	fd      int
	superFD int // a socket with no ring, which can take a super-packet from where its segments lie
	lost    *loss.Counts
	limit   int // slots in use at which Room becomes 0; the rest are for workers promised the same room
	shaping atomic.Pointer[Shaping]
	lock    ring.Lock
	tx      slots
	// Slots from tail to unsent are in the qdisc or the device. Those from unsent to head wait for
	// the kernel to take them.
	tail, unsent, head int
	down               bool // the last system call found the link down
	backlog            backlog
	shortcut           *xsk.Shortcut // or nil
	joiner             offload.Joiner
}

// Shape tells the sender of the interface's qdiscs. Any goroutine may call it.
func (s *Sender) Shape(shaping Shaping) { s.shaping.Store(&shaping) }

// Room returns how many packets Send takes now.
func (s *Sender) Room(*packet.Cache) int {
	s.lock.Lock()
	defer s.lock.Unlock()
	shaping := s.shaping.Load()
	if s.inUse() > s.limit/2 || shaping.Rate != 0 {
		s.flush()
	}
	room := s.limit - s.inUse()
	if shaping.Rate != 0 {
		room = min(room, s.backlog.room(shaping, s.inUse(), sinceEpoch))
	}
	return max(0, room)
}

func (s *Sender) inUse() int { return s.unsent - s.tail + s.unsentPackets() }

func (s *Sender) unsentPackets() int {
	if s.shortcut == nil {
		return s.head - s.unsent
	}
	return s.head - s.unsent + s.shortcut.Waiting()
}

// Send frees the packets. Runs of segments leave at once, as super-packets. The others are copied into
// a ring, and leave at the next Flush.
func (s *Sender) Send(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	s.lock.Lock()
	shaping := s.shaping.Load()
	single := 0 // where the packets start that are not sent yet
	// A qdisc would count a super-packet as one, and let it pass as a burst.
	for i := 0; i < len(pkts) && !shaping.Shaped; i++ {
		if !offload.MayJoin(pkts[i:]) {
			continue
		}
		if n, message := s.joiner.Join(pkts[i:]); n > 0 {
			s.putSingles(pkts[single:i], shaping, lost)
			single = i
			if s.sendJoined(n, message) {
				single += n
			}
			i += n - 1
		}
	}
	s.putSingles(pkts[single:], shaping, lost)
	s.lock.Unlock()
	c.FreeAll(pkts)
}

// sendJoined tries to send a super-packet of n segments. Before Linux 6.2 that fails for UDP.
func (s *Sender) sendJoined(n int, message []unix.Iovec) (sent bool) {
	s.flush() // so that it overtakes nothing
	if s.unsentPackets() != 0 {
		return false
	}
	errno := ring.Write(s.superFD, message)
	if errno == unix.ENOBUFS { // the device took it and dropped it, or some of its segments
		s.lost.Add(loss.TxDropped, uint64(n))
	}
	return errno == 0 || errno == unix.ENOBUFS
}

// putSingles keeps the packets' order by using the shortcut only while the ring has nothing unsent,
// and by flushing the shortcut first.
func (s *Sender) putSingles(pkts []packet.Packet, shaping *Shaping, lost func(packet.Packet, drop.Reason)) {
	if s.shortcut != nil && !shaping.Shaped && s.unsent == s.head {
		pkts = pkts[s.shortcut.Put(pkts):]
	}
	for _, p := range pkts {
		s.put(p, shaping, lost)
	}
}

func (s *Sender) put(p packet.Packet, shaping *Shaping, lost func(packet.Packet, drop.Reason)) {
	if s.head-s.tail == s.tx.count {
		s.flush()
	}
	switch {
	case s.head-s.tail == s.tx.count:
		lost(p, drop.TxError)
	case txPacket+int(p.Len) > s.tx.size:
		lost(p, drop.TooLong)
	default:
		slot := s.tx.at(s.head)
		// Calling it all header makes the kernel copy the packet, so that nothing downstream refers to
		// the slot once that is handed back.
		offload.Header{HeaderLength: uint16(p.Len)}.Put(slot[txHeader:])
		copy(slot[txPacket:], p.Bytes())
		h := ring.At[unix.Tpacket2Hdr](slot)
		h.Len, h.Snaplen = offload.HeaderSize+p.Len, p.Len // the kernel ignores Snaplen, and spoil keeps it
		status(slot).Store(unix.TP_STATUS_SEND_REQUEST)
		s.head++
		s.backlog.add(shaping, int(p.Len), sinceEpoch)
	}
}

// Flush has the kernel send what is in the ring. It reports whether the worker must call it again.
func (s *Sender) Flush(*packet.Cache) (pending bool) {
	if !s.lock.TryLock() {
		return true
	}
	defer s.lock.Unlock()
	s.flush()
	return s.unsentPackets() != 0 && !s.down
}

func (s *Sender) flush() {
	if s.shortcut != nil {
		s.down = s.shortcut.Flush()
	}
	for s.unsent != s.head && s.unsentPackets() == s.head-s.unsent {
		errno := ring.WakeSend(s.fd)
		s.skipSent()
		s.down = errno == unix.ENETDOWN || errno == unix.ENXIO
		if errno != unix.ENOBUFS || s.unsent == s.head || !s.spoil(s.unsent) {
			break
		}
	}
	for ; s.tail != s.unsent && status(s.tx.at(s.tail)).Load() == unix.TP_STATUS_AVAILABLE; s.tail++ {
		s.backlog.bytes -= int(ring.At[unix.Tpacket2Hdr](s.tx.at(s.tail)).Snaplen)
	}
}

func (s *Sender) skipSent() {
	for s.unsent != s.head && status(s.tx.at(s.unsent)).Load() != unix.TP_STATUS_SEND_REQUEST {
		s.unsent++
	}
}

// spoil gives up on a packet that the qdisc or the device dropped. The kernel would offer it again
// for ever, but it skips a slot that is shorter than its header says.
func (s *Sender) spoil(i int) bool {
	header := ring.At[unix.Tpacket2Hdr](s.tx.at(i))
	if header.Len == offload.HeaderSize {
		return false
	}
	header.Len = offload.HeaderSize
	s.lost.Add(loss.TxDropped, 1)
	return true
}
