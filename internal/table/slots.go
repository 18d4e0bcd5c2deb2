package table

import (
	"iter"
	"math/bits"
	"sync"
)

// slotMask is the part of an entry's handle that is its slot, and the most slots there can be.
const (
	slotBits = 24
	slotMask = 1<<slotBits - 1
)

// slots is a set of small numbers that hands out the lowest free one, as bmv2's handle manager does.
type slots struct {
	taken []uint64
	full  []uint64 // a bit for each word of taken
	count int
}

func (s *slots) has(n uint32) bool { return int(n/64) < len(s.taken) && s.taken[n/64]>>(n%64)&1 != 0 }

func (s *slots) lowestFree() uint32 {
	if s.count == 64*len(s.taken) || s.dense() {
		return uint32(s.count)
	}
	for i, full := range s.full {
		if full != ^uint64(0) {
			w := 64*i + bits.TrailingZeros64(^full)
			return uint32(64*w + bits.TrailingZeros64(^s.taken[w]))
		}
	}
	return uint32(s.count)
}

// dense reports that the set is every number below its count, as it is while a table is being loaded.
func (s *slots) dense() bool {
	last := len(s.taken) - 1
	return 64*last+bits.Len64(s.taken[last]) == s.count && s.taken[last] != 0
}

func (s *slots) take(n uint32) {
	w := int(n / 64)
	for len(s.taken) <= w {
		s.taken = append(s.taken, 0)
	}
	for len(s.full) <= w/64 {
		s.full = append(s.full, 0)
	}
	s.taken[w] |= 1 << (n % 64)
	if s.taken[w] == ^uint64(0) {
		s.full[w/64] |= 1 << (w % 64)
	}
	s.count++
}

func (s *slots) free(n uint32) {
	s.taken[n/64] &^= 1 << (n % 64)
	s.full[n/64/64] &^= 1 << (n / 64 % 64)
	s.count--
}

// from yields the numbers in the set, starting at first.
func (s *slots) from(first uint32) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		skip := uint64(1)<<(first%64) - 1
		for w := int(first / 64); w < len(s.taken); w, skip = w+1, 0 {
			for m := s.taken[w] &^ skip; m != 0; m &= m - 1 {
				if !yield(uint32(64*w + bits.TrailingZeros64(m))) {
					return
				}
			}
		}
	}
}

// walkSlots describes each number of a set under the lock that guards it, and yields that without the lock.
func walkSlots[T any](mu *sync.Mutex, s *slots, describe func(uint32) T, yield func(T) bool) {
	next := uint32(0)
	take := func() (item T, ok bool) {
		mu.Lock()
		defer mu.Unlock()
		for n := range s.from(next) {
			next = n + 1
			return describe(n), true
		}
		return item, false
	}
	for {
		item, ok := take()
		if !ok || !yield(item) {
			return
		}
	}
}
