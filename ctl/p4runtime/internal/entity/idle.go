package entity

import (
	"slices"
	"sync/atomic"
	"time"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/internal/table"
)

const (
	shortestSweep    = 10 * time.Millisecond
	longestSweep     = time.Second
	entriesInMessage = 1024
)

// idle is what sweeps remember.
type idle struct {
	interval atomic.Int64
	// notified has the time at which each idle entry was last reported. Only Sweep uses it.
	notified map[*schema.Table]map[table.Handle]int64
}

// expect makes sweeps frequent enough for an entry with that timeout.
func (i *idle) expect(timeout time.Duration) {
	if interval := int64(max(timeout/4, shortestSweep)); timeout > 0 && interval < i.interval.Load() {
		i.interval.Store(interval)
	}
}

// SweepInterval returns how often Sweep should run, or 0 if no table supports idle timeouts.
func (s *Store) SweepInterval() time.Duration {
	if !slices.ContainsFunc(s.Schema.Tables.All, func(t *schema.Table) bool { return t.Ages }) {
		return 0
	}
	return time.Duration(s.idle.interval.Load())
}

// Sweep reports the entries that have gone without a hit for their timeout, and reports one again
// after each further timeout. One goroutine may call it, whatever others do.
func (s *Store) Sweep() {
	for _, described := range s.Schema.Tables.All {
		if !described.Ages {
			continue
		}
		for entries := range slices.Chunk(s.sweep(s.live(described)), entriesInMessage) {
			s.host.Notify(&p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_IdleTimeoutNotification{
				IdleTimeoutNotification: &p4v1.IdleTimeoutNotification{TableEntry: entries, Timestamp: time.Now().UnixNano()},
			}})
		}
	}
}

func (s *Store) sweep(t liveTable) (due []*p4v1.TableEntry) {
	now, before, after := s.Instance.Config.Clock(), s.idle.notified[t.Table], map[table.Handle]int64{}
	for _, handle := range t.entries.Sweep() {
		e, err := t.entries.Get(handle)
		if err != nil {
			continue
		}
		last, reported := before[handle]
		if !reported || now-last >= int64(e.Timeout) {
			due, last = append(due, t.identify(e, new(schema.Reply))), now
		}
		after[handle] = last
	}
	s.idle.notified[t.Table] = after
	return due
}
