package table

import "github.com/bmx-switch/bmx/internal/table/search"

// PrefetchSize is how many entries Prefetch looks at.
const PrefetchSize = 32

// Prefetch brings into the cache what adding these entries will touch. In a large table most of an add's
// time is spent waiting for memory, and here the waits of several entries overlap. It changes nothing.
func (t *Table) Prefetch(entries []Entry) {
	const small = 1 << 14 // entries that fit the cache anyway
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.slots.count < small {
		return
	}
	var homes [PrefetchSize]int
	var keys [PrefetchSize]uint64
	trie, isTrie := t.structure.(*search.Trie)
	for i := range min(len(entries), PrefetchSize) {
		if t.layout.encode(t.key, entries[i].Key, entries[i].Priority, true) != nil {
			continue
		}
		homes[i] = t.index.home(indexCell(t.hashOf(t.key), 0))
		for _, p := range t.layout.pieces {
			if isTrie && p.Word == 0 {
				keys[i] |= p.take(t.layout.fields[p.Key].value(t.key))
			}
		}
	}
	for _, home := range homes {
		t.fetched += t.index.cells[home]
	}
	if isTrie {
		t.fetched += trie.Prefetch(keys[:])
	}
}
