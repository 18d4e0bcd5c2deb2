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
	pkts, entered := w.listInHand(lanes)
	bytes := entered
	if sent != lanes || sent&w.batch.Moved() != 0 {
		pkts, bytes = w.scratch[:bits.OnesCount64(sent)], w.batch.Gather(&w.scratch, sent)
	}
	if w.noted && w.code.mirrors {
		bytes -= w.truncate(pkts, sent)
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
		w.handOver(r, pkts, bytes)
		w.deliverSent(sent)
	default:
		w.handOver(r, pkts, bytes)
	}
}

// listInHand lists the packets of some lanes as they entered egress, and returns their bytes too.
func (w *worker) listInHand(lanes lane.Mask) (pkts []packet.Packet, bytes uint64) {
	n := bits.OnesCount64(lanes)
	if hasGaps := lanes&(lanes+lanes&-lanes) != 0; hasGaps {
		return w.scratch[:n], packet.Gather(&w.scratch, &w.hand.Packets, lanes)
	}
	pkts = w.hand.Packets[lowest(lanes):][:n]
	return pkts, packet.TotalBytes(pkts)
}

// truncate cuts the gathered packets as their mirror sessions asked, and returns the bytes cut.
func (w *worker) truncate(pkts []packet.Packet, lanes lane.Mask) (cut uint64) {
	for n := 0; lanes != 0; lanes, n = lanes&(lanes-1), n+1 {
		p, most := &pkts[n], uint32(w.notes[lowest(lanes)].truncate)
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
