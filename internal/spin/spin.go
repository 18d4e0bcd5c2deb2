// Package spin holds the lock that workers take against each other. The control side never takes
// one: it has a worker do its work (see rcu.Domain.Post).
package spin

import (
	"runtime"
	"sync/atomic"

	"golang.org/x/sys/unix"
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
// and a wake-up, so it spins. The zero Lock is open.
//
// A worker that arrives gives way to those that wait, but only for a moment. In a strict queue, one that
// had lost its CPU would hold up all behind it, and two workers on one CPU would do a batch a time slice.
type Lock struct {
	_       [128]byte // keeps the contended words off the pairs of cache lines around them
	held    atomic.Uint64
	waiting atomic.Int32
	_       [116]byte
}

// Lock waits until the caller holds all of l.
func (l *Lock) Lock() { l.LockStripes(All) }

// Unlock undoes Lock.
func (l *Lock) Unlock() { l.held.Store(0) }

// LockStripes waits until the caller holds those stripes. It must hold none of l's yet.
func (l *Lock) LockStripes(s Stripes) {
	if l.waiting.Load() != 0 || !l.try(s) {
		l.wait(s)
	}
}

// These count pauses, of some 20 to 40 ns each.
const (
	giveWay          = 16   // time enough for a waiting worker to see that the lock is open
	spinsBeforeYield = 1024 // longer than any batch
)

func (l *Lock) wait(s Stripes) {
	for n := 0; n < giveWay && l.waiting.Load() != 0; n++ {
		pause()
	}
	l.waiting.Add(1)
	for n := 1; !l.try(s); n++ {
		pause()
		if n%spinsBeforeYield == 0 {
			// The holder has lost its thread to Go's scheduler or its CPU to the kernel's, and may need this one.
			runtime.Gosched()
			_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
		}
	}
	l.waiting.Add(-1)
}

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
