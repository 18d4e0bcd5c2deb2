package engine

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/tm"
)

// queuer is a worker's way through the traffic manager. It decides which packets must wait, parks them
// in their queues, and brings them back when they are due.
type queuer struct {
	sw       *Switch
	tm       *tm.Worker
	batch    *inFlight
	accounts *accounts
	queues   int   // on each port
	time     int64 // of the batch in flight, or unread
}

const (
	unread = -1
	// withMetadata is the tag of a queued packet that has metadata. Most need to remember only their
	// program, whose serial number is then their tag.
	withMetadata = 0
)

func (q *queuer) init(s *Switch, worker int, b *inFlight, a *accounts) {
	*q = queuer{sw: s, tm: s.tm.Worker(worker), batch: b, accounts: a, queues: s.tm.Queues()}
}

// now reads the clock at most once a batch, and not at all for one that needs no time.
func (q *queuer) now() int64 {
	if q.time == unread {
		q.time = q.sw.Now()
	}
	return q.time
}

// checkPriorities drops the lanes whose priority names no queue. It returns the others, and whether they
// are sure to have the same priority.
func (q *queuer) checkPriorities(lanes lane.Mask) (good lane.Mask, same bool) {
	b := q.batch
	first := b.Priority[lowest(lanes)]
	if first < uint64(q.queues) && lane.Equal(&b.Priority, lanes, first) == lanes {
		return lanes, true
	}
	return b.dropBadPriorities(lanes, q.queues), false
}

// admit returns the lanes that may leave at once, because neither their port nor a rate holds them back.
func (q *queuer) admit(routes []route, lanes lane.Mask, onePriority bool) lane.Mask {
	b := q.batch
	q.time = unread
	for i := range routes {
		r := &routes[i]
		if r.queues == nil {
			continue
		}
		n := bits.OnesCount64(r.lanes)
		switch room := q.room(r.endpoint, n); {
		case room < n || !r.queues.Clear():
			lanes &^= r.lanes &^ q.tm.Admit(r.queues, &b.Batch, r.lanes, room, q.now())
		case onePriority:
			r.uncounted = true
		default:
			for m := r.lanes; m != 0; m &= m - 1 {
				q.tm.Pass(r.queues, b.Priority[lowest(m)], 1, uint64(b.Packets[lowest(m)].Len))
			}
		}
	}
	return lanes
}

// room returns how many packets a device takes now. A ring that only looks too full for the n that
// are wanted, because this round's packets have not been kicked or reclaimed yet, does not count.
func (q *queuer) room(e *endpoint, n int) int {
	if e == nil {
		return n
	}
	cache := q.accounts.cache
	if room := e.Room(cache); room >= n {
		return room
	}
	e.Service(cache)
	return e.Room(cache)
}

// fillStraightInputs fills the queueing metadata of packets that did not wait.
func (q *queuer) fillStraightInputs() {
	b := q.batch
	if column := b.input(priority); column != nil {
		lane.Copy(column, &b.Priority)
	}
	if column := b.input(enqueueTime); column != nil {
		lane.Fill(column, microseconds(q.now()))
	}
	for in := queueDelay; in <= dequeueDepth; in++ {
		if column := b.input(in); column != nil {
			lane.Fill(column, 0)
		}
	}
}

func microseconds(nanoseconds int64) uint64 { return uint64(nanoseconds) / 1000 }

// enqueue parks the lanes that must wait, and gives them to their routes' queues. All queues together
// may hold smallFrames of the frames that ports receive in.
func (q *queuer) enqueue(routes []route, waiting lane.Mask, parked bool, smallFrames int) {
	b := q.batch
	if !parked {
		b.exec.Save(b.code.egress, b.list(waiting))
		for m := waiting & b.exec.Moved(); m != 0; m &= m - 1 {
			b.Packets[lowest(m)] = b.exec.Packet(lowest(m))
		}
	}
	if q.sw.tm.Held()+bits.OnesCount64(waiting) > smallFrames {
		waiting = q.spill(waiting)
	}
	if b.code.traced {
		b.traceQueued(waiting)
	}
	b.Tag = b.code.program.serial
	if b.hasMetadata {
		b.Tag = withMetadata
		for m := waiting; m != 0; m &= m - 1 {
			q.sw.parked[b.Packets[lowest(m)].Frame] = b.metadata[lowest(m)]
		}
	}
	b.code.program.parked.Add(int64(bits.OnesCount64(waiting)))

	var full, noBuffer lane.Mask
	for i := range routes {
		if r := &routes[i]; r.lanes&waiting != 0 {
			f, n := q.tm.Enqueue(r.queues, &b.Batch, r.lanes&waiting, q.now())
			full, noBuffer = full|f, noBuffer|n
		}
	}
	if full|noBuffer != 0 {
		q.drop(full, drop.QueueFull)
		q.drop(noBuffer, drop.NoBuffer)
		b.code.program.parked.Add(-int64(bits.OnesCount64(full | noBuffer)))
	}
}

// spill moves parked packets into large frames, which no port receives in, and returns the lanes for
// which there was one.
func (q *queuer) spill(lanes lane.Mask) lane.Mask {
	b, cache := q.batch, q.accounts.cache
	var refused lane.Mask
	for _, i := range b.list(lanes).List {
		p := b.Packets[i]
		if q.sw.pool.IsLarge(p.Frame) {
			continue
		}
		if large, ok := cache.NewLarge(int(p.Len)); ok {
			b.exec.Move(b.code.egress, p, large)
			cache.Free(p.Frame)
			b.Packets[i] = large
		} else {
			refused |= 1 << i
		}
	}
	q.drop(refused, drop.NoBuffer)
	return lanes &^ refused
}

// drop frees packets that were parked for a queue.
func (q *queuer) drop(lanes lane.Mask, why drop.Reason) {
	b := q.batch
	for _, i := range b.list(lanes).List {
		var t *Trace
		if b.code.traced {
			t = b.metadata[i].trace
		}
		q.accounts.drop(b.Packets[i], t, why)
	}
}

// serving returns the ports whose queues this worker must serve now. If there are any, it empties the
// batch for their packets.
func (q *queuer) serving() []*tm.Port {
	ports := q.tm.Serving()
	if len(ports) > 0 {
		q.time = unread
		q.batch.Reset()
	}
	return ports
}

// dequeue appends to the batch the packets that may leave by a port now, and returns their lanes.
func (q *queuer) dequeue(port egressPort) lane.Mask {
	b := q.batch
	from := b.N
	q.tm.Dequeue(port.queues, &b.Batch, q.room(port.endpoint, lane.Width-from), q.now())
	return lane.First(b.N) &^ lane.First(from)
}

// recallMetadata gives dequeued packets their metadata, unless one tag says all there is to know.
func (q *queuer) recallMetadata() {
	b := q.batch
	first, differs := b.Spans[0].Tag, uint32(0)
	for i := range b.Spans {
		differs |= b.Spans[i].Tag ^ first
	}
	b.hasMetadata = differs != 0 || first == withMetadata
	if !b.hasMetadata {
		return
	}
	for _, s := range b.Spans {
		for i := s.From; i < s.To; i++ {
			if s.Tag == withMetadata {
				b.metadata[i] = q.sw.parked[b.Packets[i].Frame]
			} else {
				b.metadata[i] = metadata{code: q.sw.tagged(s.Tag).fast}
			}
			b.metadata[i].sequence = b.nextSequence()
		}
	}
}

// restoreRun readies for egress the dequeued packets, starting at a lane, that belong to one
// compilation. It returns where they end.
func (q *queuer) restoreRun(from int, routes []route) (to int) {
	b := q.batch
	var code *compilation
	if b.hasMetadata {
		code, to = b.metadata[from].code, from+1
		for to < b.N && b.metadata[to].code == code {
			to++
		}
	} else {
		code, to = q.sw.tagged(b.Spans[0].Tag).fast, b.N
	}
	// The program restores from lane 0, so the run's first packet stands in for those that have left.
	for i := range from {
		b.Packets[i] = b.Packets[from]
	}
	b.restore(code, code.egress, to)
	q.fillQueuedInputs(routes)
	return to
}

// fillQueuedInputs fills the targets and the queueing metadata of packets that have waited.
func (q *queuer) fillQueuedInputs(routes []route) {
	b := q.batch
	if b.code.reads[outPort] {
		for _, r := range routes {
			fill(b.target[lowest(r.lanes):bits.Len64(r.lanes)], uint64(r.number), 0)
		}
	}
	for in := priority; in <= dequeueDepth; in++ {
		column := b.input(in)
		if column == nil {
			continue
		}
		for _, s := range b.Spans {
			lanes, arrival := column[s.From:s.To], microseconds(s.Arrival)
			switch in {
			case priority:
				fill(lanes, uint64(s.Queue), 0)
			case enqueueTime:
				fill(lanes, arrival, 0)
			case queueDelay:
				fill(lanes, max(microseconds(q.now()), arrival)-arrival, 0)
			case enqueueDepth:
				fill(lanes, uint64(s.Found), 1)
			case dequeueDepth:
				fill(lanes, uint64(s.Left), -1)
			}
		}
	}
}

// done reports that the dequeued packets have been sent, so that none can be overtaken.
func (q *queuer) done() { q.tm.Done() }

// due returns when the first waiting packet may go, and whether some wait for room on a device instead.
func (q *queuer) due() (at int64, stalled bool) { return q.tm.Due() }

func (q *queuer) drain(each func(packet.Packet)) { q.tm.Drain(each) }
