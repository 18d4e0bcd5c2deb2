package arbiter

import (
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

// Audience says whether a packet would reach a controller.
type Audience uint32

// The audiences.
const (
	Absent    Audience = iota // no role has a primary
	Listening                 // some primary takes packets
	Behind                    // every primary's queue is full
)

// Audience takes no lock, so a worker may call it.
func (a *Arbiter) Audience() Audience { return Audience(a.audience.Load()) }

// noteElection follows each change of a primary. The caller holds a.mu.
func (a *Arbiter) noteElection() {
	audience := Absent
	for _, r := range a.roles {
		if r.primary != nil {
			audience = Listening
		}
	}
	a.audience.Store(uint32(audience))
	signal(a.room)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Offer is Notify for a packet, which its caller can keep. If every primary is behind, it counts
// nothing and returns false, and the caller tries again after Room.
func (a *Arbiter) Offer(m *p4v1.StreamMessageResponse) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	reached, missed := a.broadcast(m)
	switch {
	case reached > 0:
		a.audience.Store(uint32(Listening))
		a.config.Lost(missed)
	case missed > 0:
		a.audience.Store(uint32(Behind))
		return false
	default: // the last primary has just left
		a.config.Lost(1)
	}
	return true
}

// Room delivers when a queue has become shorter, or a primary has changed.
func (a *Arbiter) Room() <-chan struct{} { return a.room }

// Notify queues a message for the primary of every role.
func (a *Arbiter) Notify(m *p4v1.StreamMessageResponse) {
	a.mu.Lock()
	defer a.mu.Unlock()
	reached, missed := a.broadcast(m)
	if reached == 0 {
		missed = max(missed, 1)
	}
	a.config.Lost(missed)
}

func (a *Arbiter) broadcast(m *p4v1.StreamMessageResponse) (reached, missed uint64) {
	for _, r := range a.roles {
		switch {
		case r.primary == nil:
		case r.primary.offer(m):
			reached++
		default:
			missed++
		}
	}
	return reached, missed
}

// Tell queues a message for one client, or counts it as lost if the client is too far behind.
func (a *Arbiter) Tell(c *Client, m *p4v1.StreamMessageResponse) {
	if !c.offer(m) {
		a.config.Lost(1)
	}
}
