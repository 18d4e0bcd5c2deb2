package rcu

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// restPerCost is how much longer the control side rests than it has held workers up. So a
	// controller in a tight loop takes about 4% of a worker's time.
	restPerCost = 25
	// paceBurst lets commands that come now and then run at once, and makes each sleep worth its wake-up.
	paceBurst = time.Millisecond
	// paceStep is how much cost is gathered before a look at the workers, which itself costs them a cache miss.
	paceStep = 4 * time.Microsecond
)

type pacer struct {
	_        [128]byte // keeps the rest off the cache lines that workers read
	gathered atomic.Int64
	mu       sync.Mutex
	rested   time.Time // when all costs so far are made up for
}

// Pace notes that the caller has cost the workers about that much time, by a task or by taking cache
// lines from them, and sleeps if it has done so too often. It does nothing while workers sleep.
// The caller should hold no lock that other commands need.
func (d *Domain) Pace(cost time.Duration) {
	p := &d.pacer
	if p.gathered.Add(int64(cost)) < int64(paceStep) {
		return
	}
	cost = time.Duration(p.gathered.Swap(0))
	if !d.busy() {
		return
	}
	now := time.Now()
	p.mu.Lock()
	if earliest := now.Add(-paceBurst); p.rested.Before(earliest) {
		p.rested = earliest
	}
	p.rested = p.rested.Add(restPerCost * cost)
	owed := p.rested.Sub(now)
	p.mu.Unlock()
	time.Sleep(owed)
}
