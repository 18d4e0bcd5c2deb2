package search

import "github.com/bmx-switch/bmx/internal/lane"

// passes are the loops that lookups spend their time in. Each is defined by its Go function, beside the
// Find that uses it, and may have a twin in assembly, which takes half the instructions and prefetches.
// Every list of lanes that they are given has at least one.
type passes struct {
	finish func(q *Query, lanes lane.List, miss uint64, refs, records *lane.Column) (or, and uint64)
	index  func(q *Query, lanes lane.List, miss, cells, mask uint64, key, records *lane.Column) (or, and uint64)

	hashKeys func(q *Query, lanes lane.List, first, last *lane.Column, seed, buckets, shift uint64)
	pick     func(q *Query, lanes lane.List)
	confirm  func(q *Query, lanes lane.List, records *lane.Column) (or, and uint64, unsure lane.Mask) // one or two words

	walk func(q *Query, lanes lane.List, t *trieRoot, miss uint64, records *lane.Column) (or, and uint64) // one word

	enter      func(q *Query, lanes lane.List, word *lane.Column, cells, shift, mask uint64)
	descend    func(q *Query, lanes lane.List, word *lane.Column)
	passGuards func(q *Query, lanes lane.List, masks []uint64) // one or two words

	scan         func(q *Query, lanes lane.List, tests []test)
	probe        func(q *Query, lanes lane.List, first, last *lane.Column, firstMask, lastMask, heads, shift, best uint64)
	followChains func(q *Query, ranges *Ranges) // no Ranges.Others
}

var portable = passes{finish, index, hashKeys, pick, confirm, walk, enter, descend, passGuards, scan, probe, followChains}

var fast = native()

// UsePortable turns the assembly off until restore is called. It is for tests, while nothing searches.
func UsePortable() (restore func()) {
	was := fast
	fast = portable
	return func() { fast = was }
}

// finish turns each lane's Ref, or 0 for miss, into an address.
func finish(q *Query, lanes lane.List, miss uint64, refs, records *lane.Column) (or, and uint64) {
	base := q.Base
	and = ^uint64(0)
	for _, i := range lanes {
		record := base + orElse(refs[i&lane.Last], miss)
		records[i&lane.Last] = record
		tag := *lane.Word(record)
		or, and = or|tag, and&tag
	}
	return or, and
}

// orElse returns ref, or other if that is 0. It is arithmetic because the compiler would use a branch
// for a choice that feeds an address.
func orElse(ref, other uint64) uint64 { return ref | (ref-1)>>32&other }

// nonzero returns 1 or 0.
func nonzero(v uint64) uint64 { return (v | -v) >> 63 }
