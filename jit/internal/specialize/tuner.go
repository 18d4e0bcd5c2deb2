package specialize

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/internal/table"
)

const (
	// maxEntries is the size past which a table outgrows the caches, where its own search does better
	// by waiting for a whole batch's misses at once.
	maxEntries = 1 << 14

	// settle lets a burst of updates end before compiling.
	settle = 20 * time.Millisecond
	// Compiling may take one part in share of the time, after a first allowance.
	share     = 10
	allowance = 300 * time.Millisecond
	// A table that has undone patience versions, and then more than one in each quiet period, is left to
	// its own search until it has had no update for a whole period.
	patience = 16
	quiet    = 2 * time.Second
)

// Target is the code that a Tuner keeps specialised.
type Target interface {
	// Compile makes a version for the tables that snapshot gives, and returns what puts it in use.
	Compile(snapshot func(*table.Table) *table.Snapshot) (use func())
	// UseGeneral goes back to the version that assumes nothing.
	UseGeneral()
}

// Tuner decides when a program is compiled for its tables' contents, and for which of them.
//
// An update of such a table puts the general version back before it returns. Compiling happens later,
// and never holds up an update.
type Tuner struct {
	target     Target
	background bool
	due        atomic.Bool
	compiling  sync.Mutex

	mu      sync.Mutex // is taken after a table's, and before the target's
	timer   *time.Timer
	stopped bool
	undone  uint64 // counts the updates that undid a version, or one being compiled
	current bool   // a version is in use
	tables  map[*table.Table]*history
	spent   time.Time // when the time spent compiling will have been made up for
}

type history struct {
	watched  bool
	forgiven time.Time // when all the versions that it undid will have been forgiven
	busy     bool
	updates  uint64 // while it is busy: as they were at the time looked
	looked   time.Time
}

// NewTuner returns a tuner that compiles on a goroutine of its own if background is set, and otherwise in Poll.
func NewTuner(target Target, background bool) *Tuner {
	t := &Tuner{target: target, background: background, tables: map[*table.Table]*history{}, spent: time.Now()}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.schedule(0)
	return t
}

// schedule asks for a compilation after some time, or as soon as is allowed. The caller holds mu.
func (t *Tuner) schedule(after time.Duration) {
	if t.timer != nil {
		t.timer.Stop()
	}
	after = max(after, time.Until(t.spent)-share*allowance)
	switch {
	case t.stopped:
	case t.background:
		t.timer = time.AfterFunc(max(after, settle), t.compile)
	case after > 0:
		t.timer = time.AfterFunc(after, func() { t.due.Store(true) })
	default:
		t.due.Store(true)
	}
}

// Poll compiles if that is due. The caller must not be in a batch.
func (t *Tuner) Poll() {
	if t.due.Load() && t.due.Swap(false) {
		t.compile()
	}
}

// Redo compiles now, although no table has changed. The version in use stays until then.
func (t *Tuner) Redo() {
	t.compiling.Lock() // one that is under way would count as current
	t.mu.Lock()
	t.current = false
	t.mu.Unlock()
	t.compiling.Unlock()
	t.compile()
}

// Stop ends all compiling.
func (t *Tuner) Stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stopped = true
	t.schedule(0)
}

// Changed implements table.Watcher.
func (t *Tuner) Changed(changed *table.Table) {
	t.mu.Lock()
	defer t.mu.Unlock()
	h, now := t.tables[changed], time.Now()
	if !h.watched {
		return
	}
	t.target.UseGeneral()
	t.undone++
	t.current, h.watched = false, false
	h.forgiven = later(h.forgiven, now).Add(quiet)
	h.busy, h.updates, h.looked = h.forgiven.Sub(now) > patience*quiet, changed.Updates(), now
	t.schedule(0)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func (t *Tuner) compile() {
	t.compiling.Lock()
	defer t.compiling.Unlock()
	start := time.Now()
	undone, needed := t.begin(start)
	var use func()
	if needed {
		use = t.target.Compile(t.snapshot)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.spent = later(t.spent, start).Add(share * time.Since(start))
	if t.undone != undone {
		t.schedule(0)
		return
	}
	if use != nil {
		use()
	}
	t.current = true
	for _, h := range t.tables {
		if h.busy {
			t.schedule(quiet)
			return
		}
	}
}

// begin looks which busy tables have become quiet, and reports whether there is anything to compile.
func (t *Tuner) begin(now time.Time) (undone uint64, needed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	needed = !t.current
	for busy, h := range t.tables {
		if h.busy && now.Sub(h.looked) >= quiet {
			updates := busy.Updates()
			h.busy, h.updates, h.looked = updates != h.updates, updates, now
			needed = needed || !h.busy
		}
	}
	return t.undone, needed && !t.stopped
}

func (t *Tuner) snapshot(of *table.Table) *table.Snapshot {
	t.mu.Lock()
	if t.tables[of] == nil {
		t.tables[of] = new(history)
	}
	busy := t.tables[of].busy
	t.tables[of].watched = !busy
	t.mu.Unlock()
	if busy {
		return nil
	}
	return of.Snapshot(maxEntries, t)
}

// Glance returns the snapshot that a Tuner would take, and does not watch the table.
func Glance(of *table.Table) *table.Snapshot { return of.Snapshot(maxEntries, nil) }
