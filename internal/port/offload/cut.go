package offload

import (
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
)

// Cutter cuts a super-packet into the segments that a wire would have carried. The frame that it
// starts on must stay as it is while the cutter is busy.
type Cutter struct {
	template template
	rest     []byte // the data that is still to cut
	index    int    // of the next segment
	origin   origin
}

// Admit does for a frame all that its header leaves to do, and puts copies of what results in dst,
// which has room for one at least. Segments that do not fit are left for Cut.
func (c *Cutter) Admit(cache *packet.Cache, h Header, frame []byte, dst []packet.Packet, lost *loss.Counts) int {
	if h.Super() && c.Start(h, frame) {
		return c.Cut(cache, dst, lost)
	}
	if h.Unfinished() {
		FinishAt(frame, int(h.ChecksumStart), int(h.ChecksumOffset))
	}
	p, ok := cache.From(frame)
	switch {
	case ok:
		*originOf(p) = 0
		dst[0] = p
		return 1
	case len(frame) > packet.MaxLen:
		lost.Add(loss.TooLong, 1)
	default:
		lost.Add(loss.NoBuffer, 1)
	}
	return 0
}

// Start begins on a super-packet, and reports whether it found its TCP or UDP header.
func (c *Cutter) Start(h Header, frame []byte) bool {
	var depth int
	if h.Unfinished() {
		depth = parseTo(frame, int(h.ChecksumStart), &c.template.layers)
	} else { // nothing says where that header is
		depth = parse(frame, &c.template.layers)
	}
	return depth > 0 && c.template.findData(frame, depth) && c.begin(frame, int(h.SegmentSize))
}

// StartAbove begins on a TCP packet with an unfinished checksum that is too long for the MTU. It
// is for callers who were not told the size of the segments.
func (c *Cutter) StartAbove(frame []byte, mtu int) bool {
	if len(frame) <= mtu {
		return false
	}
	t := &c.template
	depth := parse(frame, &t.layers)
	if depth == 0 {
		return false
	}
	outer, inner := &t.layers[0], &t.layers[depth-1]
	return outer.end-outer.ip > mtu && inner.protocol == protoTCP && inner.unfinished(frame) &&
		t.findData(frame, depth) && c.begin(frame, mtu-(len(t.headers)-outer.ip))
}

func (c *Cutter) begin(frame []byte, size int) bool {
	if size <= 0 {
		return false
	}
	t := &c.template
	t.prepare(size)
	c.rest, c.index, c.origin = frame[len(t.headers):t.inner().end], 0, newOrigin()
	return true
}

// Busy reports whether segments are left.
func (c *Cutter) Busy() bool { return len(c.rest) > 0 }

// Left returns the number of segments that are left.
func (c *Cutter) Left() int {
	if !c.Busy() {
		return 0
	}
	return (len(c.rest) + c.template.size - 1) / c.template.size
}

// Cut puts the next segments in dst, until that is full or none is left.
func (c *Cutter) Cut(cache *packet.Cache, dst []packet.Packet, lost *loss.Counts) (n int) {
	for n < len(dst) && c.Busy() {
		data := c.nextData()
		p, ok := cache.New(len(c.template.headers) + len(data))
		if !ok {
			lost.Add(loss.NoBuffer, 1)
			c.advance()
			continue
		}
		copy(p.Bytes()[len(c.template.headers):], data)
		c.finish(p)
		dst[n] = p
		n++
	}
	return n
}

// Lay is for a frame of which only the headers have been read, and spares the copy that Cut makes. It
// puts empty segments in dst, and appends to pieces the places to read the frame's data into: each
// segment, and then the frame itself for what is left to Cut. Stamp or Abandon must follow.
func (c *Cutter) Lay(cache *packet.Cache, dst []packet.Packet, pieces []unix.Iovec) (n int, _ []unix.Iovec) {
	headers, rest := len(c.template.headers), c.rest
	for ; n < min(len(dst), maxSegments) && len(rest) > 0; n++ {
		size := min(c.template.size, len(rest))
		p, ok := cache.New(headers + size)
		if !ok {
			break
		}
		dst[n], pieces, rest = p, append(pieces, Piece(p.Bytes()[headers:])), rest[size:]
	}
	if len(rest) > 0 {
		pieces = append(pieces, Piece(rest))
	}
	return n, pieces
}

// Stamp gives their headers to the segments that Lay made, once their data is in.
func (c *Cutter) Stamp(segments []packet.Packet) {
	for _, p := range segments {
		c.finish(p)
	}
}

// Abandon forgets the segments that are left.
func (c *Cutter) Abandon() { c.rest = nil }

// HeadersLength returns the length of all that precedes the data in each segment.
func (c *Cutter) HeadersLength() int { return len(c.template.headers) }

func (c *Cutter) nextData() []byte { return c.rest[:min(c.template.size, len(c.rest))] }

func (c *Cutter) advance() { c.rest, c.index = c.rest[len(c.nextData()):], c.index+1 }

// finish completes the next segment, whose data is in place.
func (c *Cutter) finish(p packet.Packet) {
	t, frame := &c.template, p.Bytes()
	data := frame[len(t.headers):]
	s := segment{index: c.index, size: len(data), dataSum: sum(data)}
	c.advance()
	if l := t.inner(); !c.Busy() && l.protocol == protoTCP {
		s.ending = t.headers[l.payload+tcpFlags] & (tcpFIN | tcpPSH)
	}
	t.stamp(frame, s)
	*originOf(p) = c.origin
}
