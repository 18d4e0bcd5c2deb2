package packet

import "sync/atomic"

// stack is a lock-free list of free frames that moves many of them with one compare-and-swap.
type stack struct {
	// top holds a version in its high half and the top frame's slot in its low half. Every change
	// raises the version, so a swap succeeds only if the links read before it were still current.
	top   atomic.Uint64
	count atomic.Int64
	_     [48]byte
	below []atomic.Uint32 // by slot; slot 0 is the end, and slot i is frame first+i-1
	first Frame
}

func newStack(first Frame, n int) *stack {
	s := &stack{below: make([]atomic.Uint32, n+1), first: first}
	for i := 1; i < n; i++ {
		s.below[i].Store(uint32(i + 1))
	}
	s.top.Store(uint64(min(n, 1)))
	s.count.Store(int64(n))
	return s
}

func (s *stack) len() int { return max(0, int(s.count.Load())) }

func (s *stack) push(frames []Frame) {
	if len(frames) == 0 {
		return
	}
	last := frames[0] - s.first + 1
	head := last
	for _, f := range frames[1:] {
		slot := f - s.first + 1
		s.below[slot].Store(head)
		head = slot
	}
	for {
		top := s.top.Load()
		s.below[last].Store(uint32(top))
		if s.top.CompareAndSwap(top, (top>>32+1)<<32|uint64(head)) {
			s.count.Add(int64(len(frames)))
			return
		}
	}
}

func (s *stack) pop(dst []Frame) int {
	for {
		top := s.top.Load()
		slot, n := uint32(top), 0
		for ; n < len(dst) && slot != 0; n++ {
			dst[n] = s.first + slot - 1
			slot = s.below[slot].Load()
		}
		if n == 0 || s.top.CompareAndSwap(top, (top>>32+1)<<32|uint64(slot)) {
			s.count.Add(-int64(n))
			return n
		}
	}
}
