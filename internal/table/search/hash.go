package search

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/table/memory"
)

// A bucket is half a cache line: a word of state, then six Refs. The state's low six bytes are the
// Refs' fingerprints, 0 where there is none, and its top two count the keys that passed this bucket
// because it was full. Nothing ever moves, so a reader cannot miss a key that stays in the table.
const (
	bucketSize  = 32
	bucketRefs  = 6
	passedShift = 48
	passedLimit = 1<<(64-passedShift) - 1 // a count that gets here stays here
	lowBits     = 0x0000010101010101
	highBits    = 0x0000808080808080
)

// Hash is an exact match. It expects each record to have its key in the words just before it, so that
// a hit costs one bucket and one record.
type Hash struct {
	arena *memory.Arena
	count int
	index *hashIndex
}

// hashIndex is a Hash's buckets at one size.
type hashIndex struct {
	buckets memory.Ref
	shift   uint8 // a hash shifted by this is a bucket's number
	words   int
	seed    uint64 // keeps senders from choosing keys that collide
}

// NewHash returns an empty table for keys of that many words.
func NewHash(a *memory.Arena, words int) *Hash {
	const bits = 3
	return &Hash{arena: a, index: &hashIndex{a.Alloc(bucketSize << bits), 64 - bits, words, rand.Uint64()}}
}

// Finder implements Structure.
func (h *Hash) Finder() Finder { return h.index }

func (x *hashIndex) size() uint32 { return 1 << (64 - x.shift) }

func (x *hashIndex) bucket(n uint32) memory.Ref { return x.buckets + n&(x.size()-1)*bucketSize }

func (x *hashIndex) hash(key []uint64) uint64 {
	sum := x.seed
	for _, word := range key {
		sum = mix(sum, word)
	}
	return sum
}

func mix(sum, word uint64) uint64 {
	high, low := bits.Mul64(sum^word, golden)
	return high ^ low
}

// fingerprints has, for a hash's low byte, its fingerprint in each of six bytes.
var fingerprints = func() (t [256]uint64) {
	for b := range t {
		t[b] = uint64(max(b, 1)) * lowBits
	}
	return t
}()

// zeroBytes sets the top bit of each of the low six bytes that is 0.
func zeroBytes(v uint64) uint64 { return ^(v&^highBits + (highBits - lowBits) | v) & highBits }

func (h *Hash) key(record memory.Ref) []uint64 {
	return h.arena.Words(record-uint32(8*h.index.words), h.index.words)
}

// isFull reports that one more key calls for more buckets. At 2.5 keys a bucket, under one key in a
// hundred is away from its own.
func (h *Hash) isFull() bool { return 2*(h.count+1) > 5*int(h.index.size()) }

// Growth implements Structure.
func (h *Hash) Growth() int {
	if h.isFull() {
		return 2 * int(h.index.size()) * bucketSize
	}
	return 0
}

// Insert implements Structure.
func (h *Hash) Insert(r *Rule) {
	if h.isFull() {
		h.grow()
	}
	h.count++
	h.place(h.index, r.Value, r.Record)
}

func (h *Hash) place(x *hashIndex, key []uint64, record memory.Ref) {
	sum := x.hash(key)
	for n := uint32(sum >> x.shift); ; n++ {
		b := x.bucket(n)
		state := h.arena.Word(b)
		if free := zeroBytes(*state); free != 0 {
			i := uint32(bits.TrailingZeros64(free) / 8)
			h.arena.Publish(b+8+4*i, record)
			atomic.StoreUint64(state, *state|fingerprints[uint8(sum)]&(0xff<<(8*i)))
			return
		}
		if *state>>passedShift < passedLimit {
			atomic.AddUint64(state, 1<<passedShift)
		}
	}
}

func (h *Hash) grow() {
	old, next := h.index, *h.index
	next.shift--
	next.buckets = h.arena.Alloc(int(next.size()) * bucketSize)
	for n := range old.size() {
		b := old.bucket(n)
		for i, record := range h.arena.Halves(b+8, bucketRefs) {
			if uint8(*h.arena.Word(b)>>(8*i)) != 0 {
				h.place(&next, h.key(record), record)
			}
		}
	}
	h.arena.Free(old.buckets, int(old.size())*bucketSize)
	h.index = &next
}

// locate finds a key that is there: its own bucket's number, that of the bucket it is in, and its place.
func (h *Hash) locate(key []uint64) (home, n, i uint32) {
	sum := h.index.hash(key)
	home = uint32(sum >> h.index.shift)
	for n = home; ; n++ {
		b := h.index.bucket(n)
		for m := zeroBytes(*h.arena.Word(b) ^ fingerprints[uint8(sum)]); m != 0; m &= m - 1 {
			i = uint32(bits.TrailingZeros64(m) / 8)
			if slices.Equal(h.key(*h.arena.Half(b + 8 + 4*i)), key) {
				return home, n, i
			}
		}
	}
}

// Replace implements Structure.
func (h *Hash) Replace(r *Rule) {
	_, n, i := h.locate(r.Value)
	h.arena.Publish(h.index.bucket(n)+8+4*i, r.Record)
}

// Remove implements Structure. The Ref stays, for a reader that has already seen its fingerprint.
func (h *Hash) Remove(r *Rule) {
	h.count--
	home, n, i := h.locate(r.Value)
	atomic.AndUint64(h.arena.Word(h.index.bucket(n)), ^(0xff << (8 * i)))
	for ; home != n; home++ {
		if state := h.arena.Word(h.index.bucket(home)); *state>>passedShift < passedLimit {
			atomic.StoreUint64(state, *state-1<<passedShift)
		}
	}
}
