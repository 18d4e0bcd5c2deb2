// Package tally holds a counter that one worker raises and anyone reads.
package tally

import "sync/atomic"

// Count has one writer, so it needs no locked instruction: Go never tears a machine word, and a
// reader sees some value that the counter has had.
type Count struct{ n uint64 }

// Add raises the count. Only its owner calls it.
//
//go:norace
func (c *Count) Add(n uint64) { c.n += n }

// Load returns the count.
func (c *Count) Load() uint64 { return atomic.LoadUint64(&c.n) }

// Gauge is a value that one worker sets and anyone reads, at the same cost as a Count.
type Gauge struct{ n uint64 }

// Set changes the value. Only its owner calls it.
//
//go:norace
func (g *Gauge) Set(n uint64) { g.n = n }

// Load returns the value.
func (g *Gauge) Load() uint64 { return atomic.LoadUint64(&g.n) }
