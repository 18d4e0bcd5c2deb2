// Package tm is the traffic manager: each port's queues, rates and scheduler, the multicast groups
// and the mirror sessions. It knows nothing of headers or sockets.
//
// The methods of TM are the control side. Any goroutine may call them, and packets see a change
// whole, as soon as the call returns. Worker, Port and Batch are the engine's side, which takes no
// mutex, uses no channel and allocates nothing.
package tm

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"
)

// Limits and defaults. Those that bmv2 has too are the same as there.
const (
	MaxQueues        = 32   // priority queues on a port
	MaxPorts         = 4096 // ports that have queues, whatever their numbers
	DefaultDepth     = 64   // packets in a queue
	DefaultMaxGroups = 4096
	DefaultMaxNodes  = 4096
	MaxLAG           = 256
	MaxSession       = 1<<15 - 1
)

// Config is what never changes in a traffic manager.
type Config struct {
	Workers int // 0 means 1
	Queues  int // priority queues on each port; 0 means 1
	// LowFirst serves queue 0 first, as older versions of simple_switch did.
	LowFirst bool
	// Frames is the number of frames in the pool that packets come from.
	Frames              int
	MaxGroups, MaxNodes int // 0 means the default
	// Clock returns nanoseconds, on the scale of the times that workers pass in.
	Clock func() int64
	// Wake tells a worker that a port which it serves has changed. It must not block.
	Wake func(worker int)
}

// TM is the traffic manager of one switch.
type TM struct {
	config   Config
	store    store
	workers  []*Worker
	ports    index[Port]
	replicas index[[]Replica]
	sessions index[Session]

	mu        sync.Mutex // the control side's own; workers never take it
	opened    []*Port
	defaults  QueueConfig
	multicast replication

	_ [64]byte
	// held counts the frames in all queues, and those taken out and not yet reported Done. A
	// worker raises it before it queues, and takes back at once what went past capacity.
	held     atomic.Int64
	capacity atomic.Int64
}

// New returns a traffic manager with no port, group or session.
func New(c Config) (*TM, error) {
	c.Workers, c.Queues = max(c.Workers, 1), cmp.Or(c.Queues, 1)
	c.MaxGroups, c.MaxNodes = cmp.Or(c.MaxGroups, DefaultMaxGroups), cmp.Or(c.MaxNodes, DefaultMaxNodes)
	if c.Queues < 1 || c.Queues > MaxQueues {
		return nil, fmt.Errorf("%d priority queues: a port has from 1 to %d", c.Queues, MaxQueues)
	}
	if c.Clock == nil {
		c.Clock = func() int64 { return 0 }
	}
	if c.Wake == nil {
		c.Wake = func(int) {}
	}
	t := &TM{
		config: c, store: newStore(c.Frames),
		defaults: QueueConfig{Depth: DefaultDepth}, multicast: newReplication(),
	}
	t.capacity.Store(int64(c.Frames))
	for i := range c.Workers {
		t.workers = append(t.workers, newWorker(t, i))
	}
	return t, nil
}

// Queues returns the number of priority queues on each port.
func (t *TM) Queues() int { return t.config.Queues }

// Capacity returns how many packets all queues together can hold, whatever their depths.
func (t *TM) Capacity() int { return int(t.capacity.Load()) }

// SetCapacity is how the engine keeps enough frames out of the queues for its ports to receive in.
func (t *TM) SetCapacity(frames int) { t.capacity.Store(int64(frames)) }

// Held returns how many packets wait in all queues.
func (t *TM) Held() int { return int(t.held.Load()) }

// claim takes room for up to n more frames in a queue that holds length. The last eighth of the
// capacity is kept for short queues, so that a deep one cannot cost another port its packets.
func (t *TM) claim(n, length int64) int64 {
	if n <= 0 {
		return 0
	}
	capacity, before := t.capacity.Load(), t.held.Add(n)-n
	short := min(DefaultDepth-length, capacity-before)
	got := min(n, max(0, short, capacity-capacity/8-before))
	if got < n {
		t.held.Add(got - n)
	}
	return got
}
