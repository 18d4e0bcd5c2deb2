package extern

import (
	"runtime"
	"sync/atomic"
)

// Lock excludes other workers for part of a batch. That is far shorter than a sleep and a wake-up,
// so it spins, and yields only when the holder seems to have lost its CPU. The zero Lock is open.
type Lock struct {
	_    [64]byte // keeps the contended word off its neighbours' cache lines
	held atomic.Uint32
	_    [60]byte
}

// spins is some microseconds' worth of looks at a held lock.
const spins = 8192

// Lock waits until the caller holds l.
func (l *Lock) Lock() {
	if !l.held.CompareAndSwap(0, 1) {
		l.wait()
	}
}

func (l *Lock) wait() {
	for {
		for range spins {
			if l.held.Load() == 0 && l.held.CompareAndSwap(0, 1) {
				return
			}
		}
		runtime.Gosched()
	}
}

// Unlock opens l.
func (l *Lock) Unlock() { l.held.Store(0) }
