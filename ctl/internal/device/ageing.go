package device

import (
	"slices"
	"sync"
	"time"

	"github.com/bmx-switch/bmx/internal/table"
)

// DefaultSweepInterval is bmv2's.
const DefaultSweepInterval = time.Second

type sweeper struct {
	ticker  *time.Ticker
	stopped chan struct{}

	mu       sync.Mutex
	interval time.Duration
	reported map[*table.Table]map[table.Handle]bool // by the last sweep
}

func (d *Device) startSweeper() {
	s := &d.sweeper
	s.interval, s.ticker, s.stopped = DefaultSweepInterval, time.NewTicker(DefaultSweepInterval), make(chan struct{})
	go func() {
		defer close(s.stopped)
		defer s.ticker.Stop()
		for {
			select {
			case <-s.ticker.C:
				d.followDigests() // in case an embedder has swapped programs on the engine itself
				d.Sweep()
			case <-d.closing:
				return
			}
		}
	}()
}

// SetSweepInterval sets the time between sweeps, which is at least a millisecond.
func (d *Device) SetSweepInterval(interval time.Duration) {
	s := &d.sweeper
	s.mu.Lock()
	defer s.mu.Unlock()
	s.interval = max(interval, time.Millisecond)
	s.ticker.Reset(s.interval)
}

// SweepInterval returns the time between sweeps.
func (d *Device) SweepInterval() time.Duration {
	d.sweeper.mu.Lock()
	defer d.sweeper.mu.Unlock()
	return d.sweeper.interval
}

// Sweep looks for idle entries now. As in bmv2, an entry that stays idle is reported by every other
// sweep, which gives its controller the time to delete it.
func (d *Device) Sweep() {
	s := &d.sweeper
	s.mu.Lock()
	defer s.mu.Unlock()
	last := s.reported
	s.reported = nil
	p, err := d.Running()
	if err != nil || !d.events.wants(IdleEntries) {
		return
	}
	s.reported = map[*table.Table]map[table.Handle]bool{}
	for _, t := range p.Tables {
		if !t.Spec.Timeouts {
			continue
		}
		idle := slices.DeleteFunc(t.Sweep(), func(h table.Handle) bool { return last[t][h] })
		if len(idle) == 0 {
			continue
		}
		s.reported[t] = make(map[table.Handle]bool, len(idle))
		for _, h := range idle {
			s.reported[t][h] = true
		}
		d.events.publish(Idle{t, idle})
	}
}
