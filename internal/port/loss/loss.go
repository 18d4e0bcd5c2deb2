// Package loss counts the packets that a port loses out of the switch's sight: before the switch
// has received them, or after it has sent them.
package loss

import "sync/atomic"

// Cause is why a packet was lost.
type Cause int

// The causes.
const (
	RingFull  Cause = iota // the kernel found no room in the port's rings
	NoSocket               // it came on a queue that had no socket yet
	Missed                 // the NIC itself had no room
	NoBuffer               // the pool had no frame to gather or cut it into
	TooLong                // longer than any frame
	Closed                 // still in a receive ring when its socket closed
	TxDropped              // the kernel took it for sending and dropped it, or its socket closed first
	causes
)

var names = [causes]string{"rx_ring_full", "rx_no_socket", "rx_missed", "rx_no_buffer", "rx_too_long", "rx_closed", "tx_dropped"}

// Counts holds a count for each cause. Any goroutine may use it.
type Counts struct{ n [causes]atomic.Uint64 }

// Add counts n packets.
func (c *Counts) Add(cause Cause, n uint64) { c.n[cause].Add(n) }

// Map returns the counts by the names of their causes.
func (c *Counts) Map() map[string]uint64 {
	m := make(map[string]uint64, causes)
	for cause, name := range names {
		m[name] = c.n[cause].Load()
	}
	return m
}

// AddAll counts what another process's Map returned.
func (c *Counts) AddAll(counts map[string]uint64) {
	for cause, name := range names {
		c.n[cause].Add(counts[name])
	}
}

// Gauge follows one of the kernel's running totals.
type Gauge struct{ seen uint64 }

// Total returns what Growth was last given.
func (g *Gauge) Total() uint64 { return g.seen }

// Growth returns how much the total has grown since the last call.
func (g *Gauge) Growth(total uint64) uint64 {
	growth := total - min(total, g.seen)
	g.seen = total
	return growth
}

// Seen returns the total that Growth was last given.
func (g *Gauge) Seen() uint64 { return g.seen }
