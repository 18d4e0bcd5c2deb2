package specialize

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
)

const (
	trieName, arrayName = "trie", "array"
	// maxDirect is the most records that an array has in place of their numbers.
	maxDirect = 1 << 13
	// These bound a trie's memory and the time to build it, which rules with unlike masks multiply.
	maxCells = 1 << 20
	maxWork  = 1 << 21
	// A cell is the start of its node above a mask for the next chunk.
	cellShift = 8
)

// trie takes the telling bits a chunk at a time. A node stands for the rules that may still match, so it
// serves any masks, and it is small for prefixes. With one chunk it is an array of answers.
//
// Every key takes a step for each chunk. One that has its answer has a cell with no mask, which leads
// to itself: those are the first cells, by answer.
func (s *ruleSet) trie() method {
	chunks := s.trieChunks()
	if s.hasRanges || len(chunks) == 0 {
		return method{cost: impossible}
	}
	m := method{name: trieName, cost: s.commonCost() + 3 + loadCost + (7+loadCost)*(len(chunks)-1)}
	if len(chunks) == 1 {
		m.name = arrayName
	}
	m.build = func(data *rodata.Pool) search { return s.buildTrie(chunks, data) }
	return m
}

func (s *ruleSet) trieChunks() []chunk { return s.chunks(min(16, bits.Len(uint(len(s.rules)))+7)) }

// direct is a trie of one chunk, which indexes the records themselves. order has them by answer.
func (s *ruleSet) direct(order []int) (p planned) {
	c := s.trieChunks()[0]
	if c.size() > maxDirect {
		return p
	}
	t, root := s.growTrie([]chunk{c})
	if t.hasFailed() {
		return p
	}
	for _, cell := range root {
		p.order = append(p.order, order[cell>>cellShift])
	}
	beyond := *s
	beyond.miss, p.order, p.method = len(root), append(p.order, order[s.miss]), arrayName
	p.search = func(_ *writer, key []*ir.Expr) *ir.Expr { return beyond.ifCommon(key, c.in(key)) }
	return p
}

type trieBuilder struct {
	*ruleSet
	chunks []chunk
	depth  []int // by rule: how many chunks decide it
	cells  []uint64
	nodes  map[string]uint64
	work   int
}

func (s *ruleSet) growTrie(chunks []chunk) (t *trieBuilder, root []uint64) {
	t = &trieBuilder{ruleSet: s, chunks: chunks, depth: make([]int, len(s.rules)), nodes: map[string]uint64{}}
	all, answers := make([]int32, len(s.rules)), s.miss+1
	for i, r := range s.rules {
		all[i], answers = int32(i), max(answers, r.answer+1)
		for level, c := range chunks {
			if r.Mask[c.word]&c.mask != 0 {
				t.depth[i] = level + 1
			}
		}
	}
	for answer := range answers {
		t.cells = append(t.cells, uint64(answer)<<cellShift)
	}
	return t, t.children(0, chunks[0].size(), all)
}

func (s *ruleSet) buildTrie(chunks []chunk, data *rodata.Pool) search {
	t, root := s.growTrie(chunks)
	if t.hasFailed() {
		return nil
	}
	if len(chunks) == 1 {
		for i := range root {
			root[i] >>= cellShift
		}
		answer := array(data, root)
		return func(_ *writer, key []*ir.Expr) *ir.Expr { return s.ifCommon(key, answer(chunks[0].in(key))) }
	}
	first, next := array(data, root), array(data, t.cells)
	return func(w *writer, key []*ir.Expr) *ir.Expr {
		cell := w.let(first(chunks[0].in(key)))
		for _, c := range chunks[1:] {
			cell = w.let(next(ir.Binary(ir.Add, ir.BinaryK(ir.Shr, cell, cellShift), ir.Binary(ir.And, c.in(key), cell))))
		}
		return s.ifCommon(key, ir.BinaryK(ir.Shr, cell, cellShift))
	}
}

func (t *trieBuilder) hasFailed() bool { return len(t.cells) > maxCells || t.work > maxWork }

// children returns a cell for each of the first size values of a level's chunk.
func (t *trieBuilder) children(level, size int, rules []int32) []uint64 {
	// Values share a list of the rules that they match so far. A list is its last rule and the list before that.
	type list struct {
		rule, before int32
		extension    int32 // the list that the present rule makes of it
		decided      bool  // a rule in it is sure to match, so later ones make no difference
	}
	lists, listOf, c := []list{{}}, make([]int32, size), t.chunks[level]
	for _, i := range rules {
		r, fresh := t.rules[i], int32(len(lists))
		eachIndex(size, c.of(r.Value), c.of(r.Mask), func(value int) {
			t.work++
			before := listOf[value]
			if lists[before].decided {
				return
			}
			if lists[before].extension < fresh {
				lists[before].extension = int32(len(lists))
				lists = append(lists, list{rule: i, before: before, decided: t.depth[i] <= level+1})
			}
			listOf[value] = lists[before].extension
		})
		if t.hasFailed() {
			return nil
		}
	}
	cells, cellOf := make([]uint64, size), make([]uint64, len(lists)) // the second has one more than the cell
	for value, l := range listOf {
		if cellOf[l] == 0 && !t.hasFailed() {
			var left []int32
			for at := l; at != 0; at = lists[at].before {
				left = append(left, lists[at].rule)
			}
			slices.Reverse(left)
			cellOf[l] = t.cell(level+1, left) + 1
		}
		cells[value] = cellOf[l] - 1
	}
	return cells
}

// cell returns the cell for the keys that match some rules in all chunks before a level.
func (t *trieBuilder) cell(level int, rules []int32) uint64 {
	t.work += len(rules)
	if len(rules) == 0 {
		return uint64(t.miss) << cellShift
	}
	if t.depth[rules[0]] <= level {
		return uint64(t.rules[rules[0]].answer) << cellShift
	}
	key, _ := binary.Append([]byte{byte(level)}, binary.LittleEndian, rules) // it fails only for other types
	if cell, built := t.nodes[string(key)]; built {
		return cell
	}
	mask := 0
	for _, i := range rules {
		mask |= t.chunks[level].of(t.rules[i].Mask)
	}
	children := t.children(level, 1<<bits.Len(uint(mask)), rules)
	cell := uint64(len(t.cells))<<cellShift | uint64(mask)
	t.cells, t.nodes[string(key)] = append(t.cells, children...), cell
	return cell
}
