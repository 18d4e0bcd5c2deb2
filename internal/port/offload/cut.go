package offload

import (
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
	switch {
	case h.Super() && h.Unfinished() && c.Start(frame, int(h.ChecksumStart), int(h.SegmentSize)),
		h.Super() && !h.Unfinished() && c.StartInnermost(frame, int(h.SegmentSize)):
		return c.Cut(cache, dst, lost)
	case h.Unfinished():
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

// Start begins on a frame whose segments each take size bytes of data after the TCP or UDP header
// at transport. It reports whether it found that header.
func (c *Cutter) Start(frame []byte, transport, size int) bool {
	depth := parseTo(frame, transport, &c.template.layers)
	return depth > 0 && c.template.findData(frame, depth) && c.begin(frame, size)
}

// StartInnermost is Start for callers who were not told where the TCP or UDP header is.
func (c *Cutter) StartInnermost(frame []byte, size int) bool {
	depth := parse(frame, &c.template.layers)
	return depth > 0 && c.template.findData(frame, depth) && c.begin(frame, size)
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
	t := &c.template
	for ; n < len(dst) && c.Busy(); c.index++ {
		data := c.rest[:min(t.size, len(c.rest))]
		c.rest = c.rest[len(data):]
		p, ok := cache.New(len(t.headers) + len(data))
		if !ok {
			lost.Add(loss.NoBuffer, 1)
			continue
		}
		copy(p.Bytes()[len(t.headers):], data)
		s := segment{index: c.index, size: len(data), dataSum: sum(data)}
		if l := t.inner(); !c.Busy() && l.protocol == protoTCP {
			s.ending = t.headers[l.payload+tcpFlags] & (tcpFIN | tcpPSH)
		}
		t.stamp(p.Bytes(), s)
		*originOf(p) = c.origin
		dst[n] = p
		n++
	}
	return n
}
