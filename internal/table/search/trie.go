package search

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/table/memory"
)

// A Trie reads its records' prefix lengths from these bits of their tags.
const (
	LengthShift = 17
	LengthMask  = 0x7fff
)

// MaxTrieWords is the longest key that a Trie takes.
const MaxTrieWords = 8

// RootBits is the most bits that a Trie's first step takes. A key no longer than this is a plain array.
const RootBits = 16

// Trie is a longest-prefix match: a multibit trie with compressed paths, whose nodes widen as they fill.
//
// A cell at depth d stands for the keys that share their first d bits. It is a leaf, which is the
// record of the longest prefix that covers them all or 0, or it points to a branch or a guard. Leaves
// are pushed down, so a search ends at the first one. A node is complete before a cell points to it,
// and a cell stands for the same keys for as long as a reader can reach it.
type Trie struct {
	arena *memory.Arena
	root  *trieRoot
	start int // the depth of the root; the bits above it are 0 in every key
	wide  int // the number of 8-bit branches
	small int // the number of 4-bit branches and guards
	value []uint64
}

// trieRoot is what readers need of a Trie.
type trieRoot struct {
	cells memory.Ref
	bits  int
	shift uint8      // brings the root's bits to the bottom of the first word
	flat  bool       // the root takes the whole key
	even  bool       // nearly all searches take the same few steps, so each lane may walk by itself
	all   memory.Ref // the empty prefix's record, kept out of the cells so that changing it is cheap
	masks []uint64   // for each length, a key's worth of words and at least two
	words int
}

// NewTrie returns an empty trie for keys that fill the low width bits of that many words. Unless width
// is at most RootBits, it is a multiple of 8.
func NewTrie(a *memory.Arena, words, width int) *Trie {
	start := 64*words - width
	root := &trieRoot{bits: min(RootBits, 64-start), words: words}
	root.shift, root.flat = uint8(64-start-root.bits), root.bits == width
	root.cells = a.Alloc(4 << root.bits)
	for length := 0; length <= 64*words && !root.flat; length++ {
		for w := range max(2, words) {
			root.masks = append(root.masks, PrefixMask(length, w))
		}
	}
	return &Trie{arena: a, root: root, start: start, value: make([]uint64, words)}
}

// PrefixMask returns word w of the mask that has its first length bits set.
func PrefixMask(length, w int) uint64 { return ^(^uint64(0) >> max(0, length-64*w)) }

// Finder implements Structure.
func (t *Trie) Finder() Finder {
	even := t.root.words == 1 && t.root.bits == RootBits && (t.isSmall() || t.start >= 32 && 4*t.small < t.wide)
	if even != t.root.even {
		root := *t.root
		root.even = even
		t.root = &root
	}
	return t.root
}

// Growth implements Structure.
func (t *Trie) Growth() int { return 0 }

// Insert implements Structure.
func (t *Trie) Insert(r *Rule) { t.assign(r, r.Record) }

// Replace implements Structure.
func (t *Trie) Replace(r *Rule) { t.assign(r, r.Record) }

// Remove implements Structure.
func (t *Trie) Remove(r *Rule) {
	if r.Record == t.root.all {
		t.assign(r, 0)
		return
	}
	t.assign(r, r.Record)
}

// assign gives a leaf to the keys that r covers, except where a longer prefix has them.
func (t *Trie) assign(r *Rule, leaf uint32) {
	if r.Length <= t.start {
		root := *t.root
		root.all = leaf
		t.root = &root
		return
	}
	t.assignAmong(branch{t.root.cells, t.start, t.root.bits}, r, leaf)
}

func (t *Trie) assignAmong(b branch, r *Rule, leaf uint32) {
	first, n := b.span(r.Value, r.Length)
	if r.Length > b.end() {
		t.assignBelow(first, b.end(), r, leaf)
		return
	}
	t.setLeaves(first, n, r.Length, leaf)
}

// assignBelow works under the cell at an offset, whose keys r covers only in part.
func (t *Trie) assignBelow(at memory.Ref, depth int, r *Rule, leaf uint32) {
	switch cell := *t.arena.Half(at); {
	case isBranch(cell):
		b := branchOf(cell, depth)
		t.assignAmong(b, r, leaf)
		t.reshape(at, b)
	case isGuard(cell):
		g := guardOf(cell)
		length := t.guardLength(g)
		shared := min(commonBits(t.guardValue(g), r.Value), length, r.Length)
		switch {
		case shared == length && length == r.Length:
			t.setLeaves(g+guardHit, 1, r.Length, leaf)
		case shared == length && length%4 == 0:
			t.assignBelow(g+guardHit, length, r, leaf)
		default:
			t.split(at, depth, shared)
			t.assignBelow(at, depth, r, leaf)
			return
		}
		t.prune(at)
	case t.isSmall() && depth%8 == 0 && r.Length <= depth+16:
		t.arena.Publish(at, t.link(t.newBranch(depth, 8, cell), depth, r.Value, cell))
		t.assignBelow(at, depth, r, leaf)
	default:
		t.arena.Publish(at, t.newGuard(r.Value, r.Length, leaf, cell))
	}
}

// setLeaves replaces, in and under n cells, the leaves of prefixes that are no longer than length.
func (t *Trie) setLeaves(first memory.Ref, n, length int, leaf uint32) {
	for i, cell := range t.arena.Halves(first, n) {
		switch at := first + 4*uint32(i); {
		case isBranch(cell):
			b := branchOf(cell, 0)
			t.setLeaves(b.cells, 1<<b.bits, length, leaf)
		case isGuard(cell):
			t.setLeaves(guardOf(cell), 2, length, leaf)
			t.prune(at)
		case t.leafLength(cell) <= length:
			t.arena.Publish(at, leaf)
		}
	}
}

func (t *Trie) leafLength(leaf uint32) int {
	if leaf == 0 {
		return 0
	}
	return int(*t.arena.Word(leaf) >> LengthShift & LengthMask)
}

func commonBits(a, b []uint64) int {
	for w := range a {
		if diff := a[w] ^ b[w]; diff != 0 {
			return 64*w + bits.LeadingZeros64(diff)
		}
	}
	return 64 * len(a)
}
