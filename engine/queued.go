package engine

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
)

// batchesPerTurn is the most batches that one port's queues send in a round.
const batchesPerTurn = 8

// hasNote is the tag of a queued packet that has a note. Most have nothing to note but their program,
// whose serial number is then their tag.
const hasNote = 0

// enqueue parks the lanes that must wait, and gives them to their routes' queues.
func (w *worker) enqueue(waiting lane.Mask, parked bool, now int64) {
	lanes := w.list(waiting)
	if !parked {
		w.batch.Save(w.code.egress, lanes)
		for m := waiting & w.batch.Moved(); m != 0; m &= m - 1 {
			w.hand.Packets[lowest(m)] = w.batch.Packet(lowest(m))
		}
	}
	if w.sw.tm.Held()+len(lanes.List) > w.view.queueFrames {
		waiting = w.spill(waiting)
		lanes = w.list(waiting)
	}
	if w.code.traced {
		w.traceQueued(lanes.List)
	}
	w.hand.Tag = w.code.program.serial
	if w.noted {
		w.hand.Tag = hasNote
		for _, i := range lanes.List {
			w.sw.notes[w.hand.Packets[i&lane.Last].Frame] = w.notes[i&lane.Last]
		}
	}
	w.code.program.parked.Add(int64(len(lanes.List)))

	var full, noBuffer lane.Mask
	for i := range w.routes {
		if r := &w.routes[i]; r.lanes&waiting != 0 {
			f, n := w.queues.Enqueue(r.queues, &w.hand, r.lanes&waiting, now)
			full, noBuffer = full|f, noBuffer|n
		}
	}
	if full|noBuffer != 0 {
		w.dropWaiting(full, drop.QueueFull)
		w.dropWaiting(noBuffer, drop.NoBuffer)
		w.code.program.parked.Add(-int64(bits.OnesCount64(full | noBuffer)))
	}
}

// spill moves parked packets into large frames, which no port receives in, and returns the lanes for
// which there was one.
func (w *worker) spill(lanes lane.Mask) lane.Mask {
	var refused lane.Mask
	for _, i := range w.list(lanes).List {
		p := w.hand.Packets[i]
		if w.sw.pool.IsLarge(p.Frame) {
			continue
		}
		if large, ok := w.cache.NewLarge(int(p.Len)); ok {
			w.batch.Move(w.code.egress, p, large)
			w.cache.Free(p.Frame)
			w.hand.Packets[i] = large
		} else {
			refused |= 1 << i
		}
	}
	w.dropWaiting(refused, drop.NoBuffer)
	return lanes &^ refused
}

func (w *worker) dropWaiting(lanes lane.Mask, why drop.Reason) {
	for _, i := range w.list(lanes).List {
		var t *Trace
		if w.code.traced {
			t = w.notes[i].trace
		}
		w.dropParked(w.hand.Packets[i], t, why)
	}
}

// serveQueues sends what is due from the ports that this worker serves, and reports whether there was
// any. Packets of several ports run egress as one batch.
func (w *worker) serveQueues() (moved bool) {
	ports := w.queues.Serving()
	if len(ports) == 0 {
		return false
	}
	now := w.sw.Now()
	w.hand.Reset()
	w.routes = w.routes[:0]
	for _, p := range ports {
		e := w.endOf(p)
		for range batchesPerTurn {
			from := w.hand.N
			w.queues.Dequeue(p, &w.hand, w.room(e, lane.Width-from), now)
			if to := w.hand.N; to > from {
				moved = true
				w.routes = append(w.routes, route{outlet: outlet{p.Number(), p, e}, lanes: lane.First(to) &^ lane.First(from)})
			}
			if w.hand.N < lane.Width {
				break
			}
			w.sendDequeued(now)
		}
	}
	if w.hand.N > 0 {
		w.sendDequeued(now)
	}
	return moved
}

// sendDequeued finishes the packets in hand, which have left their queues, and empties the hand.
func (w *worker) sendDequeued(now int64) {
	first, differs := w.hand.Spans[0].Tag, uint32(0)
	for i := range w.hand.Spans {
		differs |= w.hand.Spans[i].Tag ^ first
	}
	w.noted = differs != 0 || first == hasNote
	if w.noted {
		w.sendNoted(now)
	} else {
		w.sendRun(w.sw.tagged(first).fast, 0, w.hand.N, now)
	}
	if len(w.sw.workers) > 1 {
		// Once these are Done, other workers' packets pass straight, and must not overtake them.
		for _, r := range w.routes {
			if r.end != nil {
				r.end.Service(w.cache)
			}
		}
	}
	w.queues.Done()
	w.settle(0, 0)
	w.claims.release()
	w.hand.Reset()
	w.routes = w.routes[:0]
}

// sendNoted is for packets that may belong to several compilations, as after a swap or while tracing.
// Each run of one has a turn, in which its first packet stands in for the lanes before it.
func (w *worker) sendNoted(now int64) {
	n := w.hand.N
	for _, s := range w.hand.Spans {
		for i := s.From; i < s.To; i++ {
			if s.Tag == hasNote {
				w.notes[i] = w.sw.notes[w.hand.Packets[i].Frame]
			} else {
				w.notes[i] = note{code: w.sw.tagged(s.Tag).fast}
			}
			w.notes[i].rank = w.nextRank()
		}
	}
	for from, to := 0, 0; from < n; from = to {
		for to = from + 1; to < n && w.notes[to].code == w.notes[from].code; {
			to++
		}
		for i := range from {
			w.hand.Packets[i] = w.hand.Packets[from]
		}
		w.sendRun(w.notes[from].code, from, to, now)
	}
}

func (w *worker) sendRun(v *variant, from, to int, now int64) {
	w.use(v)
	w.batch.Restore(v.egress, w.hand.Packets[:to])
	w.fillQueued(now)
	w.egress(lane.First(to) &^ lane.First(from))
	w.claims.add(v.program, to-from)
}

// fillQueued fills the inputs of packets that have waited.
func (w *worker) fillQueued(now int64) {
	if w.code.reads[outPort] {
		for _, r := range w.routes {
			fill(w.target[lowest(r.lanes):bits.Len64(r.lanes)], uint64(r.port), 0)
		}
	}
	for in := priority; in <= dequeueDepth; in++ {
		column := w.input(in)
		if column == nil {
			continue
		}
		for _, s := range w.hand.Spans {
			switch lanes, arrival := column[s.From:s.To], microseconds(uint64(s.Arrival)); in {
			case priority:
				fill(lanes, uint64(s.Queue), 0)
			case enqueueTime:
				fill(lanes, arrival, 0)
			case queueDelay:
				fill(lanes, max(microseconds(uint64(now)), arrival)-arrival, 0)
			case enqueueDepth:
				fill(lanes, uint64(s.Found), 1)
			case dequeueDepth:
				fill(lanes, uint64(s.Left), -1)
			}
		}
	}
}

func fill(lanes []uint64, first uint64, step int) {
	for i := range lanes {
		lanes[i] = first
		first += uint64(step)
	}
}

// claims is the share of Program.parked that a batch of packets holds until it has been finished.
type claims struct {
	n        int
	programs [lane.Width]*Program
	packets  [lane.Width]uint8
}

func (c *claims) add(p *Program, packets int) {
	if c.n == 0 || c.programs[c.n-1] != p {
		c.programs[c.n] = p
		c.n++
	}
	c.packets[c.n-1] += uint8(packets)
}

func (c *claims) release() {
	for i, p := range c.programs[:c.n] {
		p.parked.Add(-int64(c.packets[i]))
		c.programs[i], c.packets[i] = nil, 0
	}
	c.n = 0
}
