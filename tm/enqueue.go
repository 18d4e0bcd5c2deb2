package tm

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// Batch is packets on their way into queues or out of them.
type Batch struct {
	Packets packet.Array
	// On the way in. Every priority names a queue. The tag is the caller's own, and stays with the packets.
	Priority lane.Column
	Tag      uint32
	// On the way out. Dequeue appends packets at lane N, and describes them in Spans.
	N     int
	Spans []Span
}

// Span is neighbouring lanes whose packets joined a queue together and have left it together.
type Span struct {
	From, To int
	Queue    int
	Tag      uint32
	Arrival  int64
	// The first packet found so many in its queue, and left so many there. Each later one found one more,
	// and left one fewer.
	Found, Left uint32
}

// Reset empties a batch for Dequeue.
func (b *Batch) Reset() {
	if b.Spans == nil {
		b.Spans = make([]Span, 0, lane.Width)
	}
	b.N, b.Spans = 0, b.Spans[:0]
}

// Worker is one worker's way to the queues. Only that worker calls it.
type Worker struct {
	tm      *TM
	id      int
	serving []*Port
	roles   [MaxPorts]role // by Port.index
	flights []flight
	paces   [MaxQueues]pace
	due     int64
	stalled bool
	list    packet.Array // room for one call
}

func newWorker(t *TM, id int) *Worker {
	return &Worker{tm: t, id: id, serving: make([]*Port, 0, MaxPorts), flights: make([]flight, 0, lane.Width), due: Never}
}

// Worker returns worker i's way to the queues.
func (t *TM) Worker(i int) *Worker { return t.workers[i] }

// Pass counts packets that go through a queue of a Clear port without waiting.
func (w *Worker) Pass(p *Port, priority, packets, bytes uint64) {
	c := &p.traffic[w.id][priority]
	c.packets.Add(packets)
	c.bytes.Add(bytes)
}

// Admit returns the lanes that may leave by the port at once, and counts and charges them. The
// device has room for that many packets. The caller must Enqueue the other lanes.
func (w *Worker) Admit(p *Port, b *Batch, lanes lane.Mask, room int, now int64) (pass lane.Mask) {
	s := p.settings.Load()
	if room <= 0 || p.backlog.Load() != 0 && p.contended(s, now) {
		return 0
	}
	port := p.shaper.draft()
	var seen, closed uint32
	for ; lanes != 0 && room > 0; lanes &= lanes - 1 {
		i := bits.TrailingZeros64(lanes) & lane.Last
		n := b.Priority[i] % MaxQueues
		queue := &w.paces[n]
		if seen>>n&1 == 0 {
			seen |= 1 << n
			*queue = p.queues[n].shaper.draft()
			if p.queues[n].pending() || s.queues[n].Depth == 0 {
				closed |= 1 << n
			}
		}
		cost, length := s.costs[n], b.Packets[i].Len
		if closed>>n&1 != 0 || cost != 0 && queue.due() > now {
			continue
		}
		if s.shaped {
			if port.due() > now {
				break
			}
			port.charge(now, s.portCost(length))
		}
		if cost != 0 {
			queue.charge(now, cost)
		}
		w.Pass(p, n, 1, uint64(length))
		pass |= 1 << i
		room--
	}
	w.commit(p, &port, seen)
	return pass
}

func (w *Worker) commit(p *Port, port *pace, queues uint32) {
	p.shaper.commit(port)
	for ; queues != 0; queues &= queues - 1 {
		n := bits.TrailingZeros32(queues)
		p.queues[n].shaper.commit(&w.paces[n])
	}
}

// contended reports whether some packet waits for the port itself rather than for its queue's rate.
// Then the scheduler must choose, and no packet passes.
func (p *Port) contended(s *settings, now int64) bool {
	scarce := s.shaped || p.stalled.Load()
	for n := range p.queues {
		if q := &p.queues[n]; q.pending() && (s.costs[n] == 0 || scarce && q.shaper.due.Load() <= now) {
			return true
		}
	}
	return false
}

// Enqueue takes ownership of the lanes' packets, except those that it returns: the ones that found
// their queue at its depth, and the ones for which the queues have no more frames.
func (w *Worker) Enqueue(p *Port, b *Batch, lanes lane.Mask, now int64) (full, noBuffer lane.Mask) {
	s := p.settings.Load()
	for rest := lanes; rest != 0; {
		n, same := b.Priority[bits.TrailingZeros64(rest)&lane.Last], rest
		if len(p.queues) > 1 {
			same = lane.Equal(&b.Priority, rest, n)
		}
		rest &^= same
		length, fit, got := p.queues[n].reserve(w.tm, int64(bits.OnesCount64(same)), s.queues[n].Depth)
		if got > 0 {
			if p.backlog.Add(got) == got {
				w.serve(p)
			}
			same = w.link(p, n, b, same, length, got, now)
		}
		p.traffic[w.id][n].drops.Add(uint64(bits.OnesCount64(same)))
		if got < fit {
			noBuffer |= same
		} else {
			full |= same
		}
	}
	if server := int(p.server.Load()); server != w.id && full|noBuffer != lanes {
		w.tm.config.Wake(server)
	}
	return full, noBuffer
}

// link publishes the first count lanes as one run of queue n, and returns the others.
func (w *Worker) link(p *Port, n uint64, b *Batch, lanes lane.Mask, length, count, now int64) lane.Mask {
	var rest lane.Mask
	for extra := int64(bits.OnesCount64(lanes)) - count; extra > 0; extra-- {
		rest |= 1 << (bits.Len64(lanes&^rest) - 1)
	}
	store := &w.tm.store
	bytes := packet.Gather(&w.list, &b.Packets, lanes&^rest)
	first := store.write(w.list[:count])
	store.runs[first] = run{arrival: now, packets: uint32(count), found: uint32(length), tag: b.Tag}
	p.queues[n].publish(store.runs, first)
	w.Pass(p, n, uint64(count), bytes)
	return rest
}
