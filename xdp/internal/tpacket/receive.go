package tpacket

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/offload"
	"github.com/bmx-switch/bmx/internal/port/ring"
)

// The layout of struct virtio_net_hdr, which precedes each packet in both directions.
const (
	vnetFlags          = 0
	vnetSegmentation   = 1
	vnetHeaderLength   = 2
	vnetSegmentSize    = 4
	vnetChecksumStart  = 6
	vnetChecksumOffset = 8
	vnetHeaderSize     = 10
)

const (
	addressesSize = 12
	tagSize       = 4
	longest       = 0xffff + 64 // the longest IP packet, with the headers that may precede it
)

// Receiver is the receive ring of a socket.
type Receiver struct {
	fd     int
	finish bool
	lost   *loss.Counts
	rx     slots
	next   int
	long   []byte // for a packet that does not fit a slot, and for the one being cut
	cutter offload.Cutter
}

// Receive fills the start of dst with copies of the packets in the ring.
func (r *Receiver) Receive(c *packet.Cache, dst []packet.Packet) int {
	n := r.cutter.Cut(c, dst, r.lost)
	for ; n < len(dst); r.next++ {
		status := r.rx.status(r.next)
		flags := status.Load()
		if flags&unix.TP_STATUS_USER == 0 {
			break
		}
		n += r.take(c, r.rx.at(r.next), flags, dst[n:])
		status.Store(unix.TP_STATUS_KERNEL)
	}
	return n
}

func (r *Receiver) take(c *packet.Cache, slot []byte, flags uint32, dst []packet.Packet) int {
	header := ring.At[unix.Tpacket2Hdr](slot)
	message := slot[header.Mac-vnetHeaderSize:][:vnetHeaderSize+header.Snaplen]
	if header.Snaplen < header.Len {
		message = r.readLong(flags)
		if message == nil {
			return 0
		}
	}
	vnet, frame := [vnetHeaderSize]byte(message), message[vnetHeaderSize:]
	field := func(at int) int { return int(binary.NativeEndian.Uint16(vnet[at:])) }
	if flags&unix.TP_STATUS_VLAN_VALID != 0 && len(frame) >= addressesSize {
		// The addresses move back over the end of the vnet header, to make room for the tag.
		frame = message[vnetHeaderSize-tagSize:]
		copy(frame, frame[tagSize:][:addressesSize])
		binary.BigEndian.PutUint32(frame[addressesSize:], uint32(header.Vlan_tpid)<<16|uint32(header.Vlan_tci))
		binary.NativeEndian.PutUint16(vnet[vnetChecksumStart:], uint16(field(vnetChecksumStart)+tagSize))
	}
	if r.finish && vnet[vnetFlags]&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 {
		if vnet[vnetSegmentation] != unix.VIRTIO_NET_HDR_GSO_NONE {
			frame = r.long[:copy(r.long, frame)] // the cutter may outlast the slot
			if r.cutter.Start(frame, field(vnetChecksumStart), field(vnetSegmentSize)) {
				return r.cutter.Cut(c, dst, r.lost)
			}
		}
		offload.FinishAt(frame, field(vnetChecksumStart), field(vnetChecksumOffset))
	}
	var ok bool
	dst[0], ok = c.From(frame)
	if ok {
		return 1
	}
	if len(frame) > packet.MaxLen {
		r.lost.Add(loss.TooLong, 1)
	} else {
		r.lost.Add(loss.NoBuffer, 1)
	}
	return 0
}

// readLong fetches a packet of which the slot holds only the start. The kernel queues those on the
// socket, in the order of their slots, while there is room.
func (r *Receiver) readLong(flags uint32) []byte {
	if flags&unix.TP_STATUS_COPY == 0 {
		r.lost.Add(loss.RingFull, 1)
		return nil
	}
	n, errno := ring.Receive(r.fd, r.long)
	if errno == unix.ENETDOWN { // reported once, ahead of the queue
		n, errno = ring.Receive(r.fd, r.long)
	}
	if errno != 0 || n > len(r.long) {
		r.lost.Add(loss.TooLong, 1)
		return nil
	}
	return r.long[:n]
}

// Refill reports whether packets wait that the descriptor does not signal. The ring needs no frames.
func (r *Receiver) Refill(*packet.Cache) (pending bool) { return r.cutter.Busy() }
