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
	x.hashAll(q, lanes)
	big := x.size() > cached/(4*bucketSize)
	if big {
		memory.Prefetch(&q.at, lanes)
	}
	front := uint64(8 * x.words)
	unsure := q.pick(lanes, q.Base-front)
	if big {
		memory.Prefetch(&q.found, lanes)
	}
	for unsure |= q.compareKeys(lanes, q.Base+q.Miss-front); unsure != 0; unsure &= unsure - 1 {
		i := bits.TrailingZeros64(unsure)
		q.found[i] = q.Base + x.probe(q, i) - front
	}
	and = ^uint64(0)
	_ = records[0]
	for _, i := range lanes {
		record := q.found[i&lane.Last] + front
		records[i&lane.Last] = record
		tag := *lane.Word(record)
		or, and = or|tag, and&tag
	}
	return or, and
}

// hashAll leaves each lane's hash in word, and its bucket's address in at.
func (x *hashIndex) hashAll(q *Query, lanes lane.List) {
	buckets, shift, seed := q.Base+uint64(x.buckets), x.shift&63, x.seed
	first, last := q.Keys[0], q.Keys[x.words-1]
	_, _ = first[0], last[0]
	if x.words == 1 {
		for _, i := range lanes {
			sum := mix(seed, first[i&lane.Last])
			q.word[i&lane.Last], q.at[i&lane.Last] = sum, buckets+sum>>shift*bucketSize
		}
		return
	}
	for _, next := range q.Keys[1 : x.words-1] {
		for _, i := range lanes {
			q.word[i&lane.Last] = mix(seed, first[i&lane.Last]) ^ next[i&lane.Last]
		}
		first, seed = &q.word, 0
	}
	for _, i := range lanes {
		sum := mix(mix(seed, first[i&lane.Last]), last[i&lane.Last])
		q.word[i&lane.Last], q.at[i&lane.Last] = sum, buckets+sum>>shift*bucketSize
	}
}

// pick leaves in found the address of the key of the first record with each lane's fingerprint, or the
// default's. It returns the lanes that found none in a bucket that has overflowed.
func (q *Query) pick(lanes lane.List, base uint64) (unsure lane.Mask) {
	// Multiplying by the low bit of byte i brings the offset of Ref i to the top byte.
	const offsets = 0x080c1014181c0000
	miss := q.Miss
	for _, i := range lanes {
		b := q.at[i&lane.Last]
		state := atomic.LoadUint64(lane.Word(b))
		v := state ^ fingerprints[uint8(q.word[i&lane.Last])]
		m := (v - lowBits) &^ v & highBits // the lowest bit of this is exact
		ref := memory.Cell(b + (m&-m)>>7*offsets>>56)
		if m == 0 {
			ref = miss
		}
		q.found[i&lane.Last] = base + ref
		if (m-1)>>passedShift&(state>>passedShift) != 0 {
			unsure |= 1 << (i & lane.Last)
		}
	}
	return unsure
}

// compareKeys returns the lanes that found a record with another key.
func (q *Query) compareKeys(lanes lane.List, miss uint64) (wrong lane.Mask) {
	keys := q.Keys
	for offset := uint64(0); len(keys) > 0; offset += 16 {
		if len(keys) == 1 {
			return wrong | q.compareWord(lanes, miss, offset, keys[0])
		}
		wrong |= q.compareWords(lanes, miss, offset, keys[0], keys[1])
		keys = keys[2:]
	}
	return wrong
}

func (q *Query) compareWord(lanes lane.List, miss, offset uint64, key *lane.Column) (wrong lane.Mask) {
	_, _ = key[0], q.found[0]
	for _, i := range lanes {
		at := q.found[i&lane.Last]
		diff := *lane.Word(at + offset) ^ key[i&lane.Last]
		if at == miss {
			diff = 0
		}
		if diff != 0 {
			wrong |= 1 << (i & lane.Last)
		}
	}
	return wrong
}

func (q *Query) compareWords(lanes lane.List, miss, offset uint64, first, second *lane.Column) (wrong lane.Mask) {
	_, _, _ = first[0], second[0], q.found[0]
	for _, i := range lanes {
		at := q.found[i&lane.Last]
		diff := *lane.Word(at + offset) ^ first[i&lane.Last] | (*lane.Word(at + offset + 8) ^ second[i&lane.Last])
		if at == miss {
			diff = 0
		}
		if diff != 0 {
			wrong |= 1 << (i & lane.Last)
		}
	}
	return wrong
}

// probe is the whole search for one lane.
func (x *hashIndex) probe(q *Query, i int) (ref uint64) {
	sum := q.word[i]
	for n := range x.size() {
		b := q.Base + uint64(x.bucket(uint32(sum>>x.shift)+n))
		state := atomic.LoadUint64(lane.Word(b))
		for m := zeroBytes(state ^ fingerprints[uint8(sum)]); m != 0; m &= m - 1 {
			ref = memory.Cell(b + 8 + uint64(bits.TrailingZeros64(m)/8*4))
			key, diff := q.Base+ref-uint64(8*x.words), uint64(0)
			for w, column := range q.Keys {
				diff |= *lane.Word(key + uint64(8*w)) ^ column[i]
			}
			if diff == 0 {
				return ref
			}
		}
		if state>>passedShift == 0 {
			break
		}
	}
	return q.Miss
}
