package search

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/table/memory"
)

const (
	checkCost = 2.5 // of checking one rule, where probing a tuple costs 1
	crowd     = 8   // more rules than this under one key may be left for a later tuple
	sample    = 512 // how many rules are looked at to choose a bit
	maxTuples = 256 // bounds the time that planning takes, for rules whose masks have nothing in common
)

// evict retires a tuple and its nodes, and appends those. They can be read until the update ends.
func (c *Classifier) evict(t *tenancy, nodes []memory.Ref) []memory.Ref {
	all := c.nodesOf(t, nodes)
	for _, node := range all[len(nodes):] {
		c.arena.Free(node, c.nodeSize())
	}
	c.arena.Free(t.heads, 4*t.size())
	return all
}

// nodesOf appends the nodes of a tuple.
func (c *Classifier) nodesOf(t *tenancy, nodes []memory.Ref) []memory.Ref {
	for _, node := range c.arena.Halves(t.heads, t.size()) {
		for ; node != 0; node = *c.arena.Half(node + nodeNext) {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

func (c *Classifier) rank(node memory.Ref) uint64 { return *c.arena.Word(node + nodeRank) }

func (c *Classifier) sortWorstFirst(nodes []memory.Ref) {
	slices.SortFunc(nodes, func(a, b memory.Ref) int { return cmp.Compare(c.rank(b), c.rank(a)) })
}

// mostHeads is the size past which a tuple with this mask gains nothing.
func mostHeads(mask []uint64) int {
	n := 0
	for _, m := range mask {
		n += bits.OnesCount64(m)
	}
	return 1 << min(2*n, 24)
}

// build returns a tuple with copies of the nodes, since readers are still following the old links.
func (c *Classifier) build(mask []uint64, nodes []memory.Ref) *tenancy {
	size := min(max(64, headsPerRule*len(nodes)), mostHeads(mask))
	t := &tenancy{tuple: tuple{mask: mask, shift: uint8(64 - bits.Len(uint(size-1)))}, rules: len(nodes)}
	t.heads = c.arena.Alloc(4 * t.size())
	for w, m := range mask {
		if m != 0 {
			t.words = append(t.words, w)
		}
	}
	c.sortWorstFirst(nodes)
	r := candidate{care: make([]uint64, c.words), value: make([]uint64, c.words)}
	lengths := make([]int32, t.size())
	for _, old := range nodes {
		node := c.arena.Alloc(c.nodeSize())
		copy(c.arena.Bytes(node, c.nodeSize()), c.arena.Bytes(old, c.nodeSize()))
		c.read(node, &r)
		head := t.head(r.value)
		*c.arena.Half(node + nodeNext), *c.arena.Half(head) = *c.arena.Half(head), node
		lengths[(head-t.heads)/4]++
		t.best = c.rank(node)
	}
	t.longest = 2*int(slices.Max(lengths)) + 2
	c.view = nil
	return t
}

// candidate is a rule that awaits a tuple.
type candidate struct {
	node        memory.Ref
	care, value []uint64
}

func (c *Classifier) read(node memory.Ref, r *candidate) {
	r.node = node
	words := c.arena.Words(node+nodeWords, 2*c.words)
	for w := range c.words {
		r.care[w], r.value[w] = words[2*w], words[2*w+1]
	}
}

// plan shares nodes among new tuples. It is greedy: each tuple is the one that holds the most of the
// remaining rules for what it adds to a search.
func (c *Classifier) plan(nodes []memory.Ref) (tuples []*tenancy) {
	rules, room := make([]*candidate, len(nodes)), make([]uint64, 2*c.words*len(nodes))
	for i, node := range nodes {
		rules[i] = &candidate{care: room[:c.words], value: room[c.words : 2*c.words]}
		c.read(node, rules[i])
		room = room[2*c.words:]
	}
	p := planner{words: c.words, counts: make([][2]int32, 64*c.words)}
	for len(rules) > 0 {
		best := choice{mask: make([]uint64, c.words), limit: math.MaxInt32}
		if len(tuples) < maxTuples {
			best = p.choose(rules)
		}
		p.group(rules, best.mask)
		nodes = nodes[:0]
		rules = slices.DeleteFunc(rules, func(r *candidate) bool {
			taken := covers(r.care, best.mask) && *p.groupOf(r, best.mask) <= best.limit
			if taken {
				nodes = append(nodes, r.node)
			}
			return taken
		})
		tuples = append(tuples, c.build(best.mask, nodes))
	}
	return tuples
}

// choice is a possible tuple: the rules that cover mask, in groups of at most limit with one key.
type choice struct {
	mask  []uint64
	limit int32
	worth float64
}

type planner struct {
	words  int
	counts [][2]int32 // for each bit, the sampled rules that want it 0, and 1
	groups []int32    // sizes, by hash
	shift  int
}

// choose starts with all the rules and the bits that all care about. Each step asks for one more bit,
// which sheds the rules that do not care about it and spreads the others better.
func (p *planner) choose(all []*candidate) (best choice) {
	for rules := slices.Clone(all); float64(len(rules)) > best.worth; {
		mask := slices.Clone(rules[0].care)
		for _, r := range rules {
			for w, care := range r.care {
				mask[w] &= care
			}
		}
		entropy, next := p.survey(rules, mask)
		p.group(rules, mask)
		for _, limit := range []int32{math.MaxInt32, crowd} {
			if worth := p.worth(limit, entropy); worth > best.worth {
				best = choice{mask, limit, worth}
			}
		}
		if next < 0 {
			break
		}
		rules = slices.DeleteFunc(rules, func(r *candidate) bool { return r.care[next/64]>>(next%64)&1 == 0 })
	}
	return best
}

// survey returns about how many bits of information the mask holds, and the bit outside it that splits
// the most rules, or -1.
func (p *planner) survey(rules []*candidate, mask []uint64) (entropy float64, next int) {
	clear(p.counts)
	for i := 0; i < len(rules); i += len(rules)/sample | 1 {
		for w, care := range rules[i].care {
			for value := rules[i].value[w]; care != 0; care &= care - 1 {
				bit := bits.TrailingZeros64(care)
				p.counts[64*w+bit][value>>bit&1]++
			}
		}
	}
	next, most := -1, int32(0)
	for bit, n := range p.counts {
		switch fewer := min(n[0], n[1]); {
		case fewer == 0:
		case mask[bit/64]>>(bit%64)&1 != 0:
			share := float64(fewer) / float64(n[0]+n[1])
			entropy -= math.Log2(share*share + (1-share)*(1-share))
		case fewer > most:
			next, most = bit, fewer
		}
	}
	return entropy, next
}

// group counts the rules that cover mask by their keys.
func (p *planner) group(rules []*candidate, mask []uint64) {
	n := 0
	for _, r := range rules {
		if covers(r.care, mask) {
			n++
		}
	}
	p.shift = 64 - bits.Len(uint(4*n))
	p.groups = append(p.groups[:0], make([]int32, 1<<(64-p.shift))...)
	for _, r := range rules {
		if covers(r.care, mask) {
			*p.groupOf(r, mask)++
		}
	}
}

func (p *planner) groupOf(r *candidate, mask []uint64) *int32 {
	return &p.groups[maskedHash(r.value, mask)>>p.shift]
}

// worth is the number of rules in groups of at most limit, over the cost of searching them. A packet
// meets the rules of some group by chance, and those ahead of its own rule if that is here.
func (p *planner) worth(limit int32, entropy float64) float64 {
	var rules, ahead int64
	for _, n := range p.groups {
		if n <= limit {
			rules += int64(n)
			ahead += int64(n) * int64(n-1) / 2
		}
	}
	if rules == 0 {
		return 0
	}
	checks := float64(rules)/math.Exp2(entropy) + float64(ahead)/float64(rules)
	return float64(rules) / (1 + checkCost*checks)
}
