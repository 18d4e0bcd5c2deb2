package doctor

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
)

const (
	headerSize     = 14
	shortestOnWire = 60
)

// probe is one frame of a cable's test. Its two MAC addresses identify it, since the shortest has
// little else.
type probe struct {
	frame   []byte
	queue   int
	settled bool
	fault   error
}

// newProbe makes a frame of random bytes. If it is long enough it is UDP, each time of another flow, so
// that the receiver's hash spreads the frames over its queues.
func (c *cable) newProbe(length, queue int) probe {
	c.sequence++
	frame := make([]byte, length)
	for i := range frame {
		frame[i] = byte(rand.Uint32())
	}
	const experimental, ipv4, ipSize, udpSize = 0x88b5, 0x0800, 20, 8
	put := binary.BigEndian.PutUint16
	copy(frame, "\x02b....\x02bmx\x00\x01")
	binary.BigEndian.PutUint32(frame[2:], c.sequence)
	if length < headerSize+ipSize+udpSize {
		put(frame[12:], experimental)
		return probe{frame: frame, queue: queue}
	}
	put(frame[12:], ipv4)
	ip, udp := frame[headerSize:], frame[headerSize+ipSize:]
	// The addresses are in 198.18.0.0/15, which is set aside for tests of equipment.
	copy(ip, []byte{0x45, 0, 0, 0, 0, 0, 0, 0, 1, 17, 0, 0, 198, 18, ip[14], ip[15], 198, 19})
	put(ip[2:], uint16(len(ip)))
	sum := uint32(0)
	for pair := range slices.Chunk(ip[:ipSize], 2) {
		sum += uint32(binary.BigEndian.Uint16(pair))
	}
	sum = sum>>16 + sum&0xffff
	put(ip[10:], ^uint16(sum>>16+sum))
	const discard = 9
	put(udp[2:], discard)
	put(udp[4:], uint16(len(udp)))
	put(udp[6:], 0)
	return probe{frame: frame, queue: queue}
}

// settle judges the probe that a received frame is, and reports whether it is one.
func settle(probes []probe, got []byte) bool {
	const addresses = 12
	at := slices.IndexFunc(probes, func(p probe) bool { return bytes.HasPrefix(got, p.frame[:addresses]) })
	if at < 0 {
		return false
	}
	p := &probes[at]
	padded := len(got) > len(p.frame) && len(got) <= shortestOnWire
	switch {
	case p.settled:
		p.fault = errors.New("it arrived twice")
	case len(got) != len(p.frame) && !padded:
		p.fault = fmt.Errorf("it arrived with %d bytes", len(got))
	case !bytes.HasPrefix(got, p.frame):
		p.fault = errors.New("it arrived with other bytes")
	}
	p.settled = true
	return true
}
