package xsk

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/offload"
	"github.com/bmx-switch/bmx/internal/port/ring"
)

// Receiver is the receive and fill rings of a socket.
//
// The kernel never has more frames than either ring has entries. So neither can overflow, and the
// fill ring's consumer index need not be read.
type Receiver struct {
	common
	rx   queue[unix.XDPDesc]
	fill queue[uint64]
	lent frameSet // the frames that the kernel has
	out  int      // how many
	// refilled says that the fill ring has gained frames since the driver was last woken.
	refilled bool

	cutter    offload.Cutter
	oversized packet.Packet // what the cutter reads, if Len is not 0
}

// Receive fills the start of dst with packets.
func (r *Receiver) Receive(c *packet.Cache, dst []packet.Packet) int {
	n := 0
	if r.oversized.Len != 0 {
		n = r.cut(c, dst)
	}
	ready := r.rx.ready()
	if ready == 0 {
		if r.BusyPoll {
			_, _ = ring.Receive(r.fd, nil)
		}
		return n
	}
	for end := r.rx.next + uint32(ready); n < len(dst) && r.rx.next != end; {
		switch d := r.rx.at(r.rx.next); {
		case !fitsSmallFrame(d):
			n += r.gather(c, dst[n:])
		case r.CutAbove != 0:
			r.rx.next++
			r.out--
			n += r.admit(c, r.take(d), dst[n:])
		default:
			n += r.takeWhole(r.rx.run(min(int(end-r.rx.next), len(dst)-n)), dst[n:])
		}
	}
	r.rx.consumer.Store(r.rx.next)
	return n
}

func fitsSmallFrame(d *unix.XDPDesc) bool {
	return d.Options&unix.XDP_PKT_CONTD == 0 && d.Len <= packet.SmallMax
}

// takeWhole takes packets until it meets one that cannot stay where it is.
func (r *Receiver) takeWhole(descs []unix.XDPDesc, dst []packet.Packet) int {
	dst = dst[:len(descs)]
	for i := range descs {
		if !fitsSmallFrame(&descs[i]) {
			dst = dst[:i]
			break
		}
		dst[i] = r.take(&descs[i])
	}
	r.rx.next += uint32(len(dst))
	r.out -= len(dst)
	if r.Finish {
		offload.FinishAll(dst)
	}
	return len(dst)
}

// take reads a descriptor. Its address holds the chunk's offset in the UMEM in the low bits, and
// the packet's offset in the chunk in the high ones.
func (r *Receiver) take(d *unix.XDPDesc) packet.Packet {
	const offsetShift = 48
	chunk := d.Addr & (1<<offsetShift - 1)
	f := r.Pool.FrameAt(chunk)
	r.lent.remove(f)
	return packet.Packet{Addr: r.base + chunk + d.Addr>>offsetShift, Len: d.Len, Frame: f}
}

// gather copies the pieces of the next packet into one frame. The kernel publishes all the
// descriptors of a packet at once.
func (r *Receiver) gather(c *packet.Cache, dst []packet.Packet) int {
	size, end := 0, r.rx.next
	for more := true; more; end++ {
		d := r.rx.at(end)
		size += int(d.Len)
		more = d.Options&unix.XDP_PKT_CONTD != 0
	}
	whole, ok := c.New(size)
	for at := 0; r.rx.next != end; r.rx.next++ {
		piece := r.take(r.rx.at(r.rx.next))
		if ok {
			at += copy(whole.Bytes()[at:], piece.Bytes())
		}
		c.Free(piece.Frame)
		r.out--
	}
	switch {
	case size > packet.MaxLen:
		r.Lost.Add(loss.TooLong, 1)
	case !ok:
		r.Lost.Add(loss.NoBuffer, 1)
	default:
		return r.admit(c, whole, dst)
	}
	return 0
}

// admit does for one packet what its sender left to the hardware.
func (r *Receiver) admit(c *packet.Cache, p packet.Packet, dst []packet.Packet) int {
	segmentSize := 0
	if r.SegmentSizes {
		segmentSize = int(binary.NativeEndian.Uint32(p.Bytes()))
		p.Addr, p.Len = p.Addr+bpf.SegmentSizeBytes, p.Len-bpf.SegmentSizeBytes
	}
	if r.Finish {
		if segmentSize != 0 && r.cutter.Start(offload.Header{SegmentSize: uint16(segmentSize)}, p.Bytes()) ||
			r.CutAbove != 0 && r.cutter.StartAbove(p.Bytes(), r.CutAbove) {
			r.oversized = p
			return r.cut(c, dst)
		}
		offload.Finish(p.Bytes())
	}
	dst[0] = p
	return 1
}

// cut leaves either dst full or no oversized packet.
func (r *Receiver) cut(c *packet.Cache, dst []packet.Packet) int {
	n := r.cutter.Cut(c, dst, r.Lost)
	if !r.cutter.Busy() {
		r.dropOversized(c)
	}
	return n
}

func (r *Receiver) dropOversized(c *packet.Cache) {
	if r.oversized.Len != 0 {
		c.Free(r.oversized.Frame)
		r.oversized.Len = 0
	}
}

// Refill gives the kernel frames to receive into. It reports whether the worker must come back
// although the descriptor may not say so.
func (r *Receiver) Refill(c *packet.Cache) (pending bool) {
	before := r.out
	for r.out < r.RxFrames {
		entries := r.fill.run(min(r.RxFrames-r.out, packet.CacheSize/2))
		frames := c.Take(len(entries))
		if len(frames) == 0 {
			break
		}
		for i, f := range frames {
			entries[i] = r.Pool.Start(f) - r.base
			r.lent.add(f)
		}
		r.fill.next += uint32(len(frames))
		r.out += len(frames)
	}
	if r.out != before {
		r.fill.producer.Store(r.fill.next)
		r.refilled = true
	}
	// A driver whose own ring is longer than RxFrames always asks to be woken.
	if r.ZeroCopy && r.refilled && r.fill.needsWakeup() {
		_, errno := ring.Receive(r.fd, nil)
		r.refilled = errno != 0
	}
	// With too few frames for the longest packet, nothing may ever arrive to wake the worker.
	const longest = packet.MaxLen/packet.SmallMax + 1
	return r.out < min(r.RxFrames, longest) || r.oversized.Len != 0
}
