package baseline

import (
	"encoding/binary"
	"math/bits"
)

// Fields are read little-endian wherever their value is only compared, hashed, summed or copied.
var (
	le = binary.LittleEndian
	be = binary.BigEndian
)

// Offsets from the start of a frame, and values as a little-endian read gives them.
const (
	etherType   = 12
	ethernetEnd = 14
	ipFragment  = 20
	ipTTL       = 22
	ipProtocol  = 23
	ipChecksum  = 24
	ipSource    = 26
	ipDest      = 30
	ipEnd       = 34
	udpEnd      = 42
	tcpEnd      = 54

	typeIPv4 = 0x0008
	typeIPv6 = 0xdd86
	protoTCP = 6
	protoUDP = 17
	macMask  = 1<<48 - 1
)

// MAC is an Ethernet address.
type MAC [6]byte

func (m MAC) word() uint64 { return uint64(le.Uint32(m[:])) | uint64(le.Uint16(m[4:]))<<32 }

func isIPv4(h *[128]byte, length uint32) bool {
	return length >= ipEnd && le.Uint16(h[etherType:]) == typeIPv4
}

// transportEnd is where the transport header ends, by protocol; past any packet if there is none.
var transportEnd = func() (t [256]uint32) {
	for protocol := range t {
		t[protocol] = 1 << 31
	}
	t[protoTCP], t[protoUDP] = tcpEnd, udpEnd
	return t
}()

// hasPorts reports whether a whole TCP or UDP header follows an IPv4 header.
func hasPorts(h *[128]byte, length uint32) bool {
	return h[ethernetEnd]&15 == 5 && le.Uint16(h[ipFragment:])&0xff1f == 0 && length >= transportEnd[h[ipProtocol]]
}

// sumIPv4 adds up an IPv4 header without its checksum.
func sumIPv4(h *[128]byte) uint64 {
	return uint64(le.Uint32(h[14:])) + uint64(le.Uint32(h[18:])) + uint64(le.Uint16(h[ipTTL:])) +
		uint64(le.Uint32(h[ipSource:])) + uint64(le.Uint32(h[ipDest:]))
}

// sumBytes adds up data. It reads up to seven bytes past the end, which a frame's slack allows.
func sumBytes(data []byte, n int) uint64 {
	var sum, carry uint64
	for ; n >= 32; data, n = data[32:], n-32 {
		_ = data[31]
		sum, carry = bits.Add64(sum, le.Uint64(data), 0)
		sum, carry = bits.Add64(sum, le.Uint64(data[8:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(data[16:]), carry)
		sum, carry = bits.Add64(sum, le.Uint64(data[24:]), carry)
		sum += carry
	}
	for ; n >= 8; data, n = data[8:], n-8 {
		sum, carry = bits.Add64(sum, le.Uint64(data), 0)
		sum += carry
	}
	sum, carry = bits.Add64(sum, le.Uint64(data)&(1<<(8*uint(n)&63)-1), 0)
	return sum>>32 + sum&(1<<32-1) + carry
}

// crc16 is the polynomial 0x8005, reflected, starting from 0. Being linear, it is the XOR of what
// each byte gives at its position, and the programs look those up in tables made with this.
func crc16(data []byte) (crc uint16) {
	for _, b := range data {
		crc ^= uint16(b)
		for range 8 {
			crc = crc>>1 ^ 0xa001*(crc&1)
		}
	}
	return crc
}

// byPosition fills tables[i][v] with the hash of a message that is all zeros but for byte i.
func byPosition[T any](tables [][256]T, hash func([]byte) T) {
	for i := range tables {
		message := make([]byte, len(tables))
		for v := range 256 {
			message[i] = byte(v)
			tables[i][v] = hash(message)
		}
	}
}
