package baseline

import (
	"hash/crc32"
	"math"
	"math/bits"

	"github.com/bmx-switch/bmx/internal/packet"
)

const columns = 4096

// Sketch is examples/sketch. It has one thread, so its rows need no lock.
type Sketch struct {
	rows           [3][columns]uint32
	crc            [14][256]uint32 // the low half of the CRC-32, below the CRC-16
	salts          uint32          // what the salts and the CRC-32's constants add to that
	limit          uint32
	packets, bytes uint64 // dropped
}

// NewSketch returns a filter that drops a flow after limit packets, or never if that is 0.
func NewSketch(limit uint32) *Sketch {
	s := &Sketch{limit: limit}
	zeros := crc32.ChecksumIEEE(make([]byte, len(s.crc)))
	byPosition(s.crc[:], func(message []byte) uint32 {
		return (crc32.ChecksumIEEE(message)^zeros)&0xffff | uint32(crc16(message))<<16
	})
	s.salts = zeros&0xffff | s.crc[0][1]&^0xffff
	return s
}

func count(cell *uint32) uint32 {
	n := min(*cell, math.MaxUint32-1) + 1
	*cell = n
	return n
}

// Forward implements Forwarder.
func (s *Sketch) Forward(in uint8, pkts []packet.Packet, out *Loop) {
	t := &s.crc
	for _, p := range pkts {
		h := head(p)
		if !isIPv4(h, p.Len) {
			out.send(in^3, p)
			continue
		}
		ports := uint32(0)
		if hasPorts(h, p.Len) {
			ports = le.Uint32(h[ipEnd:])
		}
		a, protocol := (*[8]byte)(h[ipSource:]), h[ipProtocol]
		crcs := s.salts ^ t[1][a[0]] ^ t[2][a[1]] ^ t[3][a[2]] ^ t[4][a[3]] ^ t[5][a[4]] ^ t[6][a[5]] ^
			t[7][a[6]] ^ t[8][a[7]] ^ t[9][protocol] ^ t[10][uint8(ports)] ^ t[11][uint8(ports>>8)] ^
			t[12][uint8(ports>>16)] ^ t[13][ports>>24]
		// The salt puts the addresses at odd offsets, which swaps the bytes of their sum.
		sum := ^fold(2<<8 + uint64(le.Uint32(a[:])) + uint64(le.Uint32(a[4:])) + uint64(protocol) + uint64(bits.ReverseBytes32(ports)))
		estimate := min(count(&s.rows[0][crcs%columns]), count(&s.rows[1][crcs>>16%columns]), count(&s.rows[2][sum%columns]))
		if s.limit != 0 && estimate > s.limit {
			s.packets++
			s.bytes += uint64(p.Len)
			out.send(dropPort, p)
			continue
		}
		out.send(in^3, p)
	}
}
