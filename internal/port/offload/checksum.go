package offload

import (
	"encoding/binary"
	"hash/crc32"
	"math/bits"

	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/packet"
)

// shortest is the length of a frame with IPv4, UDP and nothing else.
const shortest = 14 + 20 + 8

// FinishAll calls Finish for the packets that a glance cannot rule out.
func FinishAll(pkts []packet.Packet) {
	for _, p := range pkts {
		// Slack bytes follow every packet, and what they hold can only cause a closer look.
		padded := p
		padded.Len = shortest + packet.Slack
		if p.Len >= shortest && suspect((*[shortest + packet.Slack]byte)(padded.Bytes())) {
			Finish(p.Bytes())
		}
	}
}

// suspect decides for TCP, UDP and SCTP straight after an IP header, and leaves the rest to Finish.
func suspect(frame *[shortest + packet.Slack]byte) bool {
	type fromEtherType = [2 + 40 + 20]byte
	h := (*fromEtherType)(frame[12:])
	if be.Uint16(h[:]) == etherVLAN {
		h = (*fromEtherType)(frame[16:])
	}
	var protocol byte
	var pseudo uint64
	var transport *[20]byte
	switch be.Uint16(h[:]) {
	case etherIPv4:
		if h[2] != 0x45 {
			return true
		}
		protocol, transport = h[2+9], (*[20]byte)(h[2+20:])
		pseudo = halves(h[2+12:]) + uint64(be.Uint16(h[2+2:])-20)
	case etherIPv6:
		protocol, transport = h[2+6], (*[20]byte)(h[2+40:])
		pseudo = halves(h[2+8:]) + halves(h[2+16:]) + halves(h[2+24:]) + halves(h[2+32:]) + uint64(be.Uint16(h[2+4:]))
	case etherVLAN, etherQinQ:
		return true
	default:
		return false
	}
	switch unfinished := fold(pseudo + uint64(protocol)); protocol {
	case protoTCP:
		return be.Uint16(transport[tcpChecksum:]) == unfinished
	case protoUDP:
		port := be.Uint16(transport[2:])
		return be.Uint16(transport[udpChecksum:]) == unfinished || port == portVXLAN || port == portGeneve || port == portLinuxVXLAN
	case protoSCTP:
		return be.Uint32(transport[sctpChecksum:]) == 0
	case protoIPv4, protoIPv6, protoGRE, protoHopByHop, protoRouting, protoOptions:
		return true
	}
	return false
}

// halves adds the two 32-bit words at the start of data.
func halves(data []byte) uint64 {
	word := be.Uint64(data)
	return word>>32 + word&0xffffffff
}

// Finish finishes a checksum that is as Linux leaves it for the hardware: the sum of the pseudo-header
// in TCP and UDP, and 0 in SCTP. Any other checksum, right or wrong, stays as it is.
func Finish(frame []byte) {
	var layers [maxLayers]layer
	for n := parse(frame, &layers); n > 0; n-- {
		switch l := &layers[n-1]; {
		case l.unfinished(frame):
			FinishAt(frame[:l.end], l.payload, l.checksumAt()-l.payload)
			return // the sender computed the outer ones for the finished packet
		case l.protocol == protoSCTP && l.end-l.payload >= sctpChecksum+4 && be.Uint32(frame[l.payload+sctpChecksum:]) == 0:
			FinishAt(frame[:l.end], l.payload, sctpChecksum)
			return
		}
	}
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// FinishAt finishes the checksum at that offset in the header that starts at start. Linux does not
// say which kind it is, but only SCTP has its own at that place.
func FinishAt(frame []byte, start, offset int) {
	switch at := start + offset; {
	case offset == sctpChecksum && at+4 <= len(frame):
		clear(frame[at : at+4])
		binary.LittleEndian.PutUint32(frame[at:], crc32.Checksum(frame[start:], castagnoli))
	case at+2 > len(frame):
	case offset == udpChecksum:
		be.PutUint16(frame[at:], nonZero(^fold(sum(frame[start:]))))
	default:
		be.PutUint16(frame[at:], ^fold(sum(frame[start:])))
	}
}

// sum returns the ones' complement sum of data, in a type that has room to add many of them.
func sum(data []byte) uint64 { return uint64(hash.OnesSum(data)) }

func fold(sum uint64) uint16 {
	word := uint32((sum + bits.RotateLeft64(sum, 32)) >> 32)
	return uint16((word + bits.RotateLeft32(word, 16)) >> 16)
}
