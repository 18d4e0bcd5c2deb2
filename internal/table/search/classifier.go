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

// tuple is a hash table of rules that all care about the bits of its mask, keyed by those bits. Each
// chain is in order of rank.
type tuple struct {
	mask  []uint64
	words []int // those where the mask is not 0
	heads memory.Ref
	shift uint8
	best  uint64 // no rule in it has a lower rank
}

func (t *tuple) size() int { return 1 << (64 - t.shift) }

func (t *tuple) head(value []uint64) memory.Ref {
	return t.heads + 4*uint32(maskedHash(value, t.mask)>>t.shift)
}

func stir(sum, word uint64) uint64 { return stirred(sum, word) * golden }

// stirred is stir without its last step, which stir(0, stirred(sum, word)) supplies.
func stirred(sum, word uint64) uint64 { return bits.RotateLeft64(sum, 32) + word }

func maskedHash(value, mask []uint64) (sum uint64) {
	for w, m := range mask {
		if m != 0 {
			sum = stir(sum, value[w]&m)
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

// tenancy is a tuple with what only the writer knows of it.
type tenancy struct {
	tuple
	rules   int
	nodes   int // more than rules, where ranges have copies
	longest int // a chain this long takes no more rules
}

// Classifier is a ternary and range match. It shares its rules among a few tuples, whose masks are
// chosen from the rules themselves, so a search is a probe of each tuple and a check of a few rules.
//
// An update changes one chain. A rule that fits no tuple joins the strays, which every search checks.
// When there are a few, they are planned into new tuples along with as many of the smallest tuples as
// past updates have paid for. All is planned again each time that a third of the rules are new.
type Classifier struct {
	arena  *memory.Arena
	words  int
	ranges Ranges
	fields []uint64 // see rangeMasks
	tuples []*tenancy
	strays *tenancy
	view   *classifierView // nil when stale

	rules, changes int
	credit         int // how many rules may be planned again
}

const (
	maxStrays       = 3
	creditPerUpdate = 8
	headsPerRule    = 4
)

// NewClassifier returns an empty classifier for keys of that many words.
func NewClassifier(a *memory.Arena, words int, ranges Ranges) *Classifier {
	c := &Classifier{arena: a, words: words, ranges: ranges, fields: rangeMasks(ranges)}
	c.strays = c.build(make([]uint64, words), nil)
	return c
}

// Finder implements Structure.
func (c *Classifier) Finder() Finder {
	if c.view == nil {
		c.view = &classifierView{ranges: c.ranges}
		for _, t := range c.all() {
			if t.rules > 0 {
				c.view.tuples = append(c.view.tuples, t.tuple)
			}
		}
		c.view.tests = c.tests()
	}
	return c.view
}

func (c *Classifier) all() []*tenancy { return append(c.tuples, c.strays) }

func (c *Classifier) nodeSize() int {
	if len(c.ranges.Others) > 0 {
		return nodeWords + 32*c.words
	}
	return nodeWords + 16*max(2, c.words)
}

// Insert implements Structure.
func (c *Classifier) Insert(r *Rule) {
	f := c.fileRule(r)
	home, least := c.strays, 0
	for _, t := range c.tuples {
		if covers(f.care, t.mask) {
			n := c.chainLength(t.head(f.value), t.longest)
			if cost := 8*n + c.copies(f, t.mask); n < t.longest && (home == c.strays || cost < least) {
				home, least = t, cost
			}
		}
	}
	for _, head := range c.heads(home, f) {
		node, link := c.newNode(r), c.seek(head, r.Rank)
		*c.arena.Half(node + nodeNext) = *c.arena.Half(link)
		c.arena.Publish(link, node)
		home.nodes++
	}
	home.rules++
	if home.rules == 1 || r.Rank < home.best {
		home.best, c.view = r.Rank, nil
	}
	c.rules++
	if home != c.strays && home.nodes > home.size()/(headsPerRule/2) && home.size() < mostHeads(home.mask) {
		*home = *c.build(home.mask, c.evict(home))
	}
	c.account()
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

func (c *Classifier) chainLength(head memory.Ref, limit int) (n int) {
	for node := *c.arena.Half(head); node != 0 && n < limit; node = *c.arena.Half(node + nodeNext) {
		n++
	}
	return n
}

// seek returns the link to the first node of a chain whose rank is at least the one given.
func (c *Classifier) seek(link memory.Ref, rank uint64) memory.Ref {
	for node := *c.arena.Half(link); node != 0 && *c.arena.Word(node + nodeRank) < rank; node = *c.arena.Half(link) {
		link = node + nodeNext
	}
	return link
}

// holds reports that a link leads to a node of that rank.
func (c *Classifier) holds(link memory.Ref, rank uint64) bool {
	node := *c.arena.Half(link)
	return node != 0 && c.rank(node) == rank
}

// locate returns the tuple of a rule that is there, and the heads of its chains.
func (c *Classifier) locate(r *Rule) (*tenancy, []memory.Ref) {
	f := c.fileRule(r)
	for _, t := range c.tuples {
		if covers(f.care, t.mask) && c.holds(c.seek(t.head(f.value), r.Rank), r.Rank) {
			return t, c.heads(t, f)
		}
	}
	return c.strays, c.heads(c.strays, f)
}

// Replace implements Structure.
func (c *Classifier) Replace(r *Rule) {
	_, heads := c.locate(r)
	for _, head := range heads {
		for link := c.seek(head, r.Rank); c.holds(link, r.Rank); link = *c.arena.Half(link) + nodeNext {
			c.arena.Publish(*c.arena.Half(link)+nodeRecord, r.Record)
		}
	}
	c.staleTests()
}

// Remove implements Structure.
func (c *Classifier) Remove(r *Rule) {
	t, heads := c.locate(r)
	for _, head := range heads {
		link := c.seek(head, r.Rank)
		node := *c.arena.Half(link)
		c.arena.Publish(link, *c.arena.Half(node + nodeNext))
		c.arena.Free(node, c.nodeSize())
		t.nodes--
	}
	t.rules--
	if t.rules == 0 {
		c.view = nil
	}
	c.rules--
	c.account()
}

// account notes an update, and plans again if that is due.
func (c *Classifier) account() {
	c.staleTests()
	c.changes++
	c.credit += creditPerUpdate
	keep := len(c.tuples)
	switch {
	case 3*c.changes > c.rules:
		keep = 0
	case c.strays.rules > maxStrays:
		for ; keep > 0 && c.tuples[keep-1].rules <= c.credit; keep-- {
			c.credit -= c.tuples[keep-1].rules
		}
	default:
		return
	}
	if keep == 0 {
		c.changes, c.credit = 0, 0
	}
	rules := c.evict(c.all()[keep:]...)
	c.tuples = append(c.tuples[:keep], c.plan(rules)...)
	slices.SortStableFunc(c.tuples, func(a, b *tenancy) int { return b.rules - a.rules })
	c.strays = c.build(c.strays.mask, nil)
}
