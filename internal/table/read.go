package table

import (
	"bytes"
	"iter"

	"github.com/bmx-switch/bmx/internal/program"
)

// Get returns the entry with a handle.
func (t *Table) Get(h Handle) (Entry, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	slot, err := t.current(h)
	if err != nil {
		return Entry{}, err
	}
	return t.entry(slot), nil
}

// Find returns the entry with a key and a priority, or BadMatchKey if there is none. Failing an exact
// likeness, it takes one whose masks or range ends differ only in the padding of their fields.
func (t *Table) Find(key []program.Match, priority int) (Entry, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.layout.encode(t.key, key, priority, true); err != nil {
		return Entry{}, t.refuse(BadMatchKey, "%v", err)
	}
	hash := t.hashOf(t.key)
	for _, loose := range [...]bool{false, true} {
		if slot, ok := t.slotOf(t.key, hash, loose); ok {
			return t.entry(slot), nil
		}
	}
	return Entry{}, t.refuse(BadMatchKey, "no entry has that key")
}

func (t *Table) entry(slot uint32) Entry {
	key := t.storedKey(slot)
	e := Entry{Handle: t.handle(slot), Key: t.layout.decode(key), Priority: t.layout.priority(key)}
	e.Target, e.Metadata = t.target(t.record(slot)), bytes.Clone(t.metadata[slot])
	if t.Spec.Timeouts {
		e.Timeout, e.Idle = t.timeout(slot), t.idle(slot, t.config.Clock())
	}
	return e
}

// Entries yields the entries in the order of their slots. It holds no lock while it yields, so an
// entry that comes or goes meanwhile may or may not be among them.
func (t *Table) Entries() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		var page []Entry
		for next, more := uint32(0), true; more; {
			page = page[:0]
			next, more = t.visit(next, func(slot uint32) { page = append(page, t.entry(slot)) })
			for _, e := range page {
				if !yield(e) {
					return
				}
			}
		}
	}
}

// visit calls f for a few entries under the lock, so that a walk of a million does not hold up writers.
func (t *Table) visit(first uint32, f func(slot uint32)) (next uint32, more bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	left := 256
	for slot := range t.slots.from(first) {
		left--
		if left < 0 {
			return slot, true
		}
		f(slot)
	}
	return 0, false
}
