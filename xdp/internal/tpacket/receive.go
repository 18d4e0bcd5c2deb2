package tpacket

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/offload"
	"github.com/bmx-switch/bmx/internal/port/ring"
)

const (
	addressesSize = 12
	tagSize       = 4
)

// Receiver is the receive ring of a socket.
//
// Of a packet that is too long for a slot, the slot holds only the start. The kernel queues the whole
// of it on the socket, in the order of the slots, while there is room.
type Receiver struct {
	fd     int
	finish bool
	lost   *loss.Counts
	rx     slots
	next   int

	whole   []byte // a frame that needs work; the cutter may still be reading it
	cutter  offload.Cutter
	pieces  [offload.MaxPieces]unix.Iovec
	discard [packet.ChunkSize]byte // where the part of a queued packet goes that its slot gave already
}

// Receive fills the start of dst with copies of the packets in the ring.
func (r *Receiver) Receive(c *packet.Cache, dst []packet.Packet) (n int) {
	if r.cutter.Busy() {
		return r.cutter.Cut(c, dst, r.lost)
	}
	for super := false; n < len(dst) && !super; r.next++ {
		slot := r.rx.at(r.next)
		flags := status(slot).Load()
		if flags&unix.TP_STATUS_USER == 0 {
			break
		}
		h := ring.At[unix.Tpacket2Hdr](slot)
		work, start := offload.ReadHeader(slot[h.Mac-offload.HeaderSize:]), slot[h.Mac:][:h.Snaplen]
		if !r.finish {
			work = offload.Header{}
		}
		// A super-packet gets a batch to itself, so that it can leave in one piece.
		super = work.Super()
		switch {
		case super && n > 0:
			return n
		case super || h.Snaplen < h.Len || flags&unix.TP_STATUS_VLAN_VALID != 0:
			n += r.assemble(c, h, work, start, dst[n:])
		default:
			n += r.cutter.Admit(c, work, start, dst[n:], r.lost)
		}
		status(slot).Store(unix.TP_STATUS_KERNEL)
	}
	return n
}

// assemble takes a packet that its slot does not hold as a wire would carry it.
func (r *Receiver) assemble(c *packet.Cache, h *unix.Tpacket2Hdr, work offload.Header, start []byte, dst []packet.Packet) int {
	missing := int(h.Len - h.Snaplen)
	if missing > 0 && h.Status&unix.TP_STATUS_COPY == 0 {
		r.lost.Add(loss.RingFull, 1)
		return 0
	}
	known := r.restoreTag(h, start)
	tag := known - len(start)
	work.ChecksumStart += uint16(tag)
	if known+missing > len(r.whole) {
		r.readQueued(1, r.pieces[:1])
		r.lost.Add(loss.TooLong, 1)
		return 0
	}
	frame := r.whole[:known+missing]
	if missing == 0 {
		return r.cutter.Admit(c, work, frame, dst, r.lost)
	}
	if work.Super() && r.cutter.Start(work, frame) && r.cutter.HeadersLength() <= known {
		return r.scatter(c, r.cutter.HeadersLength()-tag, dst)
	}
	r.cutter.Abandon()
	r.pieces[1] = offload.Piece(frame[known:])
	if !r.readQueued(len(start), r.pieces[:2]) {
		r.lost.Add(loss.RingFull, 1)
		return 0
	}
	return r.cutter.Admit(c, work, frame, dst, r.lost)
}

// restoreTag copies the start of a frame to r.whole, with the VLAN tag that travels beside it, and
// returns the length of the copy.
func (r *Receiver) restoreTag(h *unix.Tpacket2Hdr, start []byte) int {
	if h.Status&unix.TP_STATUS_VLAN_VALID == 0 || len(start) < addressesSize {
		return copy(r.whole, start)
	}
	copy(r.whole, start[:addressesSize])
	binary.BigEndian.PutUint32(r.whole[addressesSize:], uint32(h.Vlan_tpid)<<16|uint32(h.Vlan_tci))
	return addressesSize + tagSize + copy(r.whole[addressesSize+tagSize:], start[addressesSize:])
}

// scatter has the kernel copy the data of the queued super-packet straight into its segments.
func (r *Receiver) scatter(c *packet.Cache, headers int, dst []packet.Packet) int {
	n, pieces := r.cutter.Lay(c, dst, r.pieces[:1])
	if !r.readQueued(headers, pieces) {
		r.lost.Add(loss.RingFull, uint64(r.cutter.Left()))
		r.cutter.Abandon()
		c.FreeAll(dst[:n])
		return 0
	}
	r.cutter.Stamp(dst[:n])
	return n
}

// readQueued reads the next queued frame, but for its first skip bytes, into all pieces but the first.
func (r *Receiver) readQueued(skip int, pieces []unix.Iovec) bool {
	pieces[0] = offload.Piece(r.discard[:offload.HeaderSize+skip])
	errno := ring.ReadPieces(r.fd, pieces)
	if errno == unix.ENETDOWN { // reported once, ahead of the queue
		errno = ring.ReadPieces(r.fd, pieces)
	}
	return errno == 0
}

// Refill reports whether packets wait that the descriptor does not signal. The ring needs no frames.
func (r *Receiver) Refill(*packet.Cache) (pending bool) { return r.cutter.Busy() }
