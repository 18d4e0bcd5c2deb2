package device

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// Kinds is a set of kinds of event.
type Kinds uint8

// The kinds of event.
const (
	Digests Kinds = 1 << iota
	IdleEntries
	PortChanges
	Swaps
	AllEvents = Digests | IdleEntries | PortChanges | Swaps
)

// Event is a Digest, an Idle, a PortStatus or a SwapStatus. Subscribers share it, and must not
// change it.
type Event interface{ kind() Kinds }

// Digest is a batch from the Learner of one of the running program's digests, which also takes the
// acknowledgements and the settings.
type Digest struct {
	List *program.FieldList
	extern.DigestList
}

// Idle lists entries of the running program that have had no hit within their timeouts.
type Idle struct {
	Table   *table.Table
	Handles []table.Handle
}

// PortStatus says that a port came, went, or changed its link.
type PortStatus engine.PortEvent

// SwapStatus is a step of a change of program, with bmv2's number for it.
type SwapStatus int

// The steps, in their order.
const (
	NewConfigLoaded SwapStatus = iota
	SwapRequested
	SwapCompleted
)

func (Digest) kind() Kinds     { return Digests }
func (Idle) kind() Kinds       { return IdleEntries }
func (PortStatus) kind() Kinds { return PortChanges }
func (SwapStatus) kind() Kinds { return Swaps }

// Subscription is one front's stream of events.
type Subscription struct {
	// C is closed with the subscription, or with the Device.
	C <-chan Event

	events chan Event
	kinds  Kinds
	lost   atomic.Uint64
	device *Device
}

// Subscribe starts a stream that holds up to capacity events. One that finds it full is lost to
// this subscriber alone, and counted.
func (d *Device) Subscribe(kinds Kinds, capacity int) *Subscription {
	events := make(chan Event, capacity)
	s := &Subscription{C: events, events: events, kinds: kinds, device: d}
	d.events.add(s)
	d.followDigests()
	return s
}

// Lost returns how many events found the stream full.
func (s *Subscription) Lost() uint64 { return s.lost.Load() }

// Close ends the stream.
func (s *Subscription) Close() {
	s.device.events.remove(s)
	s.device.followDigests()
}

// LostEvents returns how many events all subscribers, past ones too, have lost.
func (d *Device) LostEvents() uint64 { return d.events.lost.Load() }

// CountLostEvents adds events that a front could not pass on to its own slow clients.
func (d *Device) CountLostEvents(n uint64) { d.events.lost.Add(n) }

// followDigests listens to the running program's digests just while somebody wants them, since
// workers build no samples otherwise.
func (d *Device) followDigests() {
	h := &d.events
	h.following.Lock()
	defer h.following.Unlock()
	var p *Objects
	if h.wants(Digests) {
		p, _ = d.Running()
	}
	h.follow(p)
}

type hub struct {
	mu          sync.Mutex
	subscribers []*Subscription
	closed      bool
	lost        atomic.Uint64

	following sync.Mutex // guards what follows, and is taken before mu
	followed  *Objects
	cancels   []func()
}

func (h *hub) follow(p *Objects) {
	if p == h.followed {
		return
	}
	for _, cancel := range h.cancels {
		cancel()
	}
	h.followed, h.cancels = p, nil
	if p == nil {
		return
	}
	for i, digest := range p.Digests {
		list := p.Program.LearnLists[i]
		h.cancels = append(h.cancels, digest.Learner().Subscribe(func(b extern.DigestList) { h.publish(Digest{list, b}) }))
	}
}

func (h *hub) add(s *Subscription) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		close(s.events)
		return
	}
	h.subscribers = append(h.subscribers, s)
}

func (h *hub) remove(s *Subscription) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if i := slices.Index(h.subscribers, s); i >= 0 {
		h.subscribers = slices.Delete(h.subscribers, i, i+1)
		close(s.events)
	}
}

func (h *hub) wants(kinds Kinds) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.ContainsFunc(h.subscribers, func(s *Subscription) bool { return s.kinds&kinds != 0 })
}

func (h *hub) publish(e Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range h.subscribers {
		if s.kinds&e.kind() == 0 {
			continue
		}
		select {
		case s.events <- e:
		default:
			s.lost.Add(1)
			h.lost.Add(1)
		}
	}
}

func (h *hub) close() {
	h.following.Lock()
	defer h.following.Unlock()
	h.follow(nil)
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range h.subscribers {
		close(s.events)
	}
	h.subscribers, h.closed = nil, true
}
