package search

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/table/memory"
)

// Find implements Finder. The active lanes, which are in a branch, take a step together until none is
// left. Then the lanes that wait at a guard do, and so on until all are at leaves.
func (t *trieRoot) Find(q *Query, lanes lane.List, records *lane.Column) (or, and uint64) {
	miss, word, guards := orElse(uint64(t.all), q.Miss), q.Keys[0], fast.passGuards
	cells, mask := q.Base+uint64(t.cells), uint64(1)<<t.bits-1
	if t.flat {
		return fast.index(q, lanes, miss, cells, mask, word, records)
	}
	if t.even {
		return fast.walk(q, lanes, t, miss, records)
	}
	if t.words > 1 {
		q.word, word = *word, &q.word
	}
	if t.words > 2 {
		guards = passGuards
	}
	q.actives, q.waiters = 0, 0
	fast.enter(q, lanes, word, cells, uint64(t.shift), mask)
	for q.actives+q.waiters > 0 {
		if active := q.active[:q.actives]; len(active) > 0 {
			q.actives = 0
			fast.descend(q, active, word)
		} else {
			waiting := q.waiting[:q.waiters]
			q.waiters = 0
			guards(q, waiting, t.masks)
		}
	}
	return fast.finish(q, lanes, miss, &q.at, records)
}

// index is the whole search in a plain array.
func index(q *Query, lanes lane.List, miss, cells, mask uint64, key, records *lane.Column) (or, and uint64) {
	for _, i := range lanes {
		q.at[i&lane.Last] = memory.Cell(cells + key[i&lane.Last]&mask*4)
	}
	return finish(q, lanes, miss, &q.at, records)
}

// walk is the whole search for a key of one word, a lane at a time after the root. That takes fewer
// instructions than passes do, but each turn that the CPU does not foresee is dear.
func walk(q *Query, lanes lane.List, t *trieRoot, miss uint64, records *lane.Column) (or, and uint64) {
	base, key := q.Base, q.Keys[0]
	cells, shift := base+uint64(t.cells), t.shift&63
	for _, i := range lanes {
		q.at[i&lane.Last] = memory.Cell(cells + uint64(uint16(key[i&lane.Last]>>shift))*4)
	}
	for _, i := range lanes {
		cell, word := q.at[i&lane.Last], key[i&lane.Last]
		for !isLeaf(uint32(cell)) {
			if isBranch(uint32(cell)) {
				cell = memory.Cell(base + cell&^63 + word>>(cell&cellShift)&(15+cell&cellWide*120)*4)
				continue
			}
			g := base + cell - cellGuard
			diff := (word ^ *lane.Word(g + guardValue)) >> (-memory.Cell(g+guardLength) & 63)
			cell = memory.Cell(g + nonzero(diff)*guardMiss)
		}
		q.at[i&lane.Last] = cell
	}
	return finish(q, lanes, miss, &q.at, records)
}

// stepTable says what to do with a cell, by its low six bits, so that every kind takes the same path.
type stepTable struct {
	bits   [64]uint64 // which bits of the key word index it: how far to shift, and in the next byte how many
	flags  [64]uint64 // the part of the cell that is not a Ref
	branch [64]int    // 1 or 0
	guard  [64]int    // 1 or 0
}

var steps = func() (s stepTable) {
	for cell := range uint32(64) {
		if isBranch(cell) {
			s.bits[cell] = uint64(cell&cellShift) | uint64(branchOf(cell, 0).bits)<<8
			s.flags[cell], s.branch[cell] = uint64(cell), 1
		} else if isGuard(cell) {
			s.flags[cell], s.guard[cell] = cellGuard, 1
		}
	}
	return s
}()

// follow leaves in q.at the Ref of the lane's next cell, guard or record, and lists the lane for that.
func (q *Query) follow(i uint8, cell, word uint64) {
	kind := cell % 64
	index := word >> (steps.bits[kind] & 63) & (1<<(steps.bits[kind]>>8&63) - 1)
	q.at[i&lane.Last] = cell - steps.flags[kind] + 4*index
	q.active[q.actives], q.waiting[q.waiters] = i, i
	q.actives += steps.branch[kind]
	q.waiters += steps.guard[kind]
}

// enter takes the step at the root.
func enter(q *Query, lanes lane.List, word *lane.Column, cells, shift, mask uint64) {
	for _, i := range lanes {
		q.found[i&lane.Last] = memory.Cell(cells + word[i&lane.Last]>>(shift&63)&mask*4)
	}
	q.followAll(lanes, word)
}

// descend takes a step in a branch. Its loads have a short loop to themselves, so that their misses overlap.
func descend(q *Query, lanes lane.List, word *lane.Column) {
	base := q.Base
	for _, i := range lanes {
		q.found[i&lane.Last] = memory.Cell(base + q.at[i&lane.Last])
	}
	q.followAll(lanes, word)
}

func (q *Query) followAll(lanes lane.List, word *lane.Column) {
	for _, i := range lanes {
		q.follow(i, q.found[i&lane.Last], word[i&lane.Last])
	}
}

// passGuards takes a step at a guard, and leaves in q.word the key word that comes next.
func passGuards(q *Query, lanes lane.List, masks []uint64) {
	stride := uint64(max(2, len(q.Keys)))
	for _, i := range lanes {
		g := q.Base + q.at[i&lane.Last]
		mask, diff := masks[stride*memory.Cell(g+guardLength):], uint64(0)
		for w, key := range q.Keys {
			diff |= key[i&lane.Last]&mask[w] ^ *lane.Word(g + guardValue + 8*uint64(w))
		}
		q.word[i&lane.Last] = q.Keys[memory.Cell(g+guardWord)][i&lane.Last]
		q.found[i&lane.Last] = memory.Cell(g + nonzero(diff)*guardMiss)
	}
	q.followAll(lanes, &q.word)
}
