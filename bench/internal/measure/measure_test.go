package measure_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/measure"
)

var kept []byte

func TestEachSideGetsItsOwnTimeAndAllocations(t *testing.T) {
	results, err := measure.Interleave(t.Context(), time.Millisecond,
		func(n int) (int, time.Duration) { return n, time.Duration(n) * 30 },
		func(n int) (int, time.Duration) {
			for range n {
				kept = make([]byte, 64)
			}
			return n, time.Duration(n) * time.Microsecond
		})
	if err != nil {
		t.Fatal(err)
	}
	if ratio := results[0].Over(results[1]); ratio != 0.03 {
		t.Errorf("the ratio is %v", ratio)
	}
	for i, want := range []struct{ ns, allocs float64 }{{30, 0}, {1000, 1}} {
		ns, allocs := measure.Quantile(results[i].Rounds, 0.5), results[i].AllocsPerPacket()
		if ns != want.ns || allocs < want.allocs || allocs > want.allocs+0.01 {
			t.Errorf("side %d: %v ns and %v allocations, want %+v", i, ns, allocs, want)
		}
	}
}

func TestInterleaveStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := measure.Interleave(ctx, time.Hour, func(n int) (int, time.Duration) { return n, time.Second })
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
