package offload

import (
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
)

// Cutter cuts a packet that stands for many into the segments that a wire would have carried. The
// frame given to a Start method must stay as it is while the cutter is busy.
type Cutter struct {
	frame   []byte
	layers  [maxLayers]layer
	depth   int
	headers int // bytes before the data
	size    int // of each segment's data
	done    int // bytes of data cut so far
}

// Start begins on a frame whose segments each take size bytes of data after the TCP or UDP header
// at transport. It reports whether it found that header.
func (c *Cutter) Start(frame []byte, transport, size int) bool {
	for depth := parse(frame, &c.layers); depth > 0; depth-- {
		if c.layers[depth-1].payload == transport {
			return c.findData(frame, depth) && c.begin(frame, size)
		}
	}
	return false
}

// StartAbove begins on a TCP packet with an unfinished checksum that is too long for the MTU. It
// is for callers who were not told the size of the segments.
func (c *Cutter) StartAbove(frame []byte, mtu int) bool {
	if len(frame) <= mtu {
		return false
	}
	depth := parse(frame, &c.layers)
	if depth == 0 {
		return false
	}
	outer, inner := &c.layers[0], &c.layers[depth-1]
	return outer.end-outer.ip > mtu && inner.protocol == protoTCP && inner.unfinished(frame) &&
		c.findData(frame, depth) && c.begin(frame, mtu-(c.headers-outer.ip))
}

func (c *Cutter) findData(frame []byte, depth int) bool {
	l := &c.layers[depth-1]
	if l.checksumAt() == 0 {
		return false
	}
	c.depth, c.headers = depth, l.payload+8
	if l.protocol == protoTCP {
		c.headers = l.payload + max(20, int(frame[l.payload+12]>>4)*4)
	}
	return c.headers < l.end
}

func (c *Cutter) begin(frame []byte, size int) bool {
	if size > 0 {
		c.frame, c.size, c.done = frame[:c.layers[c.depth-1].end], size, 0
	}
	return size > 0
}

// Busy reports whether segments are left.
func (c *Cutter) Busy() bool { return c.frame != nil }

// Cut puts the next segments in dst, until that is full or none is left.
func (c *Cutter) Cut(cache *packet.Cache, dst []packet.Packet, lost *loss.Counts) (n int) {
	for n < len(dst) && c.Busy() {
		rest := c.frame[c.headers+c.done:]
		data := rest[:min(c.size, len(rest))]
		last := len(data) == len(rest)
		if p, ok := cache.New(c.headers + len(data)); ok {
			segment := p.Bytes()
			copy(segment[copy(segment, c.frame[:c.headers]):], data)
			c.adjust(segment, last)
			dst[n] = p
			n++
		} else {
			lost.Add(loss.NoBuffer, 1)
		}
		c.done += len(data)
		if last {
			c.frame = nil
		}
	}
	return n
}

// adjust makes the copied headers true of one segment. It starts inside, since an outer checksum
// covers the inner headers.
func (c *Cutter) adjust(segment []byte, last bool) {
	for i := c.depth - 1; i >= 0; i-- {
		l := &c.layers[i]
		ip, transport := segment[l.ip:], segment[l.payload:]
		if ip[0]>>4 == 4 {
			be.PutUint16(ip[2:], uint16(len(ip)))
			be.PutUint16(ip[4:], be.Uint16(ip[4:])+uint16(c.done/c.size))
			be.PutUint16(ip[10:], 0)
			be.PutUint16(ip[10:], ^fold(sum(segment[l.ip:l.payload])))
		} else {
			be.PutUint16(ip[4:], uint16(len(ip)-40))
		}
		switch l.protocol {
		case protoTCP:
			const fin, push, windowReduced = 0x01, 0x08, 0x80
			be.PutUint32(transport[4:], be.Uint32(transport[4:])+uint32(c.done))
			if !last {
				transport[13] &^= fin | push
			}
			if c.done > 0 {
				transport[13] &^= windowReduced
			}
		case protoUDP:
			be.PutUint16(transport[4:], uint16(len(transport)))
		}
		if at := l.checksumAt(); at != 0 && (l.protocol == protoTCP || be.Uint16(segment[at:]) != 0) {
			be.PutUint16(segment[at:], l.pseudoSum(len(segment)))
			FinishAt(segment, l.payload, at-l.payload)
		}
	}
}
