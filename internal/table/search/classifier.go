package search

import (
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/table/memory"
)

// Span is some bits of one key word.
type Span struct {
	Word int
	Mask uint64
}

// Ranges says where a key's range fields are.
type Ranges struct {
	// Fields are the bits of those that lie in the last word, each under a spare bit that is 0 in
	// every key. The spare bits let one subtraction compare them all.
	Fields, Spare uint64
	Others        [][]Span // each of the rest, highest bits first
}

// A node is a rule in a chain. These are its offsets. For two key words it is one cache line.
const (
	nodeRank   = 0
	nodeNext   = 8
	nodeRecord = 12
	nodeLow    = 16 // of Ranges.Fields, less the spare bits
	nodeHigh   = 24 // of Ranges.Fields, with the spare bits set
	nodeWords  = 32 // a mask and a value for each key word; with Ranges.Others, then a low and a high for each
)

// tupleView is what readers need of a tuple.
type tupleView struct {
	mask  []uint64
	words []int // those where the mask is not 0
	heads memory.Ref
	shift uint8
	best  uint64 // no rule in it has a lower rank
}

func (t *tupleView) size() int { return 1 << (64 - t.shift) }

func (t *tupleView) head(value []uint64) memory.Ref {
	return t.heads + 4*uint32(maskedHash(value, t.mask)>>t.shift)
}

func hashWord(sum, word uint64) uint64 { return addWord(sum, word) * golden }

// addWord is hashWord without its last step, which hashWord(0, addWord(sum, word)) supplies.
func addWord(sum, word uint64) uint64 { return bits.RotateLeft64(sum, 32) + word }

func maskedHash(value, mask []uint64) (sum uint64) {
	for w, m := range mask {
		if m != 0 {
			sum = hashWord(sum, value[w]&m)
		}
	}
	return sum
}

func covers(care, mask []uint64) bool {
	for w, m := range mask {
		if m&^care[w] != 0 {
			return false
		}
	}
	return true
}

// tuple is a hash table of rules that all care about the bits of its mask, keyed by those bits. Each
// chain is in order of rank.
type tuple struct {
	tupleView
	rules     int
	nodes     int                       // more than rules, where ranges have copies
	longest   int                       // a chain this long takes no more rules
	shortcuts map[memory.Ref][]shortcut // by head, some nodes of each long chain, in its order
}

// Classifier is a ternary and range match. It shares its rules among a few tuples, whose masks are
// chosen from the rules themselves, so a search is a probe of each tuple and a check of a few rules.
//
// An update changes one chain. A rule that fits no tuple joins the overflow chain, which every search
// checks. When that has a few, they are planned into new tuples along with as many of the smallest tuples as
// the budget allows. All is planned again each time that a third of the rules are new.
type Classifier struct {
	arena    *memory.Arena
	words    int
	ranges   Ranges
	fields   []uint64 // see rangeMasks
	tuples   []*tuple
	overflow *tuple
	view     *classifierView // nil when stale

	recent []uint64 // a mask and a value for each word of each rule that a running batch may have seen change

	rules, changes int
	budget         int // how many rules may be planned again
}

const (
	maxOverflow     = 3
	budgetPerUpdate = 8
	headsPerRule    = 4
	longChain       = 32 // chains are counted no further
	maxRecent       = 64
)

// NewClassifier returns an empty classifier for keys of that many words.
func NewClassifier(a *memory.Arena, words int, ranges Ranges) *Classifier {
	c := &Classifier{arena: a, words: words, ranges: ranges, fields: rangeMasks(ranges)}
	c.overflow = c.build(make([]uint64, words), nil)
	return c
}

// Finder implements Structure.
func (c *Classifier) Finder() Finder {
	if c.view == nil {
		c.view = &classifierView{ranges: c.ranges}
		for _, t := range c.all() {
			if t.rules > 0 {
				c.view.tuples = append(c.view.tuples, t.tupleView)
			}
		}
		c.view.tests = c.tests()
	}
	return c.view
}

func (c *Classifier) all() []*tuple { return append(c.tuples, c.overflow) }

func (c *Classifier) nodeSize() int {
	if len(c.ranges.Others) > 0 {
		return nodeWords + 32*c.words
	}
	return nodeWords + 16*max(2, c.words)
}

// order comes before a rule changes. A search probes one tuple after another, so if two rules that
// cover its packet changed meanwhile, it could see only the second change, and find a rule that at no
// moment was the best. So the second waits for the running batches to end.
func (c *Classifier) order(r *Rule) {
	wait := len(c.recent) == maxRecent*2*c.words
	for other := range slices.Chunk(c.recent, 2*c.words) {
		var conflict uint64
		for w := range c.words {
			conflict |= r.Mask[w] & other[2*w] & (r.Value[w] ^ other[2*w+1])
		}
		wait = wait || conflict == 0
	}
	if wait {
		c.arena.Synchronize()
		c.recent = c.recent[:0]
	}
	for w := range c.words {
		c.recent = append(c.recent, r.Mask[w], r.Value[w])
	}
}

// Growth implements Structure. A new plan is built beside the old one, and may have more copies.
func (c *Classifier) Growth() int { return 2 * c.arena.Used() }

// Insert implements Structure.
func (c *Classifier) Insert(r *Rule) {
	c.order(r)
	f := c.keyOfRule(r)
	home, least := c.overflow, 0
	for _, t := range c.tuples {
		if covers(f.care, t.mask) {
			n := c.chainLength(t.head(f.value), min(t.longest, longChain))
			if cost := 8*n + c.copies(f, t.mask); n < t.longest && (home == c.overflow || cost < least) {
				home, least = t, cost
			}
		}
	}
	for _, head := range c.heads(home, f) {
		node, link := c.newNode(r), c.seek(home, head, r.Rank)
		*c.arena.Half(node + nodeNext) = *c.arena.Half(link)
		c.arena.Publish(link, node)
		home.nodes++
	}
	home.rules++
	if home.rules == 1 || r.Rank < home.best {
		home.best, c.view = r.Rank, nil
	}
	c.rules++
	if home != c.overflow && home.nodes > home.size()/(headsPerRule/2) && home.size() < mostHeads(home.mask) {
		*home = *c.build(home.mask, c.takeRules(home))
	}
	c.replan()
}

func (c *Classifier) newNode(r *Rule) memory.Ref {
	node := c.arena.Alloc(c.nodeSize())
	words, last := c.arena.Words(node, c.nodeSize()/8), c.words-1
	words[nodeRank/8], words[nodeRecord/8] = r.Rank, uint64(r.Record)<<32
	words[nodeLow/8], words[nodeHigh/8] = r.Low[last]&c.ranges.Fields-c.ranges.Spare, r.High[last]&c.ranges.Fields|c.ranges.Spare
	words = words[nodeWords/8:]
	for w := range c.words {
		words[2*w], words[2*w+1] = r.Mask[w], r.Value[w]
		if len(c.ranges.Others) > 0 {
			words[2*(c.words+w)], words[2*(c.words+w)+1] = r.Low[w], r.High[w]
		}
	}
	return node
}

// locate returns the tuple of a rule that is there, and the heads of its chains.
func (c *Classifier) locate(r *Rule) (*tuple, []memory.Ref) {
	f := c.keyOfRule(r)
	for _, t := range c.tuples {
		if covers(f.care, t.mask) && c.holds(c.seek(t, t.head(f.value), r.Rank), r.Rank) {
			return t, c.heads(t, f)
		}
	}
	return c.overflow, c.heads(c.overflow, f)
}

// Replace implements Structure.
func (c *Classifier) Replace(r *Rule) {
	c.order(r)
	t, heads := c.locate(r)
	for _, head := range heads {
		for link := c.seek(t, head, r.Rank); c.holds(link, r.Rank); link = *c.arena.Half(link) + nodeNext {
			c.arena.Publish(*c.arena.Half(link)+nodeRecord, r.Record)
		}
	}
	c.staleTests()
}

// Remove implements Structure.
func (c *Classifier) Remove(r *Rule) {
	c.order(r)
	t, heads := c.locate(r)
	for _, head := range heads {
		c.unlink(t, head, r.Rank)
		t.nodes--
	}
	t.rules--
	if t.rules == 0 {
		c.view = nil
	}
	c.rules--
	c.staleTests()
	if c.arena.Reserve(c.Growth()) { // a rule can be deleted even when there is no memory
		c.replan()
	}
}

// replan notes an update, and plans again if that is due.
func (c *Classifier) replan() {
	c.staleTests()
	c.changes++
	c.budget += budgetPerUpdate
	keep := len(c.tuples)
	switch {
	case 3*c.changes > c.rules:
		keep = 0
	case c.overflow.rules > maxOverflow:
		for ; keep > 0 && c.tuples[keep-1].rules <= c.budget; keep-- {
			c.budget -= c.tuples[keep-1].rules
		}
	default:
		return
	}
	if keep == 0 {
		c.changes, c.budget = 0, 0
	}
	rules := c.takeRules(c.all()[keep:]...)
	c.tuples = append(c.tuples[:keep], c.plan(rules)...)
	slices.SortStableFunc(c.tuples, func(a, b *tuple) int { return b.rules - a.rules })
	c.overflow = c.build(c.overflow.mask, nil)
}
