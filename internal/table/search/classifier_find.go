package search

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/table/memory"
)

// classifierView is what readers need of a Classifier.
type classifierView struct {
	tuples []tuple
	ranges Ranges
	tests  []test // all the rules, if they are few and have no ranges
}

var noRanks = func() (c lane.Column) {
	for i := range c {
		c[i] = ^uint64(0)
	}
	return c
}()

// Find implements Finder. For each tuple, the lanes that have a chain to follow take one step along
// it together. A lane leaves at its first match, or at a rule that cannot beat its best so far, whose
// rank is in q.best and whose record is in q.found.
func (c *classifierView) Find(q *Query, lanes lane.List, records *lane.Column) (or, and uint64) {
	// A test costs about as much as two lanes do in one tuple of a key of up to four words.
	if len(c.tests) > 0 && len(c.tests) <= (len(lanes)/2+2)*max(len(c.tuples)*len(q.Keys)/4, 1) {
		fast.scan(q, lanes, c.tests)
		return fast.finish(q, lanes, q.Miss, &q.found, records)
	}
	checkNodes := fast.check
	if len(q.Keys) > 2 || len(c.ranges.Others) > 0 {
		checkNodes = check
	}
	q.best, q.found = noRanks, lane.Column{}
	for t := range c.tuples {
		for c.tuples[t].start(q, lanes); q.actives > 0; {
			checkNodes(q, q.active[:q.actives], &c.ranges)
		}
	}
	return fast.finish(q, lanes, q.Miss, &q.found, records)
}

// start brings the words that the tuple hashes down to two, and probes it.
func (t *tuple) start(q *Query, lanes lane.List) {
	var first *lane.Column
	var firstMask uint64
	last := 0 // with no words, the hash is 0 at any shift
	for n, w := range t.words {
		key, mask := q.Keys[w], t.mask[w]
		switch last = w; {
		case n == len(t.words)-1:
		case n == 0:
			first, firstMask = key, mask
		default:
			for _, i := range lanes {
				q.word[i&lane.Last] = stirred(stir(0, first[i&lane.Last]&firstMask), key[i&lane.Last]&mask)
			}
			first, firstMask = &q.word, ^uint64(0)
		}
	}
	fast.probe(q, lanes, first, q.Keys[last], firstMask, t.mask[last], q.Base+uint64(t.heads), uint64(t.shift), t.best)
}

// probe puts the head of each lane's chain in q.at, and lists as active the lanes that have one and a
// rank worse than best. first may be nil.
func probe(q *Query, lanes lane.List, first, last *lane.Column, firstMask, lastMask, heads, shift, best uint64) {
	var n uint64
	for _, i := range lanes {
		var sum uint64
		if first != nil {
			sum = stir(0, first[i&lane.Last]&firstMask)
		}
		node := memory.Cell(heads + stir(sum, last[i&lane.Last]&lastMask)>>(shift&63)*4)
		if q.best[i&lane.Last] <= best {
			node = 0
		}
		q.at[i&lane.Last], q.active[n&lane.Last] = node, i
		n += nonzero(node)
	}
	q.actives = int(n)
}

// check compares each lane with its node, and lists as active those that go on to another.
func check(q *Query, lanes lane.List, ranges *Ranges) {
	// A spare bit survives both subtractions only if the field under it is in range.
	base, last, fields, spare := q.Base, q.Keys[len(q.Keys)-1], ranges.Fields, ranges.Spare
	for _, i := range lanes {
		node, k := base+q.at[i&lane.Last], last[i&lane.Last]&fields
		q.word[i&lane.Last] = spare &^ ((k - *lane.Word(node + nodeLow)) & (*lane.Word(node + nodeHigh) - k))
	}
	base += nodeWords
	for _, key := range q.Keys {
		q.compareWord(lanes, key, base)
		base += 16
	}
	for _, field := range ranges.Others {
		for _, i := range lanes {
			if q.word[i] == 0 && !q.within(field, i, base+q.at[i]) {
				q.word[i] = 1
			}
		}
	}
	q.advance(lanes)
}

func (q *Query) compareWord(lanes lane.List, key *lane.Column, base uint64) {
	_, _ = key[0], q.at[0]
	for _, i := range lanes {
		at := base + q.at[i&lane.Last]
		q.word[i&lane.Last] |= key[i&lane.Last]&*lane.Word(at) ^ *lane.Word(at + 8)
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

// advance takes the matches, which are the lanes with 0 in q.word, and moves the others on.
func (q *Query) advance(lanes lane.List) {
	base, n := q.Base, uint64(0)
	for _, i := range lanes {
		i &= lane.Last
		node := base + q.at[i]
		rank, next, record := *lane.Word(node + nodeRank), memory.Cell(node+nodeNext), memory.Cell(node+nodeRecord)
		best, found := q.best[i], q.found[i]
		if matched := rank | -nonzero(q.word[i]); matched < best {
			best, found = matched, record
		}
		if rank >= best {
			next = 0
		}
		q.best[i], q.found[i], q.at[i], q.active[n&lane.Last] = best, found, next, i
		n += nonzero(next)
	}
	q.actives = int(n)
}
