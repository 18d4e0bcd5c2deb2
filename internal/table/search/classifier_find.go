package search

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/table/memory"
)

// classifierView is what readers need of a Classifier.
type classifierView struct {
	tuples []tupleView
	ranges Ranges
	tests  []test // all the rules, if they are few and have no ranges
}

var noRanks = func() (c lane.Column) {
	for i := range c {
		c[i] = ^uint64(0)
	}
	return c
}()

// tuplesAtOnce is how many tuples are probed before their chains are followed. More keep the queue long,
// so that its cache misses overlap, and fewer let early matches spare later probes.
const tuplesAtOnce = 4

const queueSize = tuplesAtOnce * lane.Width

// visit is a node that a lane has yet to be compared with.
type visit struct{ node, lane uint32 }

// Find implements Finder. It probes a few tuples, which queues a visit for each chain that a lane has to
// follow, and then empties the queue. A lane leaves a chain at its first match, or at a rule that cannot
// beat its best so far, whose rank is in q.best and whose record is in q.found.
func (c *classifierView) Find(q *Query, lanes lane.List, records *lane.Column) (or, and uint64) {
	// A test costs about as much as two lanes do in one tuple of a key of up to four words.
	if len(c.tests) > 0 && len(c.tests) <= (len(lanes)/2+2)*max(len(c.tuples)*len(q.Keys)/4, 1) {
		fast.scan(q, lanes, c.tests)
		return fast.finish(q, lanes, q.Miss, &q.found, records)
	}
	drain := fast.followChains
	if len(c.ranges.Others) > 0 {
		drain = followChains
	}
	q.best, q.found = noRanks, lane.Column{}
	for first := 0; first < len(c.tuples); first += tuplesAtOnce {
		tuples, open := c.tuples[first:min(first+tuplesAtOnce, len(c.tuples))], lanes
		if first > 0 {
			open = q.beatable(lanes, tuples)
		}
		q.queued = 0
		for t := 0; t < len(tuples) && len(open) > 0; t++ {
			tuples[t].start(q, open)
		}
		if q.queued > 0 {
			drain(q, &c.ranges)
		}
	}
	return fast.finish(q, lanes, q.Miss, &q.found, records)
}

// beatable lists the lanes whose best so far is worse than some rule of the tuples.
func (q *Query) beatable(lanes lane.List, tuples []tupleView) lane.List {
	best := ^uint64(0)
	for t := range tuples {
		best = min(best, tuples[t].best)
	}
	var n uint64
	for _, i := range lanes {
		q.active[n&lane.Last] = i
		_, worse := bits.Sub64(best, q.best[i&lane.Last], 0)
		n += worse
	}
	return q.active[:n]
}

// start brings the words that the tuple hashes down to two, and probes it.
func (t *tupleView) start(q *Query, lanes lane.List) {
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
				q.word[i&lane.Last] = addWord(hashWord(0, first[i&lane.Last]&firstMask), key[i&lane.Last]&mask)
			}
			first, firstMask = &q.word, ^uint64(0)
		}
	}
	fast.probe(q, lanes, first, q.Keys[last], firstMask, t.mask[last], q.Base+uint64(t.heads), uint64(t.shift), t.best)
}

// probe queues the head of the chain of each lane that has one and a rank worse than best. first may be nil.
func probe(q *Query, lanes lane.List, first, last *lane.Column, firstMask, lastMask, heads, shift, best uint64) {
	n := q.queued
	for _, i := range lanes {
		var sum uint64
		if first != nil {
			sum = hashWord(0, first[i&lane.Last]&firstMask)
		}
		node := memory.Cell(heads + hashWord(sum, last[i&lane.Last]&lastMask)>>(shift&63)*4)
		if q.best[i&lane.Last] <= best {
			node = 0
		}
		q.queue[n%queueSize] = visit{uint32(node), uint32(i)}
		n += nonzero(node)
	}
	q.queued = n
}

// followChains empties the queue, which is a ring. A visit that settles nothing queues the next node of its chain.
func followChains(q *Query, ranges *Ranges) {
	last, end := q.Keys[len(q.Keys)-1], q.queued
	for n := uint64(0); n < end; n++ {
		v := q.queue[n%queueSize]
		node, i := q.Base+uint64(v.node), uint8(v.lane&lane.Last)
		// A spare bit survives both subtractions only if the field under it is in range.
		k := last[i] & ranges.Fields
		diff := ranges.Spare &^ ((k - *lane.Word(node + nodeLow)) & (*lane.Word(node + nodeHigh) - k))
		words := node + nodeWords
		for _, key := range q.Keys {
			diff |= key[i]&*lane.Word(words) ^ *lane.Word(words + 8)
			words += 16
		}
		for _, field := range ranges.Others {
			if diff == 0 && !q.within(field, i, words) {
				diff = 1
			}
		}
		rank, next, record := *lane.Word(node + nodeRank), memory.Cell(node+nodeNext), memory.Cell(node+nodeRecord)
		best, found := q.best[i], q.found[i]
		if matched := rank | -nonzero(diff); matched < best {
			best, found = matched, record
		}
		if rank >= best {
			next = 0
		}
		q.best[i], q.found[i], q.queue[end%queueSize] = best, found, visit{uint32(next), v.lane}
		end += nonzero(next)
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
