package spin

import (
	"runtime"
	"slices"
	"sync"
	"testing"
)

func TestAStripeHasOneHolder(t *testing.T) {
	const workers, rounds = 4, 500
	var l Lock
	var cells [3]int
	var wg sync.WaitGroup
	for w := range uint64(workers) {
		wg.Go(func() {
			a, b := w%3, (w+1)%3
			for range rounds {
				l.LockStripes(StripeOf(a) | StripeOf(b))
				cells[a]++
				cells[b]++
				l.UnlockStripes(StripeOf(a) | StripeOf(b))
			}
		})
	}
	wg.Wait()
	if want := [3]int{3 * rounds, 3 * rounds, 2 * rounds}; cells != want {
		t.Errorf("the cells are %v, want %v", cells, want)
	}
}

func TestWaitersAreServedInOrder(t *testing.T) {
	var l Lock
	l.LockStripes(StripeOf(1))
	l.LockStripes(StripeOf(2)) // another stripe is free
	l.UnlockStripes(StripeOf(2))
	var order []uint32
	var wg sync.WaitGroup
	for n := range uint32(3) {
		wg.Go(func() {
			l.Lock()
			order = append(order, n)
			l.Unlock()
		})
		for l.next.Load() == n {
			runtime.Gosched()
		}
	}
	l.UnlockStripes(StripeOf(1))
	wg.Wait()
	if !slices.Equal(order, []uint32{0, 1, 2}) {
		t.Errorf("served in the order %v", order)
	}
}

func TestArraysHaveStripesOfTheirOwnWhileThereAreEnough(t *testing.T) {
	for _, arrays := range []int{1, 2, 5, 63, 200} {
		taken := Other
		for i := range arrays {
			part := new(Lock).Split(i, arrays)
			if part.All()&Other != 0 || arrays <= 63 && part.All()&taken != 0 || part.Of(uint64(i)*77)&part.All() == 0 {
				t.Errorf("array %d of %d has stripes %#x, and %#x are taken", i, arrays, part.All(), taken)
			}
			taken |= part.All()
		}
	}
}
