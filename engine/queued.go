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
		batch := w.batch
		batch.Save(w.code.egress, lanes)
		for _, i := range lanes.List {
			w.hand.Packets[i&lane.Last] = batch.Packet(i)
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
	w.hand.N, w.routes = 0, w.routes[:0]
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
	first, differs := w.hand.Tags[0], uint32(0)
	for _, tag := range w.hand.Tags[:w.hand.N] {
		differs |= tag ^ first
	}
	if w.noted = differs != 0 || first == hasNote; w.noted {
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
	w.hand.N, w.routes = 0, w.routes[:0]
}

// sendNoted is for packets that may belong to several compilations, as after a swap or while tracing.
// Each run of one has a turn, in which its first packet stands in for the lanes before it.
func (w *worker) sendNoted(now int64) {
	n := w.hand.N
	for i, p := range w.hand.Packets[:n] {
		if tag := w.hand.Tags[i]; tag == hasNote {
			w.notes[i] = w.sw.notes[p.Frame]
		} else {
			w.notes[i] = note{code: w.sw.tagged(tag).fast}
		}
		w.notes[i].rank = w.nextRank()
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
	w.fillQueued(to, now)
	w.egress(lane.First(to) &^ lane.First(from))
	w.claims.add(v.program, to-from)
}

// fillQueued fills the inputs of the first n packets, which have waited.
func (w *worker) fillQueued(n int, now int64) {
	if w.code.reads[outPort] {
		for _, r := range w.routes {
			for i := bits.TrailingZeros64(r.lanes); i < bits.Len64(r.lanes); i++ {
				w.target[i&lane.Last] = uint64(r.port)
			}
		}
	}
	if column := w.input(enqueueTime); column != nil {
		for i, at := range w.hand.Arrival[:n] {
			column[i] = microseconds(at)
		}
	}
	if column := w.input(queueDelay); column != nil {
		for i, at := range w.hand.Arrival[:n] {
			column[i] = microseconds(max(uint64(now), at)) - microseconds(at)
		}
	}
	if column := w.input(enqueueDepth); column != nil {
		*column = w.hand.EnqueueDepth
	}
	if column := w.input(dequeueDepth); column != nil {
		*column = w.hand.DequeueDepth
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
