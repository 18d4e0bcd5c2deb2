package ring

import (
	"runtime"
	"sync/atomic"
)

// Lock guards a transmit ring. It costs nothing while only one worker uses the ring.
type Lock struct {
	Shared bool // set before any worker sees the ring
	held   atomic.Bool
}

// Lock spins until it has the lock. It yields now and then, in case the holder is not running.
func (l *Lock) Lock() {
	for spins := 1; !l.TryLock(); spins++ {
		if spins%256 == 0 {
			runtime.Gosched()
		}
	}
}

// TryLock takes the lock if it is free.
func (l *Lock) TryLock() bool {
	return !l.Shared || !l.held.Load() && l.held.CompareAndSwap(false, true)
}

// Unlock releases the lock.
func (l *Lock) Unlock() {
	if l.Shared {
		l.held.Store(false)
	}
}
