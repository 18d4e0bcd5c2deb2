package search

import (
	"cmp"
	"slices"

	"github.com/bmx-switch/bmx/internal/table/memory"
)

// Rules that overlap must share a chain, so it can be thousands long. A search leaves it at the first
// match, but an update has to find its rank. It does so from the nearest shortcut, and leaves a new one
// wherever it has had to walk shortcutGap nodes.
const shortcutGap = 8

func (c *Classifier) chainLength(head memory.Ref, limit int) (n int) {
	for node := *c.arena.Half(head); node != 0 && n < limit; node = *c.arena.Half(node + nodeNext) {
		n++
	}
	return n
}

// shortcut is a node of a long chain. It repeats the rank, which saves a search a cache miss at each step.
type shortcut struct {
	rank uint64
	node memory.Ref
}

// firstAt returns the place of the first shortcut whose rank is at least the one given.
func firstAt(shortcuts []shortcut, rank uint64) (i int, found bool) {
	return slices.BinarySearchFunc(shortcuts, rank, func(s shortcut, rank uint64) int { return cmp.Compare(s.rank, rank) })
}

// seek returns the link to the first node of a chain whose rank is at least the one given.
func (c *Classifier) seek(t *tuple, head memory.Ref, rank uint64) (link memory.Ref) {
	shortcuts := t.shortcuts[head]
	i, _ := firstAt(shortcuts, rank)
	link = head
	if i > 0 {
		link = shortcuts[i-1].node + nodeNext
	}
	for steps := 1; ; steps++ {
		node := *c.arena.Half(link)
		if node == 0 || c.rank(node) >= rank {
			return link
		}
		if steps%shortcutGap == 0 {
			shortcuts = slices.Insert(shortcuts, i, shortcut{c.rank(node), node})
			t.shortcuts[head] = shortcuts
			i++
		}
		link = node + nodeNext
	}
}

// holds reports that a link leads to a node of that rank.
func (c *Classifier) holds(link memory.Ref, rank uint64) bool {
	node := *c.arena.Half(link)
	return node != 0 && c.rank(node) == rank
}

// unlink takes a node of that rank out of a chain, and retires it.
func (c *Classifier) unlink(t *tuple, head memory.Ref, rank uint64) {
	link := c.seek(t, head, rank)
	node := *c.arena.Half(link)
	c.arena.Publish(link, *c.arena.Half(node + nodeNext))
	c.arena.Free(node, c.nodeSize())
	if i, found := firstAt(t.shortcuts[head], rank); found {
		t.shortcuts[head] = slices.Delete(t.shortcuts[head], i, i+1)
	}
}

// Effort returns how many tuples a search probes at most, and how many rules of its own chain are compared
// to reach a rule, on average over the rules.
func (c *Classifier) Effort() (tuples int, compared float64) {
	nodes := 0
	for _, t := range c.all() {
		if t.rules == 0 {
			continue
		}
		tuples++
		for i := range t.size() {
			n := c.chainLength(t.heads+4*uint32(i), t.nodes)
			nodes += n
			compared += float64(n*(n+1)) / 2
		}
	}
	return tuples, compared / float64(max(1, nodes))
}
