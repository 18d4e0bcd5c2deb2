package offload

import (
	"encoding/binary"
	"math/bits"

	"github.com/bmx-switch/bmx/internal/packet"
)

// FinishAll calls Finish for the packets that a glance cannot rule out.
func FinishAll(pkts []packet.Packet) {
	for _, p := range pkts {
		// Slack bytes follow every packet, and what they hold can only cause a closer look.
		p.Len += packet.Slack
		frame := p.Bytes()
		if suspect((*[packet.Slack]byte)(frame)) {
			Finish(frame[:len(frame)-packet.Slack])
		}
	}
}

// suspect decides for plain IPv4 without parsing, and leaves the rest to Finish.
func suspect(h *[64]byte) bool {
	var protocol byte
	var pseudo uint64
	var port, checksum uint16
	switch be.Uint16(h[12:]) {
	case etherIPv4:
		if h[14] != 0x45 {
			return true
		}
		protocol, port, checksum = h[23], be.Uint16(h[36:]), be.Uint16(h[40:])
		if protocol == protoTCP {
			port, checksum = 0, be.Uint16(h[50:])
		}
		pseudo = uint64(be.Uint32(h[26:])) + uint64(be.Uint32(h[30:])) + uint64(be.Uint16(h[16:])-20)
	case etherIPv6, etherVLAN, etherQinQ:
		return true
	default:
		return false
	}
	if protocol != protoTCP && protocol != protoUDP {
		return protocol == protoIPv4 || protocol == protoIPv6 || protocol == protoGRE
	}
	return checksum == fold(pseudo+uint64(protocol)) || port == portVXLAN || port == portGeneve || port == portLinuxVXLAN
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
