package engine

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/tm"
)

// outlet is what a port number leads to.
type outlet struct {
	port   uint32
	queues *tm.Port // nil if the port has none
	end    *end     // nil if it has no device
}

// recentPorts is how many outlets a worker remembers, until the view changes.
const recentPorts = 64

// route is the lanes in hand that are for one port.
type route struct {
	outlet
	lanes lane.Mask
	// uncounted lanes pass one queue, which transmit tells of them since it adds up their bytes anyway.
	uncounted bool
}

// lazyQueues bounds the ports that get queues merely because every number exists.
const lazyQueues = tm.MaxPorts / 4

// forward takes lanes that have left ingress, each for the port in w.target, through the traffic
// manager. Those that need not wait run egress where they lie. With parked, the packets in hand are
// saved for egress already.
//
// A batch is for a few ports in any order, so all is decided for a port's lanes at once.
func (w *worker) forward(lanes lane.Mask, parked bool) {
	first := w.hand.Priority[lowest(lanes)]
	onePriority := first < uint64(w.sw.tm.Queues()) && lane.Equal(&w.hand.Priority, lanes, first) == lanes
	if !onePriority {
		lanes = w.dropBadPriorities(lanes)
	}
	var waiting lane.Mask
	now := int64(-1)
	w.routes = w.routes[:0]
	for rest := lanes; rest != 0; {
		port := w.target[lowest(rest)]
		w.routes = w.routes[:len(w.routes)+1]
		r := &w.routes[len(w.routes)-1]
		r.lanes, r.uncounted = lane.Equal(&w.target, rest, port), false
		rest &^= r.lanes
		r.outlet = w.recent[port%recentPorts]
		if r.port != uint32(port) || r.queues == nil {
			r.port = uint32(port)
			w.resolve(r)
			if r.queues == nil {
				continue
			}
		}
		n := bits.OnesCount64(r.lanes)
		switch room := w.room(r.end, n); {
		case room < n || !r.queues.Clear():
			if now < 0 {
				now = w.sw.Now()
			}
			waiting |= r.lanes &^ w.queues.Admit(r.queues, &w.hand, r.lanes, room, now)
		case onePriority:
			r.uncounted = true
		default:
			for m := r.lanes; m != 0; m &= m - 1 {
				w.queues.Pass(r.queues, w.hand.Priority[lowest(m)], 1, uint64(w.hand.Packets[lowest(m)].Len))
			}
		}
	}
	if waiting != 0 {
		w.enqueue(waiting, parked, now)
	}
	lanes &^= waiting
	if lanes != 0 {
		w.fillStraight(now)
		w.egress(lanes)
	}
}

func lowest(lanes lane.Mask) uint8 { return uint8(bits.TrailingZeros64(lanes)) & lane.Last }

// resolve finds a route's queues and device, and remembers them if it has queues.
func (w *worker) resolve(r *route) {
	r.queues, r.end = w.sw.tm.Port(r.port), nil
	if r.queues == nil && w.sw.config.Elsewhere != nil && w.openedQueues < lazyQueues/len(w.sw.workers) {
		w.openedQueues++
		r.queues, _ = w.sw.tm.Open(r.port) // a port that can get none passes straight
	}
	if r.queues != nil {
		r.end = w.endOf(r.queues)
		w.recent[r.port%recentPorts] = r.outlet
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
	if column := w.input(priority); column != nil {
		lane.Copy(column, &w.hand.Priority)
	}
	if column := w.input(enqueueTime); column != nil {
		if now < 0 {
			now = w.sw.Now()
		}
		fill(column[:w.hand.N], microseconds(uint64(now)), 0)
	}
	for in := queueDelay; in <= dequeueDepth; in++ {
		if column := w.input(in); column != nil {
			lane.Fill(column, 0)
		}
	}
}

func microseconds(nanoseconds uint64) uint64 { return nanoseconds / 1000 }

// egress runs the lanes through egress, and sends them along their routes.
func (w *worker) egress(lanes lane.Mask) {
	if column := w.input(outPort); column != nil {
		lane.Copy(column, &w.target)
	}
	if column := w.input(replicaID); column != nil && !w.noted {
		lane.Fill(column, 0)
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
