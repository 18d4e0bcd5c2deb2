package specialize

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
)

// search returns the number of the record that a key finds, and may write instructions first.
type search func(w *writer, key []*ir.Expr) *ir.Expr

// rule is an entry, and the answer for the keys that it is the first to match.
type rule struct {
	*table.Rule
	answer int
}

// ruleSet is rules, the best first, and what their masks have in common.
type ruleSet struct {
	rules     []rule
	miss      int
	common    []uint64 // by word: the bits that every rule wants the same of
	telling   []uint64 // the other bits that any rule cares about
	hasRanges bool
}

func newRuleSet(rules []rule, miss int) *ruleSet {
	first := rules[0]
	s := &ruleSet{rules: rules, miss: miss, common: slices.Clone(first.Mask), telling: make([]uint64, len(first.Mask))}
	for _, r := range rules {
		s.hasRanges = s.hasRanges || len(r.Ranges) > 0
		for w, mask := range r.Mask {
			s.common[w] &= mask &^ (r.Value[w] ^ first.Value[w])
			s.telling[w] |= mask
		}
	}
	for w := range s.telling {
		s.telling[w] &^= s.common[w]
	}
	return s
}

// method is one way to search a set. Costs are about the instructions that a packet takes.
type method struct {
	name  string
	cost  int
	build func(*rodata.Pool) search // returns nil if it turns out not to work
	// ordered says that it works only if each rule's answer is above that of the rule before it.
	ordered bool
}

const (
	// maxCost is about what a lookup takes in a table's own structure, when few packets share the call.
	maxCost = 260
	// maxHashes bounds the masks that get a hash of their own.
	maxHashes = 10
	// loadCost is charged for each load that waits for another.
	loadCost   = 4
	impossible = 1 << 20
)

// methods returns the ways to search a set, the cheapest first.
func (s *ruleSet) methods() []method {
	list := []method{s.scan(), s.trie(), s.hash(), s.bitVectors()}
	slices.SortStableFunc(list, func(a, b method) int { return a.cost - b.cost })
	return list
}

// planned is a search, and for each answer that it may give, the index of a rule with that record.
// The index after the last rule's is a miss.
type planned struct {
	search search
	method string
	order  []int
}

// plan chooses how to search rules. firsts has, for each and then for a miss, the first with an equal record.
func plan(list []table.Rule, firsts []int, data *rodata.Pool) planned {
	// Where the search needs no order among its answers, equal records are one.
	var distinct, every []int
	answers := make([]int, len(firsts))
	for i, first := range firsts {
		if first == i {
			answers[i], distinct = len(distinct), append(distinct, i)
		}
		answers[i], every = answers[first], append(every, i)
	}
	if len(distinct) == 1 {
		return planned{func(*writer, []*ir.Expr) *ir.Expr { return ir.NewConst(0) }, "a constant", distinct}
	}
	miss := len(list)
	shared, ordered := make([]rule, miss), make([]rule, miss)
	for i := range list {
		shared[i], ordered[i] = rule{&list[i], answers[i]}, rule{&list[i], i}
	}
	parts, partsCost := divide(ordered)
	set := newRuleSet(shared, answers[miss])
	for _, m := range set.methods() {
		order := distinct
		if m.cost > min(partsCost, maxCost) {
			break
		}
		if m.name == arrayName {
			if p := set.direct(distinct); p.search != nil {
				return planned{keyed(list, p.search), p.method, p.order}
			}
		}
		if m.ordered {
			m, order = newRuleSet(ordered, miss).bitVectors(), every
		}
		if s := m.build(data); s != nil {
			return planned{keyed(list, s), m.name, order}
		}
	}
	if partsCost > maxCost {
		return planned{}
	}
	p := combine(list, parts, data)
	p.order = every
	return p
}

// divide gives the commonest masks a search each, and the rest one together, in the cheapest way.
func divide(rules []rule) (best []*ruleSet, bestCost int) {
	var groups [][]rule
	byMask := map[string]int{}
	for _, r := range rules {
		key, _ := binary.Append(nil, binary.LittleEndian, r.Mask) // it fails only for other types
		if len(r.Ranges) > 0 {
			continue
		}
		if _, seen := byMask[string(key)]; !seen {
			byMask[string(key)], groups = len(groups), append(groups, nil)
		}
		groups[byMask[string(key)]] = append(groups[byMask[string(key)]], r)
	}
	slices.SortStableFunc(groups, func(a, b []rule) int { return len(b) - len(a) })
	const joinCost = 2
	var parts []*ruleSet
	miss, cost, rest, taken := len(rules), 0, slices.Clone(rules), make([]bool, len(rules))
	bestCost = impossible
	for _, group := range groups[:min(len(groups), maxHashes)] {
		parts = append(parts, newRuleSet(group, miss))
		cost += parts[len(parts)-1].sureMethod().cost + joinCost
		for _, r := range group {
			taken[r.answer] = true
		}
		rest = slices.DeleteFunc(rest, func(r rule) bool { return taken[r.answer] })
		all, allCost := slices.Clip(parts), cost
		if len(rest) > 0 {
			all = append(all, newRuleSet(slices.Clone(rest), miss))
			allCost += all[len(parts)].sureMethod().cost
		}
		if allCost < bestCost {
			best, bestCost = all, allCost
		}
	}
	return best, bestCost
}

// sureMethod returns the cheapest method that is not likely to fail, as a trie of several levels is.
func (s *ruleSet) sureMethod() method {
	list := s.methods()
	return list[slices.IndexFunc(list, func(m method) bool { return m.name != trieName })]
}

// combine searches every part. The lowest answer is the best rule's.
func combine(list []table.Rule, parts []*ruleSet, data *rodata.Pool) planned {
	var searches []search
	var names []string
	for _, part := range parts {
		m := part.sureMethod()
		s := m.build(data)
		if s == nil {
			return planned{}
		}
		searches, names = append(searches, s), append(names, fmt.Sprintf("%s of %d", m.name, len(part.rules)))
	}
	return planned{method: strings.Join(names, ", "), search: keyed(list, func(w *writer, key []*ir.Expr) *ir.Expr {
		best := w.let(searches[0](w, key))
		for _, s := range searches[1:] {
			best = w.let(ir.Binary(ir.Min, best, s(w, key)))
		}
		return best
	})}
}

// keyed has a search start by computing the key's words, without the fields that no rule cares about.
func keyed(rules []table.Rule, s search) search {
	cared := make([]uint64, len(rules[0].Mask))
	for _, r := range rules {
		for w, mask := range r.Mask {
			cared[w] |= mask
		}
		for _, bounds := range r.Ranges {
			cared[bounds.Word] |= bounds.Mask
		}
	}
	return func(w *writer, words []*ir.Expr) *ir.Expr {
		key := make([]*ir.Expr, len(words))
		w.words = words
		for i, word := range words {
			key[i] = w.let(ir.BinaryK(ir.And, word, cared[i]))
		}
		return s(w, key)
	}
}

// countWords returns how many words of a mask are not 0.
func countWords(mask []uint64) (n int) {
	for _, word := range mask {
		n += int(min(word, 1))
	}
	return n
}

// wordCost is that of comparing one word under a mask.
const wordCost = 4

// equals returns whether a key has some values under a mask.
func equals(key []*ir.Expr, mask []uint64, value func(word int) *ir.Expr) *ir.Expr {
	differ := ir.NewConst(0)
	for w := range mask {
		if mask[w] == 0 {
			continue
		}
		if countWords(mask) == 1 {
			return ir.Binary(ir.Eq, ir.BinaryK(ir.And, key[w], mask[w]), value(w))
		}
		differ = ir.Binary(ir.Or, differ, ir.Binary(ir.Xor, ir.BinaryK(ir.And, key[w], mask[w]), value(w)))
	}
	return ir.BinaryK(ir.Eq, differ, 0)
}

// commonCost is that of ifCommon.
func (s *ruleSet) commonCost() int {
	return wordCost*countWords(s.common) + min(countWords(s.common), 1)
}

// ifCommon completes a search that has looked only at the telling bits.
func (s *ruleSet) ifCommon(key []*ir.Expr, answer *ir.Expr) *ir.Expr {
	value := func(w int) *ir.Expr { return ir.NewConst(s.rules[0].Value[w] & s.common[w]) }
	return ir.NewMux(equals(key, s.common, value), answer, ir.NewConst(uint64(s.miss)))
}

// chunk is some bits of a key word, which side by side index an array.
type chunk struct {
	word int
	mask uint64
}

// chunks cuts the telling bits up, from the highest. The first chunk has up to first bits, and each other up to 8.
func (s *ruleSet) chunks(first int) (list []chunk) {
	room := first
	for w, rest := range s.telling {
		for ; rest != 0; room = 8 {
			c := chunk{word: w}
			for ; rest != 0 && room > 0; room-- {
				top := uint64(1) << (bits.Len64(rest) - 1)
				c.mask, rest = c.mask|top, rest&^top
			}
			list = append(list, c)
		}
	}
	return list
}

func (c chunk) size() int { return 1 << bits.OnesCount64(c.mask) }

// of returns the chunk's bits of some words.
func (c chunk) of(words []uint64) (picked int) {
	for rest, n := c.mask, 0; rest != 0; rest, n = rest&(rest-1), n+1 {
		if words[c.word]&rest&-rest != 0 {
			picked |= 1 << n
		}
	}
	return picked
}

// in is of, for a packet's key.
func (c chunk) in(key []*ir.Expr) *ir.Expr {
	low, width := bits.TrailingZeros64(c.mask), bits.OnesCount64(c.mask)
	if c.mask == ir.LowBits(width)<<low {
		return ir.Slice(key[c.word], low, width)
	}
	return &ir.Expr{Op: ir.Pick, A: key[c.word], K: c.mask, Ones: ir.LowBits(width)}
}

// eachIndex visits every index below size that has value under mask.
func eachIndex(size, value, mask int, visit func(index int)) {
	free := (size - 1) &^ mask
	for some := free; ; some = (some - 1) & free {
		visit(value&mask | some)
		if some == 0 {
			return
		}
	}
}

// fetcher returns an element of an array.
type fetcher = func(index *ir.Expr) *ir.Expr

// array adds numbers to a pool, each in as few bytes as the greatest needs, and returns how to fetch one.
func array(data *rodata.Pool, numbers []uint64) fetcher {
	var ones uint64
	for _, n := range numbers {
		ones |= n
	}
	size := sizeOf(ones)
	packed := make([]byte, 0, size*len(numbers)+8)
	for _, n := range numbers {
		packed = binary.LittleEndian.AppendUint64(packed, n)[:len(packed)+size]
	}
	address := rodata.Add(data, packed)
	return func(index *ir.Expr) *ir.Expr {
		e := ir.NewFetch(address, size, index)
		e.Ones = ir.LowBits(max(1, bits.Len64(ones)))
		return e
	}
}
