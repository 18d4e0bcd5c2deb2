package search

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/table/memory"
)

// classifierView is what readers need of a Classifier.
type classifierView struct {
	tuples []tuple
	words  int
	ranges Ranges
}

// Find implements Finder. For each tuple, the lanes that have a chain to follow take one step along
// it together. A lane leaves at its first match, or at a rule that cannot beat its best so far.
func (c *classifierView) Find(q *Query, lanes lane.List, records *lane.Column) (or, and uint64) {
	for _, i := range lanes {
		q.best[i&lane.Last], q.found[i&lane.Last] = ^uint64(0), 0
	}
	for t := range c.tuples {
		for n := c.tuples[t].probe(q, lanes); n > 0; {
			c.check(q, q.active[:n])
			n = q.advance(q.active[:n])
		}
	}
	return finish(q.Base, q.Miss, &q.found, lanes, records)
}

// probe puts the head of each lane's chain in q.at, and lists in q.active the lanes that must follow it.
func (t *tuple) probe(q *Query, lanes lane.List) (n uint64) {
	t.hashAll(q, lanes)
	best := t.best
	for _, i := range lanes {
		node := q.at[i&lane.Last]
		if q.best[i&lane.Last] < best {
			node = 0
		}
		q.active[n&lane.Last] = i
		n += -node >> 63
	}
	return n
}

func (t *tuple) hashAll(q *Query, lanes lane.List) {
	// A tuple with one head has no bits in its mask, so its hash is 0 at any shift.
	heads, shift := q.Base+uint64(t.heads), t.shift&63
	last := len(t.mask) - 1
	first, firstMask, key, mask := q.Keys[0], t.mask[0], q.Keys[last], t.mask[last]
	_, _ = first[0], key[0]
	if last == 0 {
		for _, i := range lanes {
			q.at[i&lane.Last] = memory.Cell(heads + stir(0, key[i&lane.Last]&mask)>>shift*4)
		}
		return
	}
	for w := 1; w < last; w++ {
		next, nextMask := q.Keys[w], t.mask[w]
		for _, i := range lanes {
			q.word[i&lane.Last] = stirred(stir(0, first[i&lane.Last]&firstMask), next[i&lane.Last]&nextMask)
		}
		first, firstMask = &q.word, ^uint64(0)
	}
	for _, i := range lanes {
		sum := stir(stir(0, first[i&lane.Last]&firstMask), key[i&lane.Last]&mask)
		q.at[i&lane.Last] = memory.Cell(heads + sum>>shift*4)
	}
}

// check leaves 0 in q.word for the lanes that match their node.
func (c *classifierView) check(q *Query, lanes lane.List) {
	base, first := q.Base+nodeWords, q.Keys[0]
	_ = first[0]
	if c.words == 1 {
		for _, i := range lanes {
			at := base + q.at[i&lane.Last]
			q.word[i&lane.Last] = differs(first[i&lane.Last], at)
		}
	} else {
		second := q.Keys[1]
		_ = second[0]
		for _, i := range lanes {
			at := base + q.at[i&lane.Last]
			q.word[i&lane.Last] = differs(first[i&lane.Last], at) | differs(second[i&lane.Last], at+16)
		}
	}
	for w := 2; w < c.words; w++ {
		key, base := q.Keys[w], base+16*uint64(w)
		for _, i := range lanes {
			q.word[i&lane.Last] |= differs(key[i&lane.Last], base+q.at[i&lane.Last])
		}
	}
	if c.ranges.Fields != 0 {
		q.checkRanges(q.Keys[c.words-1], lanes, c.ranges.Fields, c.ranges.Spare)
	}
	for _, field := range c.ranges.Others {
		for _, i := range lanes {
			if q.word[i] == 0 && !q.within(field, i, base+q.at[i]+16*uint64(c.words)) {
				q.word[i] = 1
			}
		}
	}
}

// differs compares a key word with the mask and value at an address.
func differs(key, at uint64) uint64 { return key&*lane.Word(at) ^ *lane.Word(at + 8) }

// checkRanges relies on a spare bit surviving a subtraction only if the field under it did not borrow.
func (q *Query) checkRanges(key *lane.Column, lanes lane.List, fields, spare uint64) {
	base := q.Base
	_ = key[0]
	for _, i := range lanes {
		node, k := base+q.at[i&lane.Last], key[i&lane.Last]&fields
		q.word[i&lane.Last] |= spare &^ ((k + spare - *lane.Word(node + nodeLow)) & (*lane.Word(node + nodeHigh) - k))
	}
}

// within compares a field of any width with the lows and highs at an address.
func (q *Query) within(field []Span, i uint8, bounds uint64) bool {
	above, below := false, false
	for _, s := range field {
		k, at := q.Keys[s.Word][i]&s.Mask, bounds+16*uint64(s.Word)
		low, high := *lane.Word(at)&s.Mask, *lane.Word(at + 8)&s.Mask
		if !above && k < low || !below && k > high {
			return false
		}
		above, below = above || k > low, below || k < high
	}
	return true
}

// advance takes the matches that check found, and lists the lanes that go on to another node.
func (q *Query) advance(lanes lane.List) (n uint64) {
	base := q.Base
	for _, i := range lanes {
		i &= lane.Last
		node := base + q.at[i]
		rank, next, record := *lane.Word(node + nodeRank), memory.Cell(node+nodeNext), memory.Cell(node+nodeRecord)
		best, found := q.best[i], q.found[i]
		if q.word[i] == 0 && rank < best {
			best, found = rank, record
		}
		if rank >= best {
			next = 0
		}
		q.best[i], q.found[i], q.at[i] = best, found, next
		q.active[n&lane.Last] = i
		n += -next >> 63
	}
	return n
}
