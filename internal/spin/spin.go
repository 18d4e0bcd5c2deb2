// Package spin holds the lock that workers take against each other. The control side never takes
// one: it has a worker do its work (see rcu.Domain.Post).
package spin

import (
	"runtime"
	"sync/atomic"
)

// Stripes is a set of the 64 stripes of a Lock, each of which one worker may hold.
type Stripes = uint64

// All is every stripe.
const All = ^Stripes(0)

// StripeOf returns the stripe of a cell, in an array that has a whole Lock.
func StripeOf(index uint64) Stripes { return 1 << (index % 64) }

// Part is some neighbouring stripes of a Lock, which guard one array.
type Part struct {
	Lock         *Lock
	First, Count int
}

// Split gives part i of n of a lock. It leaves the last stripe, Other, out. Past 63 parts, some share a stripe.
func (l *Lock) Split(i, n int) Part {
	count := max(1, 63/n)
	return Part{l, i * count % 63, count}
}

// Other is the stripe of whatever has no Part.
const Other Stripes = 1 << 63

// All returns the stripes of the whole array.
func (p Part) All() Stripes { return (1<<p.Count - 1) << p.First }

// Of returns the stripe of one cell.
func (p Part) Of(index uint64) Stripes { return 1 << (uint64(p.First) + index%uint64(p.Count)) }

// Lock excludes other workers from some stripes for part of a batch. That is far shorter than a sleep
// and a wake-up, so it spins. Workers that have to wait are served in the order that they came.
// The zero Lock is open.
type Lock struct {
	_            [128]byte // keeps the contended words off the pairs of cache lines around them
	held         atomic.Uint64
	next, served atomic.Uint32 // the tickets of those that wait
	_            [112]byte
}

// Lock waits until the caller holds all of l.
func (l *Lock) Lock() { l.LockStripes(All) }

// Unlock undoes Lock.
func (l *Lock) Unlock() { l.held.Store(0) }

// LockStripes waits until the caller holds those stripes. It must hold none of l's yet.
func (l *Lock) LockStripes(s Stripes) {
	if l.next.Load() == l.served.Load() && l.try(s) {
		return
	}
	ticket := l.next.Add(1) - 1
	for n := 1; l.served.Load() != ticket || !l.try(s); n++ {
		pause()
		if n%spinsBeforeYield == 0 {
			runtime.Gosched() // the holder seems to have lost its CPU, and may need this one
		}
	}
	l.served.Store(ticket + 1)
}

// spinsBeforeYield is some tens of microseconds' worth, which is longer than any batch.
const spinsBeforeYield = 1024

func (l *Lock) try(s Stripes) bool {
	held := l.held.Load()
	return held&s == 0 && l.held.CompareAndSwap(held, held|s)
}

// UnlockStripes undoes LockStripes.
func (l *Lock) UnlockStripes(s Stripes) { l.held.And(^s) }

// Wait does nothing for a fraction of a microsecond.
func Wait() {
	for range 8 {
		pause()
	}
}
