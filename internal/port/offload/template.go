package offload

// The offsets of fields in their headers.
const (
	ipv4Length, ipv4ID, ipv4Checksum   = 2, 4, 10
	ipv6Length                         = 4
	tcpSequence, tcpFlags, tcpChecksum = 4, 13, 16
	udpLength, udpChecksum             = 4, 6
	sctpChecksum                       = 8
	greChecksum                        = 4
)

// The flags of TCP and GRE.
const (
	tcpFIN, tcpSYN, tcpRST, tcpPSH, tcpURG, tcpCWR = 0x01, 0x02, 0x04, 0x08, 0x20, 0x80

	greHasChecksum, greHasKey = 0x80, 0x20
)

// template makes the headers of a super-packet's segments, as Linux would. The Cutter stamps its
// segments with it, and the Joiner takes only segments that equal the stamp. So the two are inverses.
type template struct {
	layers  [maxLayers]layer
	depth   int
	headers []byte // all that precedes the data
	size    int    // of the data in each segment but the last

	// The sums of the words that are the same in every segment: of each IPv4 header, and of the
	// innermost TCP or UDP header with its pseudo-header.
	ipSums       [maxLayers]uint64
	transportSum uint64
}

func (t *template) inner() *layer { return &t.layers[t.depth-1] }

// findData takes the headers of a frame whose first layers are in t.layers, and reports whether the
// last of those is TCP or UDP with data after it.
func (t *template) findData(frame []byte, depth int) bool {
	l := &t.layers[depth-1]
	if l.checksumAt() == 0 {
		return false
	}
	data := l.payload + 8
	if l.protocol == protoTCP {
		data = l.payload + max(20, int(frame[l.payload+12]>>4)*4)
	}
	if data >= l.end {
		return false
	}
	t.depth, t.headers = depth, frame[:data]
	return true
}

// prepare follows findData.
func (t *template) prepare(size int) {
	t.size = size
	for i, l := range t.layers[:t.depth] {
		if ip := t.headers[l.ip:l.payload]; ip[0]>>4 == 4 {
			t.ipSums[i] = sum(ip[:ipv4Length]) + sum(ip[ipv4ID+2:ipv4Checksum]) + sum(ip[ipv4Checksum+2:])
		}
	}
	l := t.inner()
	transport := t.headers[l.payload:]
	t.transportSum = l.addresses + uint64(l.protocol) + sum(transport[:4])
	if l.protocol == protoTCP {
		t.transportSum += sum(transport[tcpSequence+4:tcpFlags]) + sum(transport[tcpFlags+1:tcpChecksum]) + sum(transport[tcpChecksum+2:])
	}
}

// segment is what sets one segment apart from the others.
type segment struct {
	index   int
	size    int    // of its data
	dataSum uint64 // of its data
	ending  byte   // the flags FIN and PSH, which only the last has
}

// stamp writes a segment's headers, and returns its innermost checksum. It works outwards, since an
// outer checksum covers the inner headers.
func (t *template) stamp(headers []byte, s segment) (checksum uint16) {
	headers = headers[:copy(headers, t.headers)]
	end := len(headers) + s.size
	checksum = t.stampTransport(headers, s)
	for i := t.depth - 1; i >= 0; i-- {
		l := &t.layers[i]
		if i < t.depth-1 {
			l.stampTunnel(headers, end, s.dataSum)
		}
		ip, original := headers[l.ip:], t.headers[l.ip:]
		if original[0]>>4 != 4 {
			be.PutUint16(ip[ipv6Length:], uint16(end-l.ip-40))
			continue
		}
		length, id := uint16(end-l.ip), be.Uint16(original[ipv4ID:])+uint16(s.index)
		be.PutUint16(ip[ipv4Length:], length)
		be.PutUint16(ip[ipv4ID:], id)
		be.PutUint16(ip[ipv4Checksum:], ^fold(t.ipSums[i]+uint64(length)+uint64(id)))
	}
	return checksum
}

func (t *template) stampTransport(headers []byte, s segment) (checksum uint16) {
	l := t.inner()
	transport, original := headers[l.payload:], t.headers[l.payload:]
	length := uint64(len(transport) + s.size)
	total := t.transportSum + length + s.dataSum
	if l.protocol == protoUDP {
		checksum = nonZero(^fold(total + length))
		be.PutUint16(transport[udpLength:], uint16(length))
		be.PutUint16(transport[udpChecksum:], checksum)
		return checksum
	}
	sequence := be.Uint32(original[tcpSequence:]) + uint32(s.index*t.size)
	flags := original[tcpFlags]&^(tcpFIN|tcpPSH) | s.ending
	if s.index > 0 {
		flags &^= tcpCWR
	}
	checksum = ^fold(total + uint64(sequence) + uint64(flags))
	be.PutUint32(transport[tcpSequence:], sequence)
	transport[tcpFlags] = flags
	be.PutUint16(transport[tcpChecksum:], checksum)
	return checksum
}

// stampTunnel corrects the UDP or GRE header of a tunnel, for a segment that ends there.
func (l *layer) stampTunnel(headers []byte, end int, dataSum uint64) {
	tunnel := headers[l.payload:]
	switch {
	case l.protocol == protoUDP:
		be.PutUint16(tunnel[udpLength:], uint16(end-l.payload))
		if be.Uint16(tunnel[udpChecksum:]) != 0 {
			be.PutUint16(tunnel[udpChecksum:], l.pseudoSum(end))
			be.PutUint16(tunnel[udpChecksum:], nonZero(^fold(sum(tunnel)+dataSum)))
		}
	case l.protocol == protoGRE && tunnel[0]&greHasChecksum != 0:
		be.PutUint16(tunnel[greChecksum:], 0)
		be.PutUint16(tunnel[greChecksum:], ^fold(sum(tunnel)+dataSum))
	}
}

// nonZero gives a UDP checksum its other form, since 0 would mean that there is none.
func nonZero(checksum uint16) uint16 {
	if checksum == 0 {
		return 0xffff
	}
	return checksum
}
