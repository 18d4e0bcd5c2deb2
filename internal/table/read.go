package table

import (
	"bytes"
	"iter"
	"slices"
	"time"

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
	var p page
	var e Entry
	t.copyEntry(&p, slot)
	t.decodeEntry(&e, &p, 0)
	return e
}

// page is a copy of some entries in their stored form, which can be decoded without the lock.
type page struct {
	entries []pageEntry
	keys    []byte
	bodies  []uint64
	data    []byte // room for the parameters of the entry that was decoded last
}

type pageEntry struct {
	handle        Handle
	body          int // where it starts in bodies
	timeout, idle time.Duration
	metadata      []byte // the table's own, which it never changes
}

func (t *Table) copyEntry(p *page, slot uint32) {
	e := pageEntry{handle: t.handle(slot), body: len(p.bodies), metadata: t.metadata[slot]}
	if t.Spec.Timeouts {
		e.timeout, e.idle = t.timeout(slot), t.idle(slot, t.config.Clock())
	}
	p.entries = append(p.entries, e)
	p.keys = append(p.keys, t.storedKey(slot)...)
	p.bodies = append(p.bodies, t.body(t.contents, t.record(slot))...)
}

// decodeEntry reuses e's slices, and points them into the page.
func (t *Table) decodeEntry(e *Entry, p *page, i int) {
	from, key := &p.entries[i], p.keys[i*t.layout.size:][:t.layout.size]
	e.Handle, e.Timeout, e.Idle = from.handle, from.timeout, from.idle
	e.Key, e.Priority = t.layout.decode(e.Key[:0], key), t.layout.priority(key)
	e.Metadata = append(e.Metadata[:0], from.metadata...)
	if body := p.bodies[from.body:]; t.profile != nil {
		e.Target = selectionTarget(body[1])
	} else {
		e.Action, e.Data, p.data = t.actions.decodeInto(e.Data[:0], p.data[:0], body)
	}
}

// Walk yields the entries in the order of their slots. It holds no lock while it yields, so an entry
// that comes or goes meanwhile may or may not be among them. It makes no garbage: each entry, and
// all that it points to, is good only until the next.
func (t *Table) Walk(yield func(*Entry) bool) {
	var p page
	var e Entry
	for next, more := uint32(0), true; more; {
		p.entries, p.keys, p.bodies = p.entries[:0], p.keys[:0], p.bodies[:0]
		next, more = t.visit(next, func(slot uint32) { t.copyEntry(&p, slot) })
		for i := range p.entries {
			t.decodeEntry(&e, &p, i)
			if !yield(&e) {
				return
			}
		}
	}
}

// Entries is Walk for callers that keep what it yields.
func (t *Table) Entries() iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		t.Walk(func(e *Entry) bool { return yield(e.clone()) })
	}
}

func (e Entry) clone() Entry {
	e.Key, e.Data, e.Metadata = slices.Clone(e.Key), slices.Clone(e.Data), append([]byte(nil), e.Metadata...)
	for i := range e.Key {
		m := &e.Key[i]
		m.Value, m.Mask, m.End = bytes.Clone(m.Value), bytes.Clone(m.Mask), bytes.Clone(m.End)
	}
	for i, value := range e.Data {
		e.Data[i] = bytes.Clone(value)
	}
	return e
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
