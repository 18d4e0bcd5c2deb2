package search

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/table/memory"
)

// maxScanned is the most rules for which comparing whole columns with each can beat hashing.
const maxScanned = 24

// test compares one key word with one rule.
type test struct {
	word        int
	mask, value uint64
	record      uint64 // in the rule's last test; otherwise 0
}

// staleTests follows an update, since a view has its own copy of a few rules.
func (c *Classifier) staleTests() {
	if c.rules <= maxScanned+1 {
		c.view = nil
	}
}

// tests spells out the rules, worst first, or returns nil if they are not to be scanned.
func (c *Classifier) tests() (tests []test) {
	if c.rules > maxScanned || c.ranges.Fields != 0 || len(c.ranges.Others) > 0 {
		return nil
	}
	var nodes []memory.Ref
	for _, t := range c.all() {
		nodes = c.nodesOf(t, nodes)
	}
	c.sortWorstFirst(nodes)
	for _, node := range nodes {
		words, before := c.arena.Words(node+nodeWords, 2*c.words), len(tests)
		for w := range c.words {
			if words[2*w] != 0 || w == c.words-1 && len(tests) == before {
				tests = append(tests, test{word: w, mask: words[2*w], value: words[2*w+1]})
			}
		}
		tests[len(tests)-1].record = uint64(*c.arena.Half(node + nodeRecord))
	}
	return tests
}

// scan leaves in q.found the record of the last rule whose tests each lane passes, or 0.
func scan(q *Query, lanes lane.List, tests []test) {
	q.word, q.found = lane.Column{}, lane.Column{}
	for _, t := range tests {
		key := q.Keys[t.word]
		for _, i := range lanes {
			diff, found := q.word[i&lane.Last]|(key[i&lane.Last]&t.mask^t.value), q.found[i&lane.Last]
			if t.record != 0 {
				if diff == 0 {
					found = t.record
				}
				diff = 0
			}
			q.word[i&lane.Last], q.found[i&lane.Last] = diff, found
		}
	}
}
