package tm

import "github.com/bmx-switch/bmx/internal/packet"

// role is what a worker is to a port.
type role uint8

const (
	stranger role = iota
	server
	former // no longer its server, but still in Worker.serving
)

// flight is packets that have left a queue and not yet the switch.
type flight struct {
	port    *Port
	queue   *queue
	packets int64
}

func (w *Worker) serve(p *Port) {
	if w.roles[p.index] == stranger {
		w.serving = append(w.serving, p)
	}
	w.roles[p.index] = server
	if p.server.Load() != int32(w.id) {
		p.server.Store(int32(w.id))
	}
}

// Serving starts a round, and returns the ports that this worker must Dequeue from in it.
func (w *Worker) Serving() []*Port {
	w.due, w.stalled = Never, false
	kept := 0
	for _, p := range w.serving {
		if w.roles[p.index] == former {
			w.roles[p.index] = stranger
			continue
		}
		w.serving[kept] = p
		kept++
	}
	w.serving = w.serving[:kept]
	return w.serving
}

// Due returns when the first packet that this round had to leave in a queue may go, and whether
// some packet waits for room on its device instead.
func (w *Worker) Due() (at int64, stalled bool) { return w.due, w.stalled }

// Done reports that the packets dequeued so far have been sent, so that none can be overtaken.
func (w *Worker) Done() {
	var total int64
	for _, f := range w.flights {
		f.queue.count.Add(-uint64(f.packets) * onePending)
		if f.port.backlog.Add(-f.packets) == 0 {
			w.roles[f.port.index] = former
		}
		total += f.packets
	}
	w.flights = w.flights[:0]
	w.tm.held.Add(-total)
}

// Drain empties the queues that this worker serves, whatever their rates. All workers have stopped.
func (w *Worker) Drain(each func(packet.Packet)) {
	for _, p := range w.Serving() {
		for n := range p.queues {
			q := &p.queues[n]
			for q.collect(w.tm.store.runs) {
				var one [1]packet.Packet
				q.pop(&w.tm.store, one[:])
				each(one[0])
			}
			q.count.Store(0)
		}
		w.tm.held.Add(-p.backlog.Swap(0))
		w.roles[p.index] = former
	}
}
