package table

import (
	"encoding/binary"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table/memory"
	"github.com/bmx-switch/bmx/internal/table/search"
)

// A record is what a lookup finds. Its address is that of its body: a tag, and then each parameter's
// words, lowest first, or in an indirect table a selection of its profile. In front of the body come the
// time of the last hit, if the table has timeouts, and the key words, if it is a hash table. Only that
// time ever changes.
//
// These are the parts of a tag that the compiler reads. Above them are a trie's prefix length and the
// entry's slot.
const (
	ActionMask = 0xffff
	NoAction   = 0xffff
	Hit        = 1 << 16

	tagSlotShift = 32
)

// sharedRecord serves all the routes that have one action, data and prefix length. A million routes
// have few next hops, so their records stay in the cache.
type sharedRecord struct {
	at    memory.Ref
	users int
}

// maxShared bounds what sharing costs a table whose entries all differ.
const maxShared = 1 << 16

// front returns the number of bytes before a record's body.
func (t *Table) front() (n uint32) {
	if t.layout.kind == hash {
		n = 8 * uint32(t.layout.words)
	}
	if t.Spec.Timeouts {
		n += 8
	}
	return n
}

func (t *Table) body(c *contents, record memory.Ref) []uint64 {
	if t.profile != nil {
		return c.arena.Words(record, 2)
	}
	return c.arena.Words(record, t.actions.bodyWords(*c.arena.Word(record)))
}

// prepare checks a target and returns the body for it, which is good until the next call. The table
// now uses its member or group, until it calls release.
func (t *Table) prepare(to *Target) (body []uint64, err error) {
	switch {
	case t.profile == nil && to.Kind == ToAction:
		if body, err = t.actions.encode(t.owner, t.words[:0], to.Action, to.Data); err == nil {
			t.words = body
		}
		return body, err
	case t.profile == nil:
		return nil, t.refuse(WrongTableType, "it has no action profile; give an action%s", t.Spec.Advice(program.Implementation))
	case to.Kind == ToAction:
		return nil, t.refuse(WrongTableType, "it is indirect; give a member of action profile %s", t.profile.Spec.Name)
	case to.Kind == ToGroup && !t.Spec.Selects:
		return nil, t.refuse(WrongTableType, "it has no selector; give a member, not a group")
	}
	selection, err := t.profile.use(to)
	t.words = append(t.words[:0], 0, selection)
	return t.words, err
}

func (t *Table) release(body []uint64) {
	if t.profile != nil {
		t.profile.release(body[1])
	}
}

// target is the inverse of prepare.
func (t *Table) target(record memory.Ref) (to Target) {
	body := t.body(t.contents, record)
	if t.profile != nil {
		return selectionTarget(body[1])
	}
	to.Action, to.Data = t.actions.decode(body)
	return to
}

func (t *Table) newRecord(body, key []uint64) memory.Ref {
	record := t.arena.Alloc(int(t.front())+8*len(body)) + t.front()
	copy(t.arena.Words(record, len(body)), body)
	if t.layout.kind == hash {
		copy(t.arena.Words(record-8*uint32(len(key)), len(key)), key)
	}
	return record
}

// entryRecord returns the record for an entry.
func (t *Table) entryRecord(body []uint64, r *search.Rule, slot uint32) memory.Ref {
	body[0] |= Hit | uint64(r.Length&search.LengthMask)<<search.LengthShift
	if t.shared == nil {
		body[0] |= uint64(slot) << tagSlotShift
		return t.newRecord(body, r.Value)
	}
	if s := t.findShared(body); s != nil {
		s.users++
		return s.at
	}
	record := t.newRecord(body, nil)
	if len(t.shared) < maxShared {
		t.shared[string(t.text)] = &sharedRecord{record, 1}
	}
	return record
}

// findShared looks a body up, and leaves its bytes in t.text.
func (t *Table) findShared(body []uint64) *sharedRecord {
	t.text = t.text[:0]
	for _, word := range body {
		t.text = binary.LittleEndian.AppendUint64(t.text, word)
	}
	return t.shared[string(t.text)]
}

func (t *Table) freeRecord(record memory.Ref) {
	body := t.body(t.contents, record)
	if s := t.findShared(body); s != nil && s.at == record {
		s.users--
		if s.users > 0 {
			return
		}
		delete(t.shared, string(t.text))
	}
	t.arena.Free(record-t.front(), int(t.front())+8*len(body))
}

// lastHit is where workers note the time, with plain aligned stores. Any of their times will do.
func (t *Table) lastHit(record memory.Ref) *uint64 {
	return lane.Word(t.arena.Base() + uint64(record-t.front()))
}
