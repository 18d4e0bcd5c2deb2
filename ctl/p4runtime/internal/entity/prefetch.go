package entity

import (
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/internal/table"
)

// PrefetchSize is the most updates that Prefetch takes.
const PrefetchSize = table.PrefetchSize

// lookahead is memory for the keys of the updates that are about to be written.
type lookahead struct {
	keys    [PrefetchSize]schema.Scratch
	entries [PrefetchSize]table.Entry
}

// Prefetch lets a large table wait for the memory of several updates at once, which is most of the
// cost of each. It looks at those that name the same table as the first, and changes nothing.
func (s *Store) Prefetch(updates []*p4v1.Update) {
	id := updates[0].GetEntity().GetTableEntry().GetTableId()
	if id == 0 || len(updates) == 1 {
		return
	}
	t, err := s.Schema.Tables.Get(id)
	if err != nil {
		return
	}
	entries := s.ahead.entries[:0]
	for i, u := range updates {
		e := u.GetEntity().GetTableEntry()
		if e.GetTableId() != id {
			continue
		}
		if key, priority, err := t.Key(e, &s.ahead.keys[i]); err == nil {
			entries = append(entries, table.Entry{Key: key, Priority: priority})
		}
	}
	s.live(t).entries.Prefetch(entries)
}

// EndBatch lets go of the request's bytes, which may be many.
func (s *Store) EndBatch() {
	s.scratch.Release()
	for i := range s.ahead.keys {
		s.ahead.keys[i].Release()
	}
	clear(s.ahead.entries[:])
}
