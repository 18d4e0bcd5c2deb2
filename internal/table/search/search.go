// Package search holds the structures that take a key to a record: a hash table, a trie and a
// classifier. Each lives in its table's arena and has one writer, whose changes reach readers through
// single atomic stores.
//
// Lookups run in passes over a whole selection. The inner loops avoid branches that depend on the key,
// since flows come in random order, and each pass asks for the cache lines that the next one will read.
package search

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/table/memory"
)

// Rule is an entry as a structure sees it. Its slices have a word for each key word, highest first.
type Rule struct {
	Value, Mask []uint64
	Low, High   []uint64 // Classifier: the bounds of the range fields
	Rank        uint64   // Classifier: the lowest wins, and no two rules have the same
	Length      int      // Trie: the prefix ends this many bits below the top of the first word
	Record      memory.Ref
}

// Structure is the writer's side.
type Structure interface {
	// Growth returns about how many bytes the next Insert may need to rebuild the structure.
	Growth() int
	// Insert adds a rule that is not there.
	Insert(r *Rule)
	// Replace gives a rule that is there the record r.Record.
	Replace(r *Rule)
	// Remove deletes a rule that is there. For a Trie, r.Record is that of the longest prefix that
	// covers it, or 0.
	Remove(r *Rule)
	// Finder returns the readers' side. An update may replace it, and is then complete only when the
	// new one has been handed to them.
	Finder() Finder
}

// Finder is the readers' side.
type Finder interface {
	// Find writes the address of each lane's record, and returns the OR and the AND of their tags.
	Find(q *Query, lanes lane.List, records *lane.Column) (or, and uint64)
}

// Query is one reader's question, and its room to work.
type Query struct {
	at, word, best, found lane.Column
	active, waiting       lane.Buffer // lists of lanes, each with room for a store past its end
	actives, waiters      int
	queued                uint64

	Keys []*lane.Column
	Base uint64 // the arena's
	Miss uint64 // the Ref of the default record

	queue [queueSize]visit
}

// golden is 2^64 divided by the golden ratio, which as a multiplier spreads runs of keys evenly.
const golden = 0x9e3779b97f4a7c15
