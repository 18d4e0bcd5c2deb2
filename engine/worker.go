package engine

import (
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/rcu"
	"github.com/bmx-switch/bmx/jit"
	"github.com/bmx-switch/bmx/tm"
)

// worker runs batches to completion. Apart from counts and alarm, only its own goroutine touches it.
type worker struct {
	sw     *Switch
	id     int
	cache  *packet.Cache
	queues *tm.Worker
	reader *rcu.Reader
	view   *view  // for this round
	ends   []*end // its ends of the view's devices
	recent [recentPorts]outlet

	// The batch in hand, by lane.
	code     *variant
	batch    *jit.Batch
	hand     tm.Batch
	arrivals []arrival
	target   lane.Column // the port, group or session that each packet is for
	notes    [lane.Width]note
	noted    bool // false while the packets are fresh and nothing has needed their notes
	exits    exits
	routes   []route
	// scratch and lanes are room for one call.
	scratch packet.Batch
	lanes   lane.Buffer

	// What the batch has caused and is still to do.
	leaving    []departure
	turns      []uint64 // for each departure, its rank above its index
	next, wave []pass
	backlog    backlog
	claims     claims
	ranks      uint32
	families   uint32

	lost         func(packet.Packet, drop.Reason)
	lostPackets  uint64
	lostBytes    uint64
	openedQueues int

	counts counts
	_      [64]byte
	alarm  alarm
}

func newWorker(s *Switch, id int) *worker {
	w := &worker{
		sw: s, id: id, cache: s.pool.NewCache(), queues: s.tm.Worker(id), reader: s.rcu.Reader(id),
		arrivals: make([]arrival, 0, lane.Width),
		routes:   make([]route, 0, lane.Width),
		leaving:  make([]departure, 0, maxDepartures),
		turns:    make([]uint64, maxDepartures),
		next:     make([]pass, 0, waveSize), wave: make([]pass, 0, waveSize),
	}
	w.exits.loops = make([]loopExit, 0, lane.Width)
	w.lost = w.countLost
	w.hand.Reset()
	return w
}

// arrival says which port the fresh lanes came in on, from the arrival before it up to end.
type arrival struct {
	port uint32
	end  uint8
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
	return s.config.Mode == Stepped && s.workers[worker].round().moved
}

// enter starts a round, unless the switch has closed or is paused.
func (w *worker) enter() bool {
	w.reader.Enter()
	if v := w.sw.view.Load(); v != w.view {
		w.view, w.recent, w.ends = v, [recentPorts]outlet{}, v.ends[w.id]
	}
	w.ranks = 0
	return !w.view.closed && !w.view.paused
}

// round gives a turn to everything that can have work. Queues come first, so that a packet that
// arrives never finds one there that could have left.
func (w *worker) round() (o outcome) {
	if w.enter() {
		o.moved = w.serveQueues()
		if w.backlog.n > 0 {
			w.serveBacklog()
			o.moved = true
		}
		o.received = !w.view.draining && w.receive()
		o.moved = o.moved || o.received
		for _, e := range w.ends {
			o.pending = e.Service(w.cache) || o.pending
		}
	}
	w.reader.Exit()
	return o
}

// receive takes a batch from each port. What quiet ports have is gathered into one.
func (w *worker) receive() (any bool) {
	n := 0
	for _, e := range w.ends {
		got := e.Receive(w.cache, w.hand.Packets[n:])
		if got == 0 {
			continue
		}
		w.arrived(e, n, n+got)
		w.arrivals = append(w.arrivals, arrival{e.device.number, uint8(n + got)})
		n, any = n+got, true
		if n >= lane.Width/2 {
			w.ingress(n)
			n = 0
		}
	}
	if n > 0 {
		w.ingress(n)
	}
	if w.id == 0 && len(w.sw.posted) > 0 {
		w.receivePosted()
		return true
	}
	return any
}

// arrived accounts for lanes that came from a device.
func (w *worker) arrived(e *end, from, to int) {
	pkts := w.hand.Packets[from:to]
	e.rxPackets.Add(uint64(len(pkts)))
	e.rxBytes.Add(packet.TotalBytes(pkts))
	if captures := e.device.captures.Load(); captures != nil {
		capture(*captures, pkts, false)
	}
}

func (w *worker) fillInPorts(column *lane.Column) {
	last := len(w.arrivals) - 1
	lane.Fill(column, uint64(w.arrivals[last].port))
	from := uint8(0)
	for _, a := range w.arrivals[:last] {
		fill(column[from:a.end], uint64(a.port), 0)
		from = a.end
	}
}

// ingress takes the first n packets in hand, which are fresh, as far as they can go.
func (w *worker) ingress(n int) {
	w.counts.received.Add(uint64(n))
	switch {
	case w.view.program == nil:
		w.free(w.hand.Packets[:n], drop.NoProgram)
	case len(w.view.tracers) > 0:
		w.ingressTraced(n)
	default:
		w.noted = false
		w.start(w.view.program.fast, n)
	}
	w.arrivals = w.arrivals[:0]
}

func (w *worker) start(v *variant, n int) {
	w.use(v)
	w.hand.N = n
	all := w.batch.Load(w.hand.Packets[:n])
	if column := w.input(inPort); column != nil {
		w.fillInPorts(column)
	}
	w.run(v.entry, all)
	if e := &w.exits; e.queued[toGroup]|e.queued[toSession] == 0 && len(w.next) == 0 {
		w.forward(e.queued[toPort], false)
	} else {
		w.parkDepartures()
	}
	if len(w.next)+len(w.leaving) > 0 {
		w.settle(0, 0)
	}
}

func (w *worker) use(v *variant) { w.code, w.batch = v, v.batches[w.id] }

// input returns a column to fill, or nil if the program never reads it.
func (w *worker) input(in input) *lane.Column {
	if !w.code.reads[in] {
		return nil
	}
	return w.batch.Input(w.code.inputs[in])
}

// drain drops what the worker still holds, once all workers have stopped.
func (w *worker) drain() {
	shutdown := func(p packet.Packet) { w.dropParked(p, nil, drop.Shutdown) }
	w.queues.Drain(shutdown)
	for w.backlog.n > 0 {
		shutdown(w.backlog.pop().packet)
	}
}
