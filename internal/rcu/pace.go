package rcu

import (
	"sync"
	"time"
)

const (
	// restPerCost is how much longer the control side rests than it has held workers up. So a
	// controller in a tight loop takes about 4% of a worker's time.
	restPerCost = 25
	// paceBurst lets commands that come now and then run at once, and makes each sleep worth its wake-up.
	paceBurst = time.Millisecond
)

type pacer struct {
	mu     sync.Mutex
	rested time.Time // when all costs so far are made up for
}

// Pace notes that the caller has cost the workers about that much time, by a task or by taking cache
// lines from them, and sleeps if it has done so too often. It does nothing while workers sleep.
// The caller should hold no lock that other commands need.
func (d *Domain) Pace(cost time.Duration) {
	if !d.busy() {
		return
	}
	p, now := &d.pacer, time.Now()
	p.mu.Lock()
	if earliest := now.Add(-paceBurst); p.rested.Before(earliest) {
		p.rested = earliest
	}
	p.rested = p.rested.Add(restPerCost * cost)
	owed := p.rested.Sub(now)
	p.mu.Unlock()
	time.Sleep(owed)
}
