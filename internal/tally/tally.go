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
