package search

import (
	"math/bits"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/table/memory"
)

// Find implements Finder. It hashes every key, takes the first likely record from every bucket, and
// checks every record's key. The few lanes for which that settles nothing are searched one by one.
func (x *hashIndex) Find(q *Query, lanes lane.List, records *lane.Column) (or, and uint64) {
	var first *lane.Column
	seed, confirmKeys := x.seed, fast.confirm
	if x.words > 1 {
		first = q.Keys[0]
	}
	for w := 1; w < x.words-1; w++ {
		next := q.Keys[w]
		for _, i := range lanes {
			q.word[i&lane.Last] = mix(seed, first[i&lane.Last]) ^ next[i&lane.Last]
		}
		first, seed, confirmKeys = &q.word, 0, confirm
	}
	fast.hashKeys(q, lanes, first, q.Keys[x.words-1], seed, q.Base+uint64(x.buckets), uint64(x.shift))
	fast.pick(q, lanes)
	or, and, unsure := confirmKeys(q, lanes, records)
	for ; unsure != 0; unsure &= unsure - 1 {
		i := uint8(bits.TrailingZeros64(unsure))
		records[i] = x.search(q, i)
		tag := *lane.Word(records[i])
		or, and = or|tag, and&tag
	}
	return or, and
}

// hashKeys leaves each lane's hash in q.word, and its bucket's address in q.at. first may be nil.
func hashKeys(q *Query, lanes lane.List, first, last *lane.Column, seed, buckets, shift uint64) {
	for _, i := range lanes {
		sum := seed
		if first != nil {
			sum = mix(sum, first[i&lane.Last])
		}
		sum = mix(sum, last[i&lane.Last])
		q.word[i&lane.Last], q.at[i&lane.Last] = sum, buckets+sum>>(shift&63)*bucketSize
	}
}

// pick leaves each bucket's state in q.best, and in q.found the address of its first record with the
// lane's fingerprint, or else the default's.
func pick(q *Query, lanes lane.List) {
	base, miss := q.Base, q.Miss
	for _, i := range lanes {
		b := q.at[i&lane.Last]
		state := atomic.LoadUint64(lane.Word(b))
		m := zeroBytes(state ^ fingerprints[uint8(q.word[i&lane.Last])])
		ref := memory.Cell(b + 8 + uint64(bits.TrailingZeros64(m))/8%8*4)
		if m == 0 {
			ref = miss
		}
		q.best[i&lane.Last], q.found[i&lane.Last] = state, base+ref
	}
}

// confirm delivers what pick found, except to the lanes that it returns: those whose record has another
// key, and those that found none in a bucket that has overflowed.
func confirm(q *Query, lanes lane.List, records *lane.Column) (or, and uint64, unsure lane.Mask) {
	miss := q.Base + q.Miss
	and = ^uint64(0)
	for _, i := range lanes {
		record := q.found[i&lane.Last]
		doubt := q.keyDiffers(i, record)
		if passed := q.best[i&lane.Last] >> passedShift; record == miss {
			doubt = passed
		}
		if doubt != 0 {
			unsure |= 1 << (i & lane.Last)
			continue
		}
		records[i&lane.Last] = record
		tag := *lane.Word(record)
		or, and = or|tag, and&tag
	}
	return or, and, unsure
}

func (q *Query) keyDiffers(i uint8, record uint64) (diff uint64) {
	key := record - uint64(8*len(q.Keys))
	for w, column := range q.Keys {
		diff |= *lane.Word(key + uint64(8*w)) ^ column[i&lane.Last]
	}
	return diff
}

// search is the whole search for one lane.
func (x *hashIndex) search(q *Query, i uint8) (record uint64) {
	sum := q.word[i]
	for n := range x.size() {
		b := q.Base + uint64(x.bucket(uint32(sum>>x.shift)+n))
		state := atomic.LoadUint64(lane.Word(b))
		for m := zeroBytes(state ^ fingerprints[uint8(sum)]); m != 0; m &= m - 1 {
			record = q.Base + memory.Cell(b+8+uint64(bits.TrailingZeros64(m)/8*4))
			if q.keyDiffers(i, record) == 0 {
				return record
			}
		}
		if state>>passedShift == 0 {
			break
		}
	}
	return q.Base + q.Miss
}
