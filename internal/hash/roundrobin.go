package hash

import (
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/spin"
)

// roundRobin ignores its input, and counts from 0.
type roundRobin struct{ next atomic.Uint64 }

func (r *roundRobin) Sum([]byte) uint64 { return r.next.Add(1) - 1 }

func (r *roundRobin) SumWords(_ []*lane.Column, _ int, lanes lane.List, out *lane.Column) {
	first := r.next.Add(uint64(len(lanes))) - uint64(len(lanes))
	for n, i := range lanes {
		out[i&lane.Last] = first + uint64(n)
	}
}

// stickyRoundRobin numbers inputs from 0 in the order that it first sees them. It knows an input
// by its 64-bit hash. Once it remembers stickyInputs, a new input's result is that hash, so that
// results stay consistent and traffic cannot use up the memory.
type stickyRoundRobin struct {
	lock  spin.Lock
	seen  uint64
	slots []stickySlot // open addressing
}

type stickySlot struct{ hash, turn uint64 } // turn counts from 1; 0 marks a free slot

const (
	stickySlots  = 1 << 18
	stickyInputs = stickySlots / 4 * 3
)

func newStickyRoundRobin() Func { return &stickyRoundRobin{slots: make([]stickySlot, stickySlots)} }

func (r *stickyRoundRobin) number(hash uint64) uint64 {
	for at := hash; ; at++ {
		switch s := &r.slots[at%stickySlots]; {
		case s.turn == 0 && r.seen == stickyInputs:
			return hash
		case s.turn == 0:
			r.seen++
			*s = stickySlot{hash, r.seen}
			return s.turn - 1
		case s.hash == hash:
			return s.turn - 1
		}
	}
}

func (r *stickyRoundRobin) Sum(data []byte) uint64 {
	r.lock.Lock()
	defer r.lock.Unlock()
	return r.number(xxh64{}.Sum(data))
}

func (r *stickyRoundRobin) SumWords(words []*lane.Column, size int, lanes lane.List, out *lane.Column) {
	xxh64{}.SumWords(words, size, lanes, out)
	r.lock.Lock()
	defer r.lock.Unlock()
	for _, i := range lanes {
		out[i&lane.Last] = r.number(out[i&lane.Last])
	}
}
