package engine

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/tm"
)

// route is the lanes in hand that are for one port.
type route struct {
	port   uint32
	lanes  lane.Mask
	bytes  uint64
	queues *tm.Port // nil if the port has none
	end    *end     // nil if it has no device
}

// sorter has a bin for each of the low port numbers. Between uses all are empty.
type sorter [512]struct {
	lanes lane.Mask
	bytes uint64
}

// lazyQueues bounds the ports that get queues merely because every number exists.
const lazyQueues = tm.MaxPorts / 4

// forward takes lanes that have left ingress, each for the port in w.target, through the traffic
// manager. Those that need not wait run egress where they lie. With parked, the packets in hand are
// saved for egress already.
func (w *worker) forward(lanes lane.Mask, parked bool) {
	priorities := w.sortByPort(lanes)
	if priorities >= uint64(w.sw.tm.Queues()) {
		lanes = w.dropBadPriorities(lanes)
		priorities = w.sortByPort(lanes)
	}
	var waiting lane.Mask
	now := int64(-1)
	for i := range w.routes {
		r := &w.routes[i]
		if w.resolve(r); r.queues == nil {
			continue
		}
		n := bits.OnesCount64(r.lanes)
		switch room := w.room(r.end, n); {
		case room < n || !r.queues.Clear():
			if now < 0 {
				now = w.sw.Now()
			}
			waiting |= r.lanes &^ w.queues.Admit(r.queues, &w.hand, r.lanes, room, now)
		case priorities == 0:
			w.queues.Pass(r.queues, 0, uint64(n), r.bytes)
		default:
			for m := r.lanes; m != 0; m &= m - 1 {
				i := bits.TrailingZeros64(m) & lane.Last
				w.queues.Pass(r.queues, w.hand.Priority[i], 1, uint64(w.hand.Packets[i].Len))
			}
		}
	}
	if waiting != 0 {
		w.enqueue(waiting, parked, now)
	}
	if lanes &^= waiting; lanes != 0 {
		w.fillStraight(now)
		w.egress(lanes)
	}
}

// sortByPort makes a route for each port that the lanes are for, and returns the OR of their
// priorities. The ports come in any order, so the loop over packets has no branch.
func (w *worker) sortByPort(lanes lane.Mask) (priorities uint64) {
	var ports uint64
	for _, i := range w.list(lanes).List {
		i &= lane.Last
		port := w.target[i]
		bin := &w.sorter[port%uint64(len(w.sorter))]
		bin.lanes |= 1 << i
		bin.bytes += uint64(w.hand.Packets[i].Len)
		ports |= port
		priorities |= w.hand.Priority[i]
	}
	w.routes = w.routes[:0]
	for lanes != 0 {
		port := w.target[bits.TrailingZeros64(lanes)&lane.Last]
		bin := &w.sorter[port%uint64(len(w.sorter))]
		r := route{port: uint32(port), lanes: bin.lanes, bytes: bin.bytes}
		if ports >= uint64(len(w.sorter)) {
			w.removeOtherPorts(&r)
		}
		bin.lanes, bin.bytes = bin.lanes&^r.lanes, bin.bytes-r.bytes
		lanes &^= r.lanes
		w.routes = append(w.routes, r)
	}
	return priorities
}

// removeOtherPorts is for high port numbers, which share bins.
func (w *worker) removeOtherPorts(r *route) {
	for m := r.lanes; m != 0; m &= m - 1 {
		if i := bits.TrailingZeros64(m) & lane.Last; uint32(w.target[i]) != r.port {
			r.lanes &^= 1 << i
			r.bytes -= uint64(w.hand.Packets[i].Len)
		}
	}
}

// resolve finds a route's queues and device.
func (w *worker) resolve(r *route) {
	if r.queues = w.sw.tm.Port(r.port); r.queues != nil {
		r.end = w.endOf(r.queues)
	} else if w.sw.config.Elsewhere != nil && w.openedQueues < lazyQueues/len(w.sw.workers) {
		w.openedQueues++
		r.queues, _ = w.sw.tm.Open(r.port) // a port that can get none passes straight
	}
}

func (w *worker) endOf(p *tm.Port) *end {
	if i := p.Index(); i < len(w.view.byQueue) && w.view.byQueue[i] != nil {
		return &w.view.byQueue[i].ends[w.id]
	}
	return nil
}

// room returns how many packets a device takes now. A ring that only looks too full for the n that
// are wanted, because this round's packets have not been kicked or reclaimed yet, does not count.
func (w *worker) room(e *end, n int) int {
	if e == nil {
		return n
	}
	if room := e.Room(w.cache); room >= n {
		return room
	}
	e.Service(w.cache)
	return e.Room(w.cache)
}

// fillStraight fills the inputs of packets that did not wait. now is negative if it was not read yet.
func (w *worker) fillStraight(now int64) {
	if column := w.input(enqueueTime); column != nil {
		if now < 0 {
			now = w.sw.Now()
		}
		for i := range column[:w.hand.N] {
			column[i] = microseconds(uint64(now))
		}
	}
	for in := queueDelay; in <= dequeueDepth; in++ {
		if column := w.input(in); column != nil {
			*column = lane.Column{}
		}
	}
}

func microseconds(nanoseconds uint64) uint64 { return nanoseconds / 1000 }

// egress runs the lanes through egress, and sends them along their routes.
func (w *worker) egress(lanes lane.Mask) {
	if column := w.input(outPort); column != nil {
		*column = w.target
	}
	if column := w.input(priority); column != nil {
		*column = w.hand.Priority
	}
	if column := w.input(replicaID); column != nil && !w.noted {
		*column = lane.Column{}
	} else if column != nil {
		for i := range column[:w.hand.N] {
			column[i] = uint64(w.notes[i].replica)
		}
	}
	w.run(w.code.egress, lanes)
	for i := range w.routes {
		if r := &w.routes[i]; r.lanes&lanes != 0 {
			w.transmit(r, r.lanes&lanes)
		}
	}
}

// gather lists the packets of some lanes in w.scratch, and returns their bytes.
func (w *worker) gather(lanes lane.Mask) (bytes uint64) {
	batch, out := w.batch, &w.scratch
	for n := 0; lanes != 0; lanes, n = lanes&(lanes-1), n+1 {
		p := batch.Packet(uint8(bits.TrailingZeros64(lanes)))
		out[n&lane.Last] = p
		bytes += uint64(p.Len)
	}
	return bytes
}

// truncate cuts the gathered packets as their mirror sessions asked, and returns the bytes cut.
func (w *worker) truncate(lanes lane.Mask) (cut uint64) {
	for n := 0; lanes != 0; lanes, n = lanes&(lanes-1), n+1 {
		p, most := &w.scratch[n], uint32(w.notes[bits.TrailingZeros64(lanes)].truncate)
		if most != 0 && p.Len > most {
			cut += uint64(p.Len - most)
			p.Len = most
		}
	}
	return cut
}

// transmit hands a port those of its lanes that egress has sent.
func (w *worker) transmit(r *route, lanes lane.Mask) {
	sent := lanes & w.exits.sent
	n, bytes := bits.OnesCount64(sent), w.gather(sent)
	if w.noted && w.code.mirrors {
		bytes -= w.truncate(sent)
	}
	if r.queues != nil && r.queues.CountsBits() {
		w.correctRate(r.queues, lanes, bytes)
	}
	if w.code.traced {
		w.traceSent(r, sent)
	}
	switch pkts, e := w.scratch[:n], r.end; {
	case n == 0:
	case e != nil:
		if captures := e.device.captures.Load(); captures != nil {
			capture(*captures, pkts, true)
		}
		w.lostPackets, w.lostBytes = 0, 0
		e.Transmit(w.cache, pkts, w.lost)
		e.txPackets.Add(uint64(n) - w.lostPackets)
		e.txBytes.Add(bytes - w.lostBytes)
		e.txDrops.Add(w.lostPackets)
		w.counts.sent.Add(uint64(n) - w.lostPackets)
	case w.sw.config.Elsewhere != nil:
		for _, p := range pkts {
			w.sw.config.Elsewhere(r.port, p.Bytes())
		}
		w.cache.FreeAll(pkts)
		w.counts.sent.Add(uint64(n))
	default:
		w.free(pkts, drop.NoPort)
	}
	if w.code.traced {
		w.deliverSent(sent)
	}
}

// correctRate makes a rate in bits count what was sent, not what entered egress.
func (w *worker) correctRate(p *tm.Port, lanes lane.Mask, sent uint64) {
	more := int(sent)
	for ; lanes != 0; lanes &= lanes - 1 {
		more -= int(w.hand.Packets[bits.TrailingZeros64(lanes)&lane.Last].Len)
	}
	p.Correct(more)
}

func (w *worker) countLost(p packet.Packet, why drop.Reason) {
	w.lostPackets++
	w.lostBytes += uint64(p.Len)
	w.counts.drops[why%drop.Limit].Add(1)
	if w.code.traced {
		w.traceLost(p, why)
	}
}
