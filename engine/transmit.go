package engine

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// transmit hands a port those of its lanes that egress has sent.
func (w *worker) transmit(r *route, lanes lane.Mask) {
	sent := lanes & w.exits.sent
	moved := sent&w.batch.Moved() != 0
	var bytes uint64
	if moved {
		bytes = w.gatherMoved(sent)
	} else {
		bytes = gather(&w.scratch, &w.hand.Packets, sent)
	}
	entered := bytes
	if moved || sent != lanes {
		entered = w.bytesInHand(lanes)
	}
	if w.noted && w.code.mirrors {
		bytes -= w.truncate(sent)
	}
	if r.uncounted {
		w.queues.Pass(r.queues, w.hand.Priority[lowest(lanes)], uint64(bits.OnesCount64(lanes)), entered)
	} else if r.queues != nil {
		r.queues.Correct(int(bytes - entered))
	}
	switch {
	case sent == 0:
	case w.code.traced:
		w.traceSent(r, sent)
		w.handOver(r, w.scratch[:bits.OnesCount64(sent)], bytes)
		w.deliverSent(sent)
	default:
		w.handOver(r, w.scratch[:bits.OnesCount64(sent)], bytes)
	}
}

// gather lists the packets of some lanes, and returns their bytes. Inlined, its loop would share its
// registers with the caller.
//
//go:noinline
func gather(list, byLane *[lane.Width]packet.Packet, lanes lane.Mask) (bytes uint64) {
	for n := range list {
		if lanes == 0 {
			break
		}
		p := &byLane[bits.TrailingZeros64(lanes)&lane.Last]
		list[n] = *p
		bytes += uint64(p.Len)
		lanes &= lanes - 1
	}
	return bytes
}

// gatherMoved is gather for packets that the deparser has made longer or shorter.
func (w *worker) gatherMoved(lanes lane.Mask) (bytes uint64) {
	batch, list := w.batch, &w.scratch
	for n := 0; lanes != 0; lanes, n = lanes&(lanes-1), n+1 {
		p := batch.Packet(lowest(lanes))
		list[n&lane.Last] = p
		bytes += uint64(p.Len)
	}
	return bytes
}

func (w *worker) bytesInHand(lanes lane.Mask) (bytes uint64) {
	for ; lanes != 0; lanes &= lanes - 1 {
		bytes += uint64(w.hand.Packets[lowest(lanes)].Len)
	}
	return bytes
}

// truncate cuts the gathered packets as their mirror sessions asked, and returns the bytes cut.
func (w *worker) truncate(lanes lane.Mask) (cut uint64) {
	for n := 0; lanes != 0; lanes, n = lanes&(lanes-1), n+1 {
		p, most := &w.scratch[n], uint32(w.notes[lowest(lanes)].truncate)
		if most != 0 && p.Len > most {
			cut += uint64(p.Len - most)
			p.Len = most
		}
	}
	return cut
}

func (w *worker) handOver(r *route, pkts []packet.Packet, bytes uint64) {
	n := uint64(len(pkts))
	switch e := r.end; {
	case e != nil:
		if captures := e.device.captures.Load(); captures != nil {
			capture(*captures, pkts, true)
		}
		e.Transmit(w.cache, pkts, w.lost)
		if w.lostPackets != 0 {
			e.txDrops.Add(w.lostPackets)
			n, bytes = n-w.lostPackets, bytes-w.lostBytes
			w.lostPackets, w.lostBytes = 0, 0
		}
		e.txPackets.Add(n)
		e.txBytes.Add(bytes)
		w.counts.sent.Add(n)
	case w.sw.config.Elsewhere != nil:
		for _, p := range pkts {
			w.sw.config.Elsewhere(r.port, p.Bytes())
		}
		w.cache.FreeAll(pkts)
		w.counts.sent.Add(n)
	default:
		w.free(pkts, drop.NoPort)
	}
}

func (w *worker) countLost(p packet.Packet, why drop.Reason) {
	w.lostPackets++
	w.lostBytes += uint64(p.Len)
	w.counts.drops[why%drop.Limit].Add(1)
	if w.code.traced {
		w.traceLost(p, why)
	}
}
