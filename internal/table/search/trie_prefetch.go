package search

// Prefetch reads the first nodes on the paths of at most 64 keys, of which it takes the first words. It
// goes level by level, so that no load waits for the one before. The result only keeps the loads alive.
func (t *Trie) Prefetch(keys []uint64) (sum uint64) {
	const levels = 4
	var nodes [64]branch
	for i := range keys {
		nodes[i] = branch{t.root.cells, t.start, t.root.bits}
	}
	var cells [64]uint32
	for range levels {
		for i := range keys {
			cells[i] = 0
			if b := nodes[i]; b.bits != 0 && b.end() <= 64 {
				at, _ := b.span(keys[i:], 64)
				cells[i] = *t.arena.Half(at)
				sum += uint64(*t.arena.Half(b.cells)) // where reshape starts
			}
		}
		for i := range keys {
			switch cell := cells[i]; {
			case isBranch(cell):
				nodes[i] = branchOf(cell, nodes[i].end())
				continue
			case isGuard(cell):
				sum += uint64(*t.arena.Half(guardOf(cell)))
			}
			nodes[i] = branch{}
		}
	}
	return sum
}
