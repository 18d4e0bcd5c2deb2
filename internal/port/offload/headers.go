// Package offload does the work that a sending host left to hardware which a virtual interface does
// not have. It finishes checksums, cuts super-packets into segments, and joins those again on their way
// out. A super-packet is one TCP or UDP packet of up to 64 KB that stands for many (TSO, GSO, GRO).
package offload

import "encoding/binary"

// The numbers by which one header names the next: EtherTypes, and IP protocols.
const (
	etherIPv4     = 0x0800
	etherBridging = 0x6558
	etherVLAN     = 0x8100
	etherIPv6     = 0x86dd
	etherQinQ     = 0x88a8

	protoHopByHop = 0
	protoIPv4     = 4
	protoTCP      = 6
	protoUDP      = 17
	protoIPv6     = 41
	protoRouting  = 43
	protoGRE      = 47
	protoOptions  = 60
	protoSCTP     = 132

	portVXLAN      = 4789
	portGeneve     = 6081
	portLinuxVXLAN = 8472
)

var be = binary.BigEndian

// layer is an IP header and the start of what it carries, as offsets in a frame.
type layer struct {
	ip, payload, end int
	protocol         byte
	addresses        uint64 // the sum of the two that the pseudo-header holds
}

// maxLayers allows for a tunnel in a tunnel.
const maxLayers = 3

// parse finds the layers of a frame, outermost first, and returns how many there are.
func parse(frame []byte, layers *[maxLayers]layer) int {
	at, next := 0, uint16(etherBridging)
	for n := range layers {
		l, ok := parseIP(frame, at, next)
		if !ok {
			return n
		}
		layers[n], frame = l, frame[:l.end]
		at, next = l.tunnel(frame)
	}
	return maxLayers
}

// parseTo is parse for a frame whose innermost layer is known to carry a header at transport. It
// returns 0 if there is no such layer.
func parseTo(frame []byte, transport int, layers *[maxLayers]layer) int {
	depth := parse(frame, layers)
	for depth > 0 && layers[depth-1].payload > transport {
		depth--
	}
	outside, end := 14, len(frame)
	if depth > 0 {
		if layers[depth-1].payload == transport {
			return depth
		}
		outside, end = layers[depth-1].payload+8, layers[depth-1].end
	}
	// The way in leads through headers that parse does not know, such as MPLS or VXLAN on another port.
	// They are the same in every segment, so it is enough to find the IP header that follows them.
	for at := transport - 20; depth < maxLayers && at >= max(outside, transport-60); at -= 4 {
		for _, etherType := range [...]uint16{etherIPv4, etherIPv6} {
			if l, ok := parseIP(frame, at, etherType); ok && l.payload == transport && l.end == end {
				layers[depth] = l
				return depth + 1
			}
		}
	}
	return 0
}

// parseIP skips an Ethernet header with its tags, if there is one, and reads the IP header. It
// refuses fragments, whose checksum the sender always finishes.
func parseIP(frame []byte, at int, etherType uint16) (l layer, ok bool) {
	if etherType == etherBridging && at+14 <= len(frame) {
		etherType, at = be.Uint16(frame[at+12:]), at+14
	}
	for (etherType == etherVLAN || etherType == etherQinQ) && at+4 <= len(frame) {
		etherType, at = be.Uint16(frame[at+2:]), at+4
	}
	switch {
	case etherType == etherIPv4 && at+20 <= len(frame):
		h := frame[at:]
		l = layer{at, at + int(h[0]&15)*4, at + int(be.Uint16(h[2:])), h[9], sum(h[12:20])}
		ok = h[0]>>4 == 4 && h[0]&15 >= 5 && be.Uint16(h[6:])&0x3fff == 0
	case etherType == etherIPv6 && at+40 <= len(frame):
		l, ok = parseIPv6(frame, at), frame[at]>>4 == 6
	}
	return l, ok && l.payload <= l.end && l.end <= len(frame)
}

func parseIPv6(frame []byte, at int) layer {
	h := frame[at:]
	l := layer{ip: at, payload: at + 40, end: at + 40 + int(be.Uint16(h[4:])), protocol: h[6]}
	destination := h[24:40]
	for (l.protocol == protoHopByHop || l.protocol == protoRouting || l.protocol == protoOptions) && l.payload+8 <= len(frame) {
		extension := frame[l.payload:]
		// The pseudo-header holds the final destination. Segment routing lists that first.
		if l.protocol == protoRouting && extension[3] > 0 && len(extension) >= 24 {
			destination = extension[8:24]
		}
		l.protocol, l.payload = extension[0], l.payload+8+8*int(extension[1])
	}
	l.addresses = sum(h[8:24]) + sum(destination)
	return l
}

// tunnel returns where the packet that the layer carries starts, and its EtherType, or 0.
func (l *layer) tunnel(frame []byte) (at int, etherType uint16) {
	h := frame[l.payload:]
	switch {
	case l.protocol == protoIPv4:
		return l.payload, etherIPv4
	case l.protocol == protoIPv6:
		return l.payload, etherIPv6
	case l.protocol == protoGRE && len(h) >= 4 && h[0]&^greHasKey == 0:
		return l.payload + 4 + int(h[0]>>3), be.Uint16(h[2:])
	case l.protocol == protoUDP && len(h) >= 16:
		switch be.Uint16(h[2:]) {
		case portVXLAN, portLinuxVXLAN:
			return l.payload + 16, etherBridging
		case portGeneve:
			return l.payload + 16 + int(h[8]&63)*4, be.Uint16(h[10:])
		}
	}
	return 0, 0
}

// checksumAt returns the offset in the frame of the layer's TCP or UDP checksum, or 0.
func (l *layer) checksumAt() int {
	switch size := l.end - l.payload; {
	case l.protocol == protoTCP && size >= 20:
		return l.payload + tcpChecksum
	case l.protocol == protoUDP && size >= 8:
		return l.payload + udpChecksum
	}
	return 0
}

// pseudoSum returns the sum of the pseudo-header, for a layer that ends there.
func (l *layer) pseudoSum(end int) uint16 {
	return fold(l.addresses + uint64(l.protocol) + uint64(end-l.payload))
}

func (l *layer) unfinished(frame []byte) bool {
	at := l.checksumAt()
	return at != 0 && be.Uint16(frame[at:]) == l.pseudoSum(l.end)
}
