package offload

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// HeaderSize is the length of a Header in front of a frame.
const HeaderSize = 10

// LongestFrame is the length of the longest IP packet with the headers that may precede it.
const LongestFrame = 0xffff + 128

// Header is struct virtio_net_hdr. It precedes each frame on a tap and on an AF_PACKET socket, and
// says what work is left to do on it.
type Header struct {
	Flags, Segmentation           uint8
	HeaderLength, SegmentSize     uint16
	ChecksumStart, ChecksumOffset uint16
}

// ReadHeader reads the start of a message.
func ReadHeader(message []byte) Header {
	m, order := (*[HeaderSize]byte)(message), binary.NativeEndian
	return Header{m[0], m[1], order.Uint16(m[2:]), order.Uint16(m[4:]), order.Uint16(m[6:]), order.Uint16(m[8:])}
}

// Put writes the header at the start of a message.
func (h Header) Put(message []byte) {
	m, order := (*[HeaderSize]byte)(message), binary.NativeEndian
	m[0], m[1] = h.Flags, h.Segmentation
	order.PutUint16(m[2:], h.HeaderLength)
	order.PutUint16(m[4:], h.SegmentSize)
	order.PutUint16(m[6:], h.ChecksumStart)
	order.PutUint16(m[8:], h.ChecksumOffset)
}

// Unfinished reports whether the frame's checksum is left to its receiver.
func (h Header) Unfinished() bool { return h.Flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 }

// Super reports whether the frame is a super-packet.
func (h Header) Super() bool { return h.Segmentation != unix.VIRTIO_NET_HDR_GSO_NONE }
