package search

import "github.com/bmx-switch/bmx/internal/table/memory"

// The low bits of a cell say what it points to. A branch starts a cache line, which leaves room to say
// how to index it.
const (
	cellBranch = 1
	cellWide   = 2    // with cellBranch: it takes 8 bits and not 4
	cellShift  = 0x3c // with cellBranch: how far right to shift the current key word
	cellGuard  = 2    // without cellBranch
)

func isBranch(cell uint32) bool { return cell&cellBranch != 0 }
func isGuard(cell uint32) bool  { return cell&3 == cellGuard }
func isLeaf(cell uint32) bool   { return cell&3 == 0 }

// branch is an array of cells, indexed by the bits of the key that follow its depth.
type branch struct {
	cells       memory.Ref
	depth, bits int
}

func branchOf(cell uint32, depth int) branch {
	return branch{cell &^ (memory.Line - 1), depth, 4 + 2*int(cell&cellWide)}
}

func (b branch) end() int { return b.depth + b.bits }

func (b branch) cell() uint32 {
	return b.cells | uint32(-b.end()&cellShift) | uint32(b.bits/8*cellWide) | cellBranch
}

// span returns the cells that a prefix touches.
func (b branch) span(value []uint64, length int) (first memory.Ref, n int) {
	n = 1 << max(0, b.end()-length)
	index := value[b.depth/64] << (b.depth % 64) >> (64 - b.bits)
	return b.cells + 4*uint32(int(index)&-n), n
}

// A guard compares the key with one prefix. It skips the levels at which nothing forks, and it is
// where a search moves on to another key word. Its miss is always a leaf. These are its offsets.
const (
	guardHit    = 0
	guardMiss   = 4
	guardLength = 8
	guardWord   = 12 // the key word that its hit goes on with
	guardValue  = 16
)

func guardOf(cell uint32) memory.Ref { return cell - cellGuard }

func (t *Trie) guardSize() int                   { return guardValue + 8*max(2, t.root.words) }
func (t *Trie) guardLength(g memory.Ref) int     { return int(*t.arena.Half(g + guardLength)) }
func (t *Trie) guardValue(g memory.Ref) []uint64 { return t.arena.Words(g+guardValue, t.root.words) }

func (t *Trie) newGuard(value []uint64, length int, hit, miss uint32) (cell uint32) {
	for w := range t.value {
		t.value[w] = value[w] & PrefixMask(length, w)
	}
	t.small++
	g := t.arena.Alloc(t.guardSize())
	copy(t.arena.Halves(g, 4), []uint32{hit, miss, uint32(length), uint32(min(length/64, len(value)-1))})
	copy(t.guardValue(g), t.value)
	return g + cellGuard
}

func (t *Trie) newBranch(depth, bits int, leaf uint32) branch {
	b := branch{t.arena.Alloc(4 << bits), depth, bits}
	t.fill(b.cells, 1<<bits, leaf)
	t.wide, t.small = t.wide+bits/8, t.small+1-bits/8
	return b
}

func (t *Trie) freeBranch(b branch) {
	t.arena.Free(b.cells, 4<<b.bits)
	t.wide, t.small = t.wide-b.bits/8, t.small-1+b.bits/8
}

func (t *Trie) freeGuard(g memory.Ref) {
	t.small--
	t.arena.Free(g, t.guardSize())
}

// fill is for cells that no reader can reach yet.
func (t *Trie) fill(first memory.Ref, n int, cell uint32) {
	cells := t.arena.Halves(first, n)
	for i := range cells {
		cells[i] = cell
	}
}

// isSmall says that the trie is small enough, at 2 MB, to spend memory on the shortest paths.
func (t *Trie) isSmall() bool { return t.wide < 2048 }

// link returns the cell that leads from depth to a branch.
func (t *Trie) link(b branch, depth int, value []uint64, miss uint32) uint32 {
	if b.depth == depth && depth%64 != 0 {
		return b.cell()
	}
	return t.newGuard(value, b.depth, b.cell(), miss)
}

// split replaces the guard at an offset by a branch near the bit where a new prefix leaves it.
func (t *Trie) split(at memory.Ref, depth, shared int) {
	g := guardOf(*t.arena.Half(at))
	fork := shared &^ 3
	if t.isSmall() {
		fork = max(depth, shared&^7)
	}
	miss := *t.arena.Half(g + guardMiss)
	b := t.newBranch(fork, 4, miss)
	t.expandGuard(b, g)
	t.arena.Publish(at, t.link(b, depth, t.guardValue(g), miss))
}

// expandGuard retires a guard, and puts what it held in a new 4-bit branch that is full of its miss.
func (t *Trie) expandGuard(b branch, g memory.Ref) {
	length, cell := t.guardLength(g), *t.arena.Half(g + guardHit)
	first, n := b.span(t.guardValue(g), length)
	if length > b.end() || length%64 == 0 && !isLeaf(cell) {
		// A copy, because its miss now stands for fewer keys than the old one's readers may hold.
		cell = t.newGuard(t.guardValue(g), length, cell, *t.arena.Half(g + guardMiss))
	}
	t.fill(first, n, cell)
	t.freeGuard(g)
}

// prune removes the guard at an offset if it no longer tells keys apart.
func (t *Trie) prune(at memory.Ref) {
	g := guardOf(*t.arena.Half(at))
	if miss := *t.arena.Half(g + guardMiss); miss == *t.arena.Half(g + guardHit) {
		t.arena.Publish(at, miss)
		t.freeGuard(g)
	}
}

// reshape removes the branch at an offset if no prefix ends in it, and widens it if it has filled.
func (t *Trie) reshape(at memory.Ref, b branch) {
	cells := t.arena.Halves(b.cells, 1<<b.bits)
	switch {
	case uniform(cells) && t.leafLength(cells[0]) <= b.depth:
		t.arena.Publish(at, cells[0])
		t.freeBranch(b)
	case b.bits == 4 && b.depth%8 == 0 && t.shouldWiden(b, cells):
		t.arena.Publish(at, t.widen(b).cell())
		t.freeBranch(b)
	}
}

// uniform reports that the cells are equal, which only leaves can be.
func uniform(cells []uint32) bool {
	for _, cell := range cells {
		if cell != cells[0] {
			return false
		}
	}
	return true
}

// shouldWiden says that a kilobyte is worth the step that it saves. There can be only 64 MB of branches
// next to the root, so those widen sooner, and so do those of long keys, whose paths have many steps.
func (t *Trie) shouldWiden(b branch, cells []uint32) bool {
	children := 0
	for _, cell := range cells {
		if !isLeaf(cell) {
			children++
		}
	}
	switch {
	case t.root.words > 1:
		return children >= 3 || t.isSmall()
	case b.depth == t.start+t.root.bits:
		return children >= 5 || t.isSmall()
	}
	return children >= 12 || t.isSmall()
}

// widen returns an 8-bit branch that does the work of a 4-bit one and its children.
func (t *Trie) widen(b branch) branch {
	wide := t.newBranch(b.depth, 8, 0)
	for i := range uint32(16) {
		part := branch{wide.cells + 64*i, b.end(), 4}
		switch cell := *t.arena.Half(b.cells + 4*i); {
		case isBranch(cell):
			child := branchOf(cell, b.end())
			for j, cell := range t.arena.Halves(child.cells, 16) { // a copy here crashes Go 1.26's compiler under -fuzz
				*t.arena.Half(part.cells + 4*uint32(j)) = cell
			}
			t.freeBranch(child)
		case isGuard(cell):
			t.fill(part.cells, 16, *t.arena.Half(guardOf(cell) + guardMiss))
			t.expandGuard(part, guardOf(cell))
		default:
			t.fill(part.cells, 16, cell)
		}
	}
	return wide
}
