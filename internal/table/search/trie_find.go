package search

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/table/memory"
)

// Find implements Finder. Each lane's cell is in q.at. The lanes that are at a branch take a step
// together, and so do those at a guard, until all are at leaves.
func (t *trieRoot) Find(q *Query, lanes lane.List, records *lane.Column) (or, and uint64) {
	miss := orElse(uint64(t.all), q.Miss)
	word := q.Keys[0]
	if t.flat {
		return t.index(q.Base, miss, word, lanes, records)
	}
	if t.words > 1 {
		q.word, word = *word, &q.word
	}
	for kinds, active := t.enter(q, word, lanes), lanes; kinds&3 != 0; {
		branches, guards := q.sortLanes(active)
		if guards > 0 {
			t.passGuards(q, q.waiting[:guards])
		}
		q.descend(word, q.active[:branches])
		copy(q.active[branches:], q.waiting[:guards])
		active, kinds = q.active[:branches+guards], 0
		for _, i := range active {
			kinds |= q.at[i&lane.Last]
		}
	}
	return finish(q.Base, miss, &q.at, lanes, records)
}

// index is the whole search in a plain array.
func (t *trieRoot) index(base, miss uint64, key *lane.Column, lanes lane.List, records *lane.Column) (or, and uint64) {
	cells, mask := base+uint64(t.cells), uint64(1)<<t.bits-1
	and = ^uint64(0)
	_, _ = key[0], records[0]
	for _, i := range lanes {
		record := base + orElse(memory.Cell(cells+key[i&lane.Last]&mask*4), miss)
		records[i&lane.Last] = record
		tag := *lane.Word(record)
		or, and = or|tag, and&tag
	}
	return or, and
}

// enter takes the step at the root, and returns the OR of the cells.
func (t *trieRoot) enter(q *Query, word *lane.Column, lanes lane.List) (kinds uint64) {
	cells, shift, mask := q.Base+uint64(t.cells), t.shift&63, uint64(1)<<t.bits-1
	_ = word[0]
	for _, i := range lanes {
		cell := memory.Cell(cells + word[i&lane.Last]>>shift&mask*4)
		q.at[i&lane.Last] = cell
		kinds |= cell
	}
	return kinds
}

// sortLanes lists the lanes that are at a branch in q.active, and those at a guard in q.waiting.
func (q *Query) sortLanes(lanes lane.List) (branches, guards uint64) {
	_ = q.at[0]
	for _, i := range lanes {
		cell := q.at[i&lane.Last]
		q.active[branches&lane.Last], q.waiting[guards&lane.Last] = i, i
		branches += cell & cellBranch
		guards += cell >> 1 &^ cell & 1
	}
	return branches, guards
}

func (q *Query) descend(word *lane.Column, lanes lane.List) {
	base := q.Base
	_ = word[0]
	for _, i := range lanes {
		cell := q.at[i&lane.Last]
		index := word[i&lane.Last] >> (cell & cellShift) & (15 + cell&cellWide*120)
		q.at[i&lane.Last] = memory.Cell(base + cell&^(memory.Line-1) + index*4)
	}
}

func (t *trieRoot) passGuards(q *Query, lanes lane.List) {
	base, masks := q.Base-cellGuard, lane.Address(&t.masks[0])
	first := q.Keys[0]
	_ = first[0]
	switch t.words {
	case 1:
		for _, i := range lanes {
			g := base + q.at[i&lane.Last]
			diff := first[i&lane.Last]&*lane.Word(masks + 8*memory.Cell(g+guardLength)) ^ *lane.Word(g + guardValue)
			q.at[i&lane.Last] = memory.Cell(g + nonzero(diff)*guardMiss)
		}
	case 2:
		second := q.Keys[1]
		_ = second[0]
		for _, i := range lanes {
			g := base + q.at[i&lane.Last]
			length := memory.Cell(g + guardLength)
			high, low, mask := first[i&lane.Last], second[i&lane.Last], masks+16*length
			diff := high&*lane.Word(mask) ^ *lane.Word(g + guardValue) | (low&*lane.Word(mask + 8) ^ *lane.Word(g + guardValue + 8))
			if length >= 64 {
				high = low
			}
			q.word[i&lane.Last] = high
			q.at[i&lane.Last] = memory.Cell(g + nonzero(diff)*guardMiss)
		}
	default:
		for _, i := range lanes {
			g := base + q.at[i&lane.Last]
			mask, diff := masks+8*uint64(t.words)*memory.Cell(g+guardLength), uint64(0)
			for w, key := range q.Keys {
				diff |= key[i&lane.Last]&*lane.Word(mask + 8*uint64(w)) ^ *lane.Word(g + guardValue + 8*uint64(w))
			}
			q.word[i&lane.Last] = q.Keys[memory.Cell(g+guardWord)][i&lane.Last]
			q.at[i&lane.Last] = memory.Cell(g + nonzero(diff)*guardMiss)
		}
	}
}
