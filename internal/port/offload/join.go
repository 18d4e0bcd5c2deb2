package offload

import (
	"bytes"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/packet"
)

// MaxPieces bounds the pieces of a message that Lay or Join makes.
const MaxPieces = maxSegments + 2

const (
	maxSegments = 64  // what every kernel takes in one UDP super-packet
	maxHeaders  = 192 // Ethernet with tags, IPv4 and TCP with all their options
)

// Joiner makes super-packets of segments that a Cutter made. It joins only what the kernel would cut
// into the very same bytes again, so whatever a program did to a segment stays done.
type Joiner struct {
	template template
	head     [HeaderSize + maxHeaders]byte
	pieces   [1 + maxSegments]unix.Iovec
}

// MayJoin tells at a glance whether a run may start at the first packet.
func MayJoin(pkts []packet.Packet) bool {
	return len(pkts) > 1 && originOf(pkts[0]).valid() && *originOf(pkts[0]) == *originOf(pkts[1])
}

// Join returns the length of the run at the start of pkts, and the pieces of a message that stands for
// it: a Header with the headers, then each segment's data where it lies. It changes no packet. If the
// first packet must leave alone, Join returns 0.
func (j *Joiner) Join(pkts []packet.Packet) (n int, message []unix.Iovec) {
	if !MayJoin(pkts) || !j.begin(pkts[0].Bytes()) {
		return 0, nil
	}
	t, from := &j.template, *originOf(pkts[0])
	l := t.inner()
	var total int
	var ending byte
	for _, p := range pkts[:min(len(pkts), maxSegments)] {
		size := int(p.Len) - len(t.headers)
		if *originOf(p) != from || size <= 0 || size > t.size || len(t.headers)-l.ip+total+size > 0xffff {
			break
		}
		frame := p.Bytes()
		data := frame[len(t.headers):]
		s := segment{index: n, size: size, dataSum: sum(data)}
		if l.protocol == protoTCP {
			s.ending = frame[l.payload+tcpFlags] & (tcpFIN | tcpPSH)
		}
		// Ones' complement has two zeros, and which of them Linux writes depends on who sums.
		stamped := j.head[:len(t.headers)]
		if checksum := t.stamp(stamped, s); checksum == 0 || checksum == 0xffff || !bytes.Equal(stamped, frame[:len(stamped)]) {
			break
		}
		n, total, ending = n+1, total+size, s.ending
		j.pieces[n] = Piece(data)
		if size < t.size || ending != 0 {
			break
		}
	}
	if n < 2 {
		return 0, nil
	}
	j.pieces[0] = Piece(j.writeHead(total, ending))
	return n, j.pieces[:1+n]
}

// begin makes a template of a run's first segment. A Header cannot describe a tunnel, so only the
// outermost layer counts, and all inside it is data.
func (j *Joiner) begin(first []byte) bool {
	t := &j.template
	l, ok := parseIP(first, 0, etherBridging)
	t.layers[0] = l
	if !ok || l.end != len(first) || !t.findData(first, 1) || len(t.headers) > maxHeaders {
		return false
	}
	hasExtensions := first[l.ip]>>4 == 6 && l.payload != l.ip+40
	if hasExtensions || l.protocol == protoTCP && (first[l.payload+tcpFlags]&(tcpSYN|tcpRST|tcpURG) != 0 || first[l.payload+12]>>4 < 5) {
		return false
	}
	t.prepare(len(first) - len(t.headers))
	return true
}

// writeHead returns all that precedes the data of a super-packet.
func (j *Joiner) writeHead(total int, ending byte) []byte {
	t := &j.template
	l := t.inner()
	headers := j.head[HeaderSize:][:len(t.headers)]
	t.stamp(headers, segment{size: total, ending: ending})
	be.PutUint16(headers[l.checksumAt():], l.pseudoSum(len(headers)+total))

	h := Header{
		Flags: unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, HeaderLength: uint16(len(headers)), SegmentSize: uint16(t.size),
		ChecksumStart: uint16(l.payload), ChecksumOffset: uint16(l.checksumAt() - l.payload),
	}
	switch {
	case l.protocol == protoUDP:
		h.Segmentation = unix.VIRTIO_NET_HDR_GSO_UDP_L4
	case headers[l.ip]>>4 == 4:
		h.Segmentation = unix.VIRTIO_NET_HDR_GSO_TCPV4
	default:
		h.Segmentation = unix.VIRTIO_NET_HDR_GSO_TCPV6
	}
	if l.protocol == protoTCP && headers[l.payload+tcpFlags]&tcpCWR != 0 {
		h.Segmentation |= unix.VIRTIO_NET_HDR_GSO_ECN
	}
	h.Put(j.head[:])
	return j.head[:HeaderSize+len(headers)]
}

// Piece returns data, which is not empty, as a piece of a message.
func Piece(data []byte) unix.Iovec {
	piece := unix.Iovec{Base: &data[0]}
	piece.SetLen(len(data))
	return piece
}
