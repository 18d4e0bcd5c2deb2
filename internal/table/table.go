// Package table holds match-action tables and action profiles, with bmv2's rules for handles,
// duplicates and errors. The lookup structures are in package search.
//
// Control methods are safe for concurrent callers and return *Error. When one returns, batches that
// start later see its effect. Workers use a Reader between rcu's Enter and Exit, and never wait.
package table

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/rcu"
	"github.com/bmx-switch/bmx/internal/table/search"
)

// Config is what a table needs of its switch.
type Config struct {
	Workers int
	RCU     *rcu.Domain
	Clock   func() int64 // nanoseconds since the switch started
}

// Table is a live table.
type Table struct {
	Spec *program.Table

	owner
	config  Config
	layout  *layout
	size    int
	actions actionSet
	profile *Profile
	counter *extern.Counter
	meter   *extern.Meter

	view atomic.Pointer[view]

	_ [128]byte // workers read what is above in every batch, and every update writes what is below

	published atomic.Uint64 // counts updates
	lastAdd   atomic.Uint64 // an rcu.Stamp

	mu sync.Mutex // guards the rest, and is taken before the profile's
	*contents
	watches    watches
	initial    uint64    // for an indirect table, the selection that runs the program's default action
	changed    bool      // the default is not the program's
	lastDelete rcu.Stamp // batches from before it may still count in a freed slot
}

// view is what readers need. It never changes.
type view struct {
	base, miss uint64
	finder     search.Finder // nil when there are no entries
}

// New returns a table with the program's default and entries. p is the live form of spec.Profile.
func New(spec *program.Table, p *Profile, c Config) (*Table, error) {
	t := &Table{Spec: spec, owner: owner("table " + spec.Name), config: c, profile: p}
	t.layout, t.size = newLayout(spec), min(spec.Size, slotMask)
	if p == nil {
		t.actions = actionsOf(spec)
	} else {
		t.actions = p.actions.within(spec)
	}
	if len(t.actions.list) >= NoAction {
		return nil, spec.Place.Errorf("%s has %d actions, and the limit is %d", t.owner, len(t.actions.list), NoAction-1)
	}
	if err := t.makeDirect(); err != nil {
		return nil, spec.Place.Errorf("%s: %w", t.owner, err)
	}
	if p != nil {
		var err error
		if t.initial, err = p.fixedSelection(initialTarget(spec)); err != nil {
			return nil, spec.Place.Errorf("%w", err)
		}
	}
	t.contents = t.newContents()
	t.miss = t.initialRecord()
	if err := t.addInitialEntries(); err != nil {
		return nil, err
	}
	t.publish()
	return t, nil
}

func (t *Table) addInitialEntries() error {
	for _, e := range t.Spec.Entries {
		_, err := t.add(&Entry{Key: e.Key, Priority: e.Priority, Target: targetOf(&e.ActionEntry)}, false)
		if errors.Is(err, DuplicateEntry) {
			return e.Place.Errorf("%s: %w: an earlier constant entry has the same key; remove one", t.owner, DuplicateEntry)
		} else if err != nil {
			return e.Place.Errorf("%w", err)
		}
	}
	return nil
}

// Pieces says how the key fields are packed into key words.
func (t *Table) Pieces() []Piece { return t.layout.pieces }

// KeyWords returns the number of key words.
func (t *Table) KeyWords() int { return t.layout.words }

// Actions says what a tag's action number means. An indirect table has its profile's numbers, with nil
// for the actions that only other tables have.
func (t *Table) Actions() []*program.Action { return t.actions.list }

// Profile returns the table's action profile, or nil for a simple table.
func (t *Table) Profile() *Profile { return t.profile }

// Len returns the number of entries.
func (t *Table) Len() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.slots.count
}

// Bytes returns about how much memory the entries take, without direct counters and meters.
func (t *Table) Bytes() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.arena.Used() + t.slots.count*t.rowSize + 8*len(t.index.cells)
}

// publish ends an update.
func (t *Table) publish() {
	v := view{base: t.arena.Base(), miss: uint64(t.miss)}
	if t.slots.count > 0 {
		v.finder = t.structure.Finder()
	}
	if old := t.view.Load(); old == nil || *old != v {
		t.view.Store(&view{v.base, v.miss, v.finder})
		t.lastAdd.Store(uint64(t.config.RCU.Stamp())) // a batch with the old view has the old default
	}
	t.published.Add(1)
	t.watches.tell()
	t.arena.Commit()
}

// awaitAdds comes before anything is taken away. A search looks in several places, one after another, so
// a batch that began before an Add could otherwise find neither the new entry nor the one it replaces.
func (t *Table) awaitAdds() { t.config.RCU.Await(rcu.Stamp(t.lastAdd.Load())) }

// Clear deletes every entry and keeps the default. Handles start again from 0.
func (t *Table) Clear() error {
	if err := t.checkMutable(); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.clear()
	return nil
}

func (t *Table) clear() {
	old := t.contents
	t.contents = t.newContents()
	t.miss = t.newRecord(t.body(old, old.miss), nil)
	t.publish()
	t.lastDelete = t.config.RCU.Stamp()
	for slot := range old.slots.from(0) {
		t.release(t.body(old, old.record(slot)))
		t.clearMeter(slot)
	}
	old.release()
}

// Reset puts the table back as it was when the program loaded.
func (t *Table) Reset() {
	t.ResetDefault()
	_ = t.ResetCounters() // it may have none
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.Spec.ConstEntries {
		t.clear()
		_ = t.addInitialEntries() // New has added these once
	}
	if t.meter != nil {
		t.meter.Reset()
	}
}

func (t *Table) checkMutable() error {
	if t.Spec.ConstEntries {
		return t.refuse(ImmutableEntries, "its entries are constant; change them in the P4 program")
	}
	return nil
}
