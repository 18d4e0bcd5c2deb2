package engine

import (
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/rcu"
	"github.com/bmx-switch/bmx/internal/tally"
	"github.com/bmx-switch/bmx/jit"
)

// worker runs batches to completion. This file reads as a packet travels: round, receive, ingress,
// forward, egress. Each step's state belongs to one of the types below, and none of them calls the
// worker back.
//
// Other goroutines touch only the counters in accounts, the phase and the sleeper.
type worker struct {
	sw     *Switch
	id     int
	reader *rcu.Reader
	view   *view // for this round

	batch        inFlight
	receiver     receiver
	routes       routes
	queuer       queuer
	replicator   replicator
	recirculator recirculator
	sender       sender
	refs         programRefs

	accounts accounts
	phase    tally.Gauge
	_        [64]byte // other workers write to the sleeper, and must not take the counters' cache line
	sleeper  sleeper
}

func newWorker(s *Switch, id int) *worker {
	w := &worker{sw: s, id: id, reader: s.rcu.Reader(id)}
	w.accounts.cache = s.pool.NewCache()
	w.batch.init(id, &w.accounts)
	w.receiver.init(id, &w.batch, &w.accounts)
	w.routes.init(s, id)
	w.queuer.init(s, id, &w.batch, &w.accounts)
	w.replicator.init(s, &w.batch, &w.accounts)
	w.recirculator.init(s, id, &w.batch, &w.accounts)
	w.sender.init(s, id, &w.batch, &w.accounts)
	return w
}

// outcome is what a round found.
type outcome struct {
	received bool // new packets
	moved    bool // any packets
	pending  bool // a port has work that no descriptor will signal
}

// Step runs one round of a worker of a Stepped switch, and reports whether it moved any packet.
// Different goroutines may step different workers.
func (s *Switch) Step(worker int) (busy bool) {
	if s.config.Mode != Stepped {
		return false
	}
	s.tune()
	return s.workers[worker].round().moved
}

// enter starts a round, unless the switch has closed or is paused.
func (w *worker) enter() bool {
	w.reader.Enter()
	if v := w.sw.view.Load(); v != w.view {
		w.view = v
		w.receiver.endpoints = v.endpoints[w.id]
		w.receiver.sources = v.sources[w.id]
		w.routes.follow(v)
	}
	w.batch.sequence = 0
	return !w.view.closed && !w.view.paused
}

// round gives a turn to everything that can have work. Queues come first, so that a packet that
// arrives never finds one there that could have left.
func (w *worker) round() (o outcome) {
	if w.enter() {
		o.moved = len(w.receiver.relays) > 0 && !w.view.draining && w.relayFromHost()
		o.moved = w.serveQueues() || o.moved
		if w.recirculator.admitBacklog(&w.refs) {
			w.finish(0)
			w.refs.release()
			o.moved = true
		}
		o.received = !w.view.draining && w.receive()
		o.moved = o.moved || o.received
		w.phase.Set(servicing)
		for _, e := range w.receiver.endpoints {
			o.pending = e.Service(w.accounts.cache) || o.pending
		}
	}
	w.phase.Set(betweenRounds)
	w.reader.Exit()
	return o
}

// receive takes a batch from each port. What quiet ports have is gathered into one.
func (w *worker) receive() (received bool) {
	w.phase.Set(receiving)
	rx := &w.receiver
	for _, e := range rx.polled {
		if rx.poll(e) {
			received = true
			if rx.n >= lane.Width/2 {
				w.ingress()
			}
		}
	}
	w.ingress()
	if w.id == 0 && len(w.sw.posted) > 0 {
		for range min(len(w.sw.posted), lane.Width) {
			rx.copyIn(w.takePosted(), w.view)
		}
		w.ingress()
		return true
	}
	return received
}

// takePosted never waits, since only the first worker calls it, and only for frames that are there.
func (w *worker) takePosted() Frame { return <-w.sw.posted }

// ingress takes the packets that the receiver has gathered as far as they can go.
func (w *worker) ingress() {
	n := w.receiver.n
	if n == 0 {
		return
	}
	w.accounts.received.Add(uint64(n))
	switch {
	case w.view.program == nil:
		w.accounts.dropAll(w.batch.Packets[:n], drop.NoProgram)
	case len(w.view.tracers) > 0:
		w.ingressTraced(n)
	default:
		w.batch.hasMetadata = false
		w.runIngress(w.view.program.fast, n)
	}
	w.receiver.reset()
	w.phase.Set(receiving)
}

// runIngress runs the first n packets. If all that they ask for is a port, they go on in their lanes,
// and that is the fast path. Otherwise they are parked, so that copies can take their place in order.
func (w *worker) runIngress(code *compilation, n int) {
	w.phase.Set(inProgram)
	b := &w.batch
	all := b.load(code, n)
	if column := b.input(inPort); column != nil {
		w.receiver.fillInPorts(column)
	}
	w.run(code.entry, all)
	if b.exits.onlyUnicast() && w.recirculator.due() == 0 {
		w.forward(b.exits.queued[toPort], false)
	} else {
		w.phase.Set(replicating)
		w.replicator.park()
	}
	if w.recirculator.due()+w.replicator.parked() > 0 {
		w.finish(0)
	}
}

// run runs a stage of the program, and parks the packets that it resubmits or recirculates.
func (w *worker) run(stage jit.Stage, lanes lane.Mask) {
	w.batch.run(stage, lanes)
	for _, l := range w.batch.exits.loops {
		w.recirculator.park(l)
	}
}

// forward takes lanes that have left ingress, each for the port in its target, through the traffic
// manager. Those that need not wait run egress where they lie. With parked, the packets are saved for
// egress already.
func (w *worker) forward(lanes lane.Mask, parked bool) {
	w.phase.Set(queueing)
	lanes, onePriority := w.queuer.checkPriorities(lanes)
	w.routes.split(&w.batch.target, lanes)
	straight := w.queuer.admit(w.routes.list, lanes, onePriority)
	if waiting := lanes &^ straight; waiting != 0 {
		w.queuer.enqueue(w.routes.list, waiting, parked, w.view.queueFrames)
	}
	if straight != 0 {
		w.queuer.fillStraightInputs()
		w.egress(straight)
	}
}

// egress runs the lanes through egress, and sends them along their routes.
func (w *worker) egress(lanes lane.Mask) {
	w.phase.Set(inProgram)
	w.batch.fillEgressInputs()
	w.run(w.batch.code.egress, lanes)
	w.phase.Set(sending)
	for i := range w.routes.list {
		if r := &w.routes.list[i]; r.lanes&lanes != 0 {
			w.sender.transmit(r, r.lanes&lanes)
		}
	}
}

// A flood whose copies are cloned or recirculated pauses to let those go first, once this many have
// gathered. Pauses nest only so deep.
const (
	pauseAt   = 2 * lane.Width
	maxPauses = 3
)

// finish runs all that a batch has caused. Every stage before the queues runs first, and then egress in
// the order of arrival, so that registers there see what they would see without batches.
func (w *worker) finish(pauses int) {
	w.phase.Set(replicating)
	for {
		for stage, lanes := w.recirculator.next(); lanes != 0; stage, lanes = w.recirculator.next() {
			w.run(stage, lanes)
			w.replicator.park()
		}
		if w.replicator.parked() == 0 {
			return
		}
		f := w.replicator.begin()
		for lanes := w.replicator.next(&f); lanes != 0; lanes = w.replicator.next(&f) {
			w.forward(lanes, true)
			w.phase.Set(replicating)
			if w.recirculator.due() >= pauseAt && pauses < maxPauses {
				w.finish(pauses + 1)
			}
		}
		w.replicator.end(&f)
	}
}

// batchesPerTurn is the most batches that one port's queues send in a round.
const batchesPerTurn = 8

// serveQueues sends what is due from the ports that this worker serves, and reports whether there was
// any. Packets of several ports run egress as one batch.
func (w *worker) serveQueues() (moved bool) {
	ports := w.queuer.serving()
	if len(ports) == 0 {
		return false
	}
	w.phase.Set(queueing)
	w.routes.reset()
	for _, queues := range ports {
		port := w.routes.portOf(queues)
		for range batchesPerTurn {
			if lanes := w.queuer.dequeue(port); lanes != 0 {
				w.routes.add(port, lanes)
				moved = true
			}
			if w.batch.N < lane.Width {
				break
			}
			w.sendDequeued()
		}
	}
	if w.batch.N > 0 {
		w.sendDequeued()
	}
	return moved
}

// sendDequeued finishes the packets that have left their queues, and empties the batch. After a swap or
// while tracing they belong to several compilations, and each run of one has its turn.
func (w *worker) sendDequeued() {
	n := w.batch.N
	w.queuer.recallMetadata()
	for from := 0; from < n; {
		to := w.queuer.restoreRun(from, w.routes.list)
		w.egress(lane.First(to) &^ lane.First(from))
		w.refs.add(w.batch.code.program, to-from)
		from = to
	}
	if len(w.sw.workers) > 1 {
		// Once these are done, other workers' packets pass straight, and must not overtake them.
		w.sender.flush(w.routes.list)
	}
	w.queuer.done()
	w.finish(0)
	w.refs.release()
	w.batch.Reset()
	w.routes.reset()
	w.phase.Set(queueing)
}

// drain drops what the worker still holds, once all workers have stopped.
func (w *worker) drain() {
	shutdown := func(p packet.Packet) { w.accounts.drop(p, nil, drop.Shutdown) }
	w.queuer.drain(shutdown)
	w.recirculator.drain(shutdown)
}
