package search

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/table/memory"
)

const (
	// Costs are in probes of a tuple. A check takes as long as three, but priorities cut chains short.
	checkCost = 1
	copyCost  = 0.1 // of each further copy of a rule, which crowds the cache

	maxCollisions = 32  // more rules than this under one key may be left for a later tuple
	sampleSize    = 128 // how many rules are looked at to choose a bit
	maxTuples     = 256 // bounds the time that planning takes, for rules whose masks have nothing in common
)

// takeRules retires tuples and returns their rules, worst first. The nodes can be read until the update ends.
func (c *Classifier) takeRules(tuples ...*tuple) (rules []*ruleKey) {
	var nodes []memory.Ref
	for _, t := range tuples {
		nodes = c.nodesOf(t, nodes)
		c.arena.Free(t.heads, 4*t.size())
	}
	var distinct []memory.Ref // a rule with ranges has many nodes, which need not be sorted
	seen := map[uint64]bool{}
	for _, node := range nodes {
		if rank := c.rank(node); !seen[rank] {
			seen[rank], distinct = true, append(distinct, node)
		}
		c.arena.Free(node, c.nodeSize())
	}
	c.sortWorstFirst(distinct)
	for _, node := range distinct {
		rules = append(rules, c.keyOfNode(node))
	}
	return rules
}

// nodesOf appends the nodes of a tuple.
func (c *Classifier) nodesOf(t *tuple, nodes []memory.Ref) []memory.Ref {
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

// build returns a tuple of rules that come worst first. Its nodes are new, since readers are still
// following the old links.
func (c *Classifier) build(mask []uint64, rules []*ruleKey) *tuple {
	t := &tuple{tupleView: tupleView{mask: mask}, rules: len(rules), shortcuts: map[memory.Ref][]shortcut{}}
	for _, f := range rules {
		t.nodes += c.copies(f, mask)
	}
	t.shift = uint8(64 - bits.Len(uint(min(max(64, headsPerRule*t.nodes), mostHeads(mask))-1)))
	t.heads = c.arena.Alloc(4 * t.size())
	for w, m := range mask {
		if m != 0 {
			t.words = append(t.words, w)
		}
	}
	lengths := make([]int32, t.size())
	for _, f := range rules {
		for _, head := range c.heads(t, f) {
			node := c.arena.Alloc(c.nodeSize())
			copy(c.arena.Bytes(node, c.nodeSize()), c.arena.Bytes(f.node, c.nodeSize()))
			*c.arena.Half(node + nodeNext), *c.arena.Half(head) = *c.arena.Half(head), node
			length := &lengths[(head-t.heads)/4]
			*length++
			if *length%shortcutGap == 0 {
				t.shortcuts[head] = append(t.shortcuts[head], shortcut{c.rank(node), node})
			}
		}
		t.best = c.rank(f.node)
	}
	for _, shortcuts := range t.shortcuts {
		slices.Reverse(shortcuts)
	}
	t.longest = 2*int(slices.Max(lengths)) + 2
	c.view = nil
	return t
}

// plan shares rules among new tuples. It is greedy: each tuple is the one that holds the most of the
// remaining rules for what it adds to a search.
func (c *Classifier) plan(rules []*ruleKey) (tuples []*tuple) {
	p := planner{Classifier: c, counts: make([][2]int32, 64*c.words)}
	for len(rules) > 0 {
		best := candidate{mask: make([]uint64, c.words), limit: math.MaxInt32}
		if len(tuples) < maxTuples {
			best = p.choose(rules)
		}
		p.group(rules, best.mask)
		var chosen []*ruleKey
		rules = slices.DeleteFunc(rules, func(r *ruleKey) bool {
			taken := covers(r.care, best.mask) && *p.groupOf(r, best.mask) <= best.limit
			if taken {
				chosen = append(chosen, r)
			}
			return taken
		})
		tuples = append(tuples, c.build(best.mask, chosen))
	}
	return tuples
}

// candidate is a possible tuple: the rules that cover mask, in groups of at most limit with one key.
type candidate struct {
	mask  []uint64
	limit int32
	score float64
}

type planner struct {
	*Classifier
	counts [][2]int32 // for each bit, the sampled rules that want it 0, and 1
	groups []int32    // sizes, by hash
	shift  int
}

// choose starts with all the rules and the bits that all care about. Each step asks for one more bit,
// which sheds the rules that do not care about it and spreads the others better.
func (p *planner) choose(all []*ruleKey) (best candidate) {
	for rules := slices.Clone(all); float64(len(rules)) > best.score; {
		mask := slices.Clone(rules[0].care)
		for _, r := range rules {
			for w, care := range r.care {
				mask[w] &= care
			}
		}
		next := p.countBits(rules, mask)
		p.trim(rules, mask)
		p.consider(&best, rules, mask)
		if last := p.words - 1; mask[last]&p.ranges.Fields != 0 {
			mask = slices.Clone(mask)
			mask[last] &^= p.ranges.Fields
			p.consider(&best, rules, mask)
		}
		if next < 0 {
			break
		}
		rules = slices.DeleteFunc(rules, func(r *ruleKey) bool { return r.care[next/64]>>(next%64)&1 == 0 })
	}
	return best
}

func (p *planner) consider(best *candidate, rules []*ruleKey, mask []uint64) {
	p.group(rules, mask)
	entropy, copies := p.entropy(mask), p.meanCopies(rules, mask)
	for _, limit := range []int32{math.MaxInt32, maxCollisions} {
		if score := p.score(limit, entropy, copies); score > best.score {
			*best = candidate{mask, limit, score}
		}
	}
}

func stride(rules []*ruleKey) int { return len(rules)/sampleSize | 1 }

func (p *planner) meanCopies(rules []*ruleKey, mask []uint64) float64 {
	copies, n := 0, 0
	for i := 0; i < len(rules); i += stride(rules) {
		copies, n = copies+p.copies(rules[i], mask), n+1
	}
	return float64(copies) / float64(n)
}

// trim takes from a mask the lowest bits of its ranges, while each nearly doubles the copies.
func (p *planner) trim(rules []*ruleKey, mask []uint64) {
	last := &mask[p.words-1]
	for _, field := range p.fields {
		for top := *last & field; top != 0; top &= top - 1 {
			with := p.meanCopies(rules, mask)
			*last &^= top & -top
			if with < 1.7*p.meanCopies(rules, mask) {
				*last |= top & -top
				break
			}
		}
	}
}

// entropy returns about how many bits of information the sampled rules have under a mask.
func (p *planner) entropy(mask []uint64) (sum float64) {
	for bit, n := range p.counts {
		if mask[bit/64]>>(bit%64)&1 != 0 {
			share := float64(n[0]) / float64(n[0]+n[1])
			sum -= math.Log2(share*share + (1-share)*(1-share))
		}
	}
	return sum
}

// countBits counts the rules' bits, and returns the bit outside the mask that splits the most, or -1.
func (p *planner) countBits(rules []*ruleKey, mask []uint64) (next int) {
	clear(p.counts)
	for i := 0; i < len(rules); i += stride(rules) {
		for w, care := range rules[i].care {
			for value := rules[i].value[w]; care != 0; care &= care - 1 {
				bit := bits.TrailingZeros64(care)
				p.counts[64*w+bit][value>>bit&1]++
			}
		}
	}
	next, most := -1, int32(0)
	for bit, n := range p.counts {
		if fewer := min(n[0], n[1]); fewer > most && mask[bit/64]>>(bit%64)&1 == 0 {
			next, most = bit, fewer
		}
	}
	return next
}

// group counts the rules that cover mask by their keys.
func (p *planner) group(rules []*ruleKey, mask []uint64) {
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

func (p *planner) groupOf(r *ruleKey, mask []uint64) *int32 {
	return &p.groups[maskedHash(r.value, mask)>>p.shift]
}

// score is the number of rules in groups of at most limit, over the cost of searching them. A packet
// meets the rules of some group by chance, and those ahead of its own rule if that is here.
func (p *planner) score(limit int32, entropy, copies float64) float64 {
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
	return float64(rules) / (1 + checkCost*checks*copies + copyCost*(copies-1))
}
