package offload

import (
	"encoding/binary"
	"math/bits"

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

// suspect decides for TCP and UDP straight after an IP header, and leaves the rest to Finish.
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
		return be.Uint16(transport[16:]) == unfinished
	case protoUDP:
		port := be.Uint16(transport[2:])
		return be.Uint16(transport[6:]) == unfinished || port == portVXLAN || port == portGeneve || port == portLinuxVXLAN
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

// Finish finishes a TCP or UDP checksum that holds just the sum of the pseudo-header, which is how
// Linux leaves it for the hardware. Any other checksum, right or wrong, stays as it is.
func Finish(frame []byte) {
	var layers [maxLayers]layer
	for n := parse(frame, &layers); n > 0; n-- {
		if l := &layers[n-1]; l.unfinished(frame) {
			FinishAt(frame[:l.end], l.payload, l.checksumAt()-l.payload)
			return // the sender computed the outer ones for the finished packet
		}
	}
}

// FinishAt finishes the checksum at that offset in the TCP or UDP header that starts at start.
func FinishAt(frame []byte, start, offset int) {
	const inUDP, inTCP = 6, 16
	if offset != inUDP && offset != inTCP || start+offset+2 > len(frame) {
		return
	}
	checksum := ^fold(sum(frame[start:]))
	if checksum == 0 && offset == inUDP {
		checksum = 0xffff // 0 would mean that there is none
	}
	be.PutUint16(frame[start+offset:], checksum)
}

// sum returns a number, far below 2^64, that folds to the ones' complement sum of data.
func sum(data []byte) uint64 {
	var total, carry uint64
	for ; len(data) >= 32; data = data[32:] {
		total, carry = bits.Add64(total, binary.LittleEndian.Uint64(data), carry)
		total, carry = bits.Add64(total, binary.LittleEndian.Uint64(data[8:]), carry)
		total, carry = bits.Add64(total, binary.LittleEndian.Uint64(data[16:]), carry)
		total, carry = bits.Add64(total, binary.LittleEndian.Uint64(data[24:]), carry)
	}
	// Summing in the other byte order gives the same sum with its bytes swapped.
	total = uint64(bits.ReverseBytes16(fold(total>>32 + total&0xffffffff + carry)))
	for ; len(data) >= 4; data = data[4:] {
		total += uint64(be.Uint32(data))
	}
	for i, b := range data {
		total += uint64(b) << (8 * (1 - i&1))
	}
	return total
}

func fold(sum uint64) uint16 {
	word := uint32((sum + bits.RotateLeft64(sum, 32)) >> 32)
	return uint16((word + bits.RotateLeft32(word, 16)) >> 16)
}
