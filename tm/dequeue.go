package tm

import (
	"math"
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
)

// Never is the time at which nothing is due.
const Never = math.MaxInt64

// Dequeue appends to b, in the scheduler's order, the packets that may leave by the port now, while
// b and the device have room. The caller owns them, and calls Done before it empties b.
func (w *Worker) Dequeue(p *Port, b *Batch, room int, now int64) {
	if w.roles[p.index] != server {
		return
	}
	s := p.settings.Load()
	var waiting uint32
	for n := range p.queues {
		if p.queues[n].collect(w.tm.store.runs) {
			waiting |= 1 << n
			w.paces[n] = p.queues[n].shaper.draft()
		}
	}
	port, drafted, stalled := p.shaper.draft(), waiting, false
	for waiting != 0 {
		at, ready := w.ready(p, s, &port, waiting, now)
		if at > now || b.N == lane.Width {
			w.due = min(w.due, at)
			break
		}
		if room <= 0 {
			p.notBefore, stalled, w.stalled = now, true, true
			break
		}
		n, most := p.choose(s, ready, w.tm.config.LowFirst)
		if s.shaped && waiting != 1<<n {
			most = 1 // another queue may be ready by the time the port is free again
		}
		taken := w.take(p, s, &port, n, b, min(most, room, lane.Width-b.N), now)
		room -= taken
		p.credit -= taken
		if p.queues[n].head == none {
			waiting &^= 1 << n
		}
	}
	w.commit(p, &port, drafted)
	if p.stalled.Load() != stalled {
		p.stalled.Store(stalled)
	}
}

// ready returns when the port sends next, and the queues that compete for that turn. On a port with
// a rate they are those that were ready when it fell free, however late the worker is.
func (w *Worker) ready(p *Port, s *settings, port *pace, waiting uint32, now int64) (at int64, queues uint32) {
	if !s.limited {
		return now, waiting
	}
	at = Never
	for m := waiting; m != 0; m &= m - 1 {
		at = min(at, w.headDue(p, s, bits.TrailingZeros32(m)))
	}
	horizon := now
	if s.shaped {
		at = max(at, port.due())
		horizon = at
	}
	for m := waiting; m != 0; m &= m - 1 {
		if w.headDue(p, s, bits.TrailingZeros32(m)) <= horizon {
			queues |= m & -m
		}
	}
	return at, queues
}

// headDue returns when the first packet of queue n could leave, if the port had no rate.
func (w *Worker) headDue(p *Port, s *settings, n int) int64 {
	at := max(w.tm.store.runs[p.queues[n].head].arrival, p.notBefore)
	if s.costs[n] != 0 {
		at = max(at, w.paces[n].due())
	}
	return at
}

// choose is the scheduler. It picks one of the ready queues, and says how many packets it may send.
func (p *Port) choose(s *settings, ready uint32, lowFirst bool) (queue, most int) {
	if s.weights == nil {
		if lowFirst {
			return bits.TrailingZeros32(ready), lane.Width
		}
		return bits.Len32(ready) - 1, lane.Width
	}
	if p.credit <= 0 || ready>>p.turn&1 == 0 {
		if lower := ready & (1<<p.turn - 1); lower != 0 {
			ready = lower
		}
		p.turn = bits.Len32(ready) - 1
		p.credit = int(s.weights[p.turn])
	}
	return p.turn, p.credit
}

// take moves up to most packets of queue n's first run to b, as far as the rates allow, and returns
// how many.
func (w *Worker) take(p *Port, s *settings, port *pace, n int, b *Batch, most int, now int64) int {
	q, store := &p.queues[n], &w.tm.store
	r := store.runs[q.head]
	taken := min(most, int(r.packets))
	if cost := s.costs[n]; s.shaped || cost != 0 {
		due, since := 0, max(r.arrival, p.notBefore)
		for f := q.head; due < taken && w.paces[n].leave(s, port, cost, since, now, store.packets[f].Len); f = store.behind[f] {
			due++
		}
		taken = due
	}
	q.pop(store, b.Packets[b.N:][:taken])
	left := uint32(q.count.Add(-uint64(taken) * oneWaiting))
	b.Spans = append(b.Spans, Span{b.N, b.N + taken, n, r.tag, r.arrival, r.found, left + uint32(taken) - 1})
	b.N += taken
	w.flights = append(w.flights, flight{p, q, int64(taken)})
	return taken
}

// leave charges a queue and its port for a packet that has waited since at, if both allow it by now.
func (p *pace) leave(s *settings, port *pace, cost float64, at, now int64, length uint32) bool {
	if cost != 0 {
		at = max(at, p.due())
	}
	if s.shaped {
		at = max(at, port.due())
	}
	if at > now {
		return false
	}
	if cost != 0 {
		p.charge(at, cost)
	}
	if s.shaped {
		port.charge(at, s.portCost(length))
	}
	return true
}
