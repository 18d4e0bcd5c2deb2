package engine

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/trace"
)

// maxEvents bounds a trace. A packet that has more is looping: its trace skips to its fate, and its
// later copies have none.
const maxEvents = 4096

// Tracer asks to see what the program does with packets. The packets that it picks run through a
// second compilation of the program, which is slow; the others cost only the call of Match.
type Tracer struct {
	// Match picks among received packets. Workers call it. If it is nil, all are picked.
	Match func(port uint32, frame []byte) bool
	// PerSecond is the most packets to pick in a second, or 0 for no limit.
	PerSecond int
	// Skipped, if set, is called by workers for each packet that matches and is over that rate.
	Skipped func()
	// Deliver gets each finished trace, which it may keep and must not change. Workers call it, so it
	// must not block.
	Deliver func(*Trace)
}

// TraceEvent is one step of a packet: a parser state, a table, an action, an assignment or its fate.
type TraceEvent = trace.Event

// Trace is the way of one packet, or of one copy of it. The last event is its fate.
type Trace struct {
	Packet uint64 // counts the packets received while any tracer ran; copies have the same number
	Port   uint32 // where it came in
	Data   []byte // as it came in
	Time   int64  // when, on the switch's clock
	Events []TraceEvent
	// Inherited is, in a copy, how many of the events are from before it was made.
	Inherited int

	tracers []*tracer
}

type tracer struct {
	Tracer
	stopped atomic.Bool
	spent   atomic.Int64 // the time up to which the allowance has been used
}

// Trace adds a tracer. Deliver is not called after stop has returned, so it must not call stop itself.
func (s *Switch) Trace(t Tracer) (stop func(), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch v := s.view.Load(); {
	case t.Deliver == nil:
		return nil, errors.New("a tracer needs a Deliver function")
	case v.closed:
		return nil, errSwitchClosed
	case v.program != nil:
		if err := v.program.prepareTracing(); err != nil {
			return nil, err
		}
	}
	added := &tracer{Tracer: t}
	added.spent.Store(s.Now() - int64(time.Second))
	s.publish(func(v *view) { v.tracers = append(slices.Clip(v.tracers), added) })
	return func() {
		added.stopped.Store(true)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.publish(func(v *view) { v.tracers = without(v.tracers, added) })
	}, nil
}

func (t *tracer) picks(port uint32, frame []byte, now int64) bool {
	if t.Match != nil && !t.Match(port, frame) {
		return false
	}
	if t.PerSecond <= 0 {
		return true
	}
	spent := t.spent.Load()
	next := max(spent, now-int64(time.Second)) + int64(time.Second)/int64(t.PerSecond)
	picked := next <= now && t.spent.CompareAndSwap(spent, next)
	if !picked && t.Skipped != nil {
		t.Skipped()
	}
	return picked
}

// ingressTraced splits a batch into runs of traced and untraced packets, which keeps their order.
func (w *worker) ingressTraced(n int) {
	var ports lane.Column
	w.receiver.fillInPorts(&ports)
	pkts, now := w.batch.Packets, w.sw.Now()
	var traces [lane.Width]*Trace
	first := w.sw.traced.Add(uint64(n)) - uint64(n) + 1
	for i, p := range pkts[:n] {
		var tracers []*tracer
		for _, t := range w.view.tracers {
			if t.picks(uint32(ports[i]), p.Bytes(), now) {
				tracers = append(tracers, t)
			}
		}
		if tracers != nil {
			traces[i] = &Trace{
				Packet: first + uint64(i), Port: uint32(ports[i]), Data: bytes.Clone(p.Bytes()), Time: now, tracers: tracers,
			}
		}
	}
	for from, to := 0, 0; from < n; from = to {
		code := w.view.program.fast
		if traces[from] != nil {
			code = w.view.program.traced.Load()
		}
		w.receiver.reset()
		for to = from; to < n && (traces[to] != nil) == code.traced; to++ {
			w.batch.Packets[to-from] = pkts[to]
			w.receiver.arrived(uint32(ports[to]), 1)
			w.batch.metadata[to-from] = metadata{code: code, trace: traces[to], sequence: w.batch.nextSequence()}
		}
		w.batch.hasMetadata = true
		w.runIngress(code, to-from)
	}
}

func (b *inFlight) record(i uint8, e trace.Event) {
	if t := b.metadata[i].trace; t != nil && len(t.Events) < maxEvents {
		t.Events = append(t.Events, e)
	}
}

// forkTrace returns the trace for a copy of the packet.
func (m *metadata) forkTrace() *Trace {
	if m.trace == nil {
		return nil
	}
	return m.trace.fork(m.passes)
}

func (t *Trace) fork(passes uint16) *Trace {
	if len(t.Events) >= maxEvents || passes >= promptPasses {
		return nil
	}
	copied := *t
	copied.Events, copied.Inherited = slices.Clip(t.Events), len(t.Events)
	return &copied
}

func (t *Trace) dropped(why drop.Reason) {
	if t != nil {
		t.Events = append(t.Events, dropEvent(why))
		t.deliver()
	}
}

func dropEvent(why drop.Reason) trace.Event {
	return trace.Event{Kind: trace.Fate, Name: "dropped", Result: why.String()}
}

func (t *Trace) deliver() {
	for _, to := range t.tracers {
		if !to.stopped.Load() {
			to.Deliver(t)
		}
	}
}

func (b *inFlight) traceQueued(lanes lane.Mask) {
	for _, i := range b.list(lanes).List {
		where := fmt.Sprintf("port %d, queue %d", b.target[i], b.Priority[i])
		b.record(i, trace.Event{Kind: trace.Fate, Name: "queued", Result: where})
	}
}

// traceSent gives lanes the fate that they will have unless their port loses them.
func (b *inFlight) traceSent(lanes lane.Mask, port uint32, exists bool) {
	fate := trace.Event{Kind: trace.Fate, Name: "sent", Result: fmt.Sprintf("port %d", port)}
	if !exists {
		fate = dropEvent(drop.NoPort)
	}
	for _, i := range b.list(lanes).List {
		if t := b.metadata[i].trace; t != nil {
			t.Events = append(t.Events, fate)
		}
	}
}

func (b *inFlight) traceLost(p packet.Packet, why drop.Reason) {
	for m := b.exits.sent; m != 0; m &= m - 1 {
		if i := bits.TrailingZeros64(m); b.exec.Packet(uint8(i)).Frame == p.Frame && b.metadata[i].trace != nil {
			events := b.metadata[i].trace.Events
			events[len(events)-1] = dropEvent(why)
		}
	}
}

func (b *inFlight) deliverTraces(lanes lane.Mask) {
	for _, i := range b.list(lanes).List {
		if t := b.metadata[i].trace; t != nil {
			t.deliver()
		}
	}
}
