package spin

import (
	"runtime"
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

func TestAWaiterHoldsUpNoOtherStripe(t *testing.T) {
	var l Lock
	l.LockStripes(StripeOf(1))
	var waiter sync.WaitGroup
	waiter.Go(l.Lock)
	for l.waiting.Load() == 0 {
		runtime.Gosched()
	}
	l.LockStripes(StripeOf(2))
	l.UnlockStripes(StripeOf(1) | StripeOf(2))
	waiter.Wait()
	if held := l.held.Load(); held != All {
		t.Errorf("the waiter holds %#x, want all", held)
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
