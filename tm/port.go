package tm

import (
	"fmt"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/tally"
)

// Port is the queues of one port. Any worker adds to them, and one at a time, the port's server,
// takes from them.
type Port struct {
	number   uint32
	index    int
	settings atomic.Pointer[settings]
	limited  atomic.Bool // repeats settings.limited, to spare Clear a cache line
	queues   []queue
	traffic  [][]traffic // by worker, then by queue

	// backlog counts the packets that are queued, or dequeued and not yet Done. The worker that
	// raises it from 0 is the server until it lowers it to 0 again, so there is a server exactly
	// while packets wait, and nobody ever waits to become one. It is raised before the packets
	// are published, so it never falls short of them.
	backlog atomic.Int64
	// server is whom to wake. It may lag behind backlog, but only while the new server is awake.
	server atomic.Int32
	// stalled is set while the server has a packet that is due and the device has no room.
	stalled atomic.Bool
	shaper  shaper

	// The server's own. They pass from one server to the next through backlog.
	notBefore int64 // when the device last had no room: rates earn nothing for the time before
	turn      int   // the queue that weighted round robin is serving
	credit    int   // how many more packets that queue may send
}

// traffic is what one worker has offered to one queue.
type traffic struct{ packets, bytes, drops tally.Count }

// Open gives a port its queues, if it has none yet. They last as long as the traffic manager.
func (t *TM) Open(port uint32) (*Port, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.open(port)
}

// TryOpen is Open for a worker, which must not wait. It returns nil while the control side is busy, and
// when no more ports can have queues.
func (w *Worker) TryOpen(port uint32) *Port {
	if !w.tm.mu.TryLock() {
		return nil
	}
	defer w.tm.mu.Unlock()
	p, _ := w.tm.open(port)
	return p
}

func (t *TM) open(number uint32) (*Port, error) {
	if p := t.ports.get(number); p != nil {
		return p, nil
	}
	if len(t.opened) == MaxPorts {
		return nil, fmt.Errorf("port %d: %d ports have queues already, which is the limit; use one of those", number, MaxPorts)
	}
	p := &Port{number: number, index: len(t.opened), queues: make([]queue, t.config.Queues)}
	for i := range p.queues {
		p.queues[i].inbox.Store(none)
		p.queues[i].head = none
	}
	for range t.workers {
		// The spare elements keep the next worker's counts off this one's cache lines.
		p.traffic = append(p.traffic, make([]traffic, len(p.queues), len(p.queues)+3))
	}
	p.configure(t.defaultSettings())
	t.opened = append(t.opened, p)
	t.ports.set(number, p)
	return p, nil
}

func (p *Port) configure(s settings) {
	derived := s.derive()
	p.settings.Store(derived)
	p.limited.Store(derived.limited)
}

// Port returns a port's queues, or nil if it was never opened or configured.
func (t *TM) Port(number uint32) *Port { return t.ports.get(number) }

// Number returns the port's number.
func (p *Port) Number() uint32 { return p.number }

// Index returns how many ports were opened before this one.
func (p *Port) Index() int { return p.index }

// Clear reports that nothing waits and nothing limits the port: as many packets as its device has
// room for may Pass.
func (p *Port) Clear() bool { return p.backlog.Load() == 0 && !p.limited.Load() }

// Correct charges a rate in bits for bytes that egress added to packets, or, if negative, refunds
// those that it removed or dropped.
func (p *Port) Correct(bytes int) {
	if cost := int64(float64(bytes) * p.settings.Load().perByte); cost != 0 {
		p.shaper.due.Add(cost)
	}
}
