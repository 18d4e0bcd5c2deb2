package measure_test

import (
	"context"
	"errors"
	"slices"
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

func TestACostThatBothSidesShareIsTakenOffTurnByTurn(t *testing.T) {
	const roundsPerTurn = 5
	turns := func(times ...float64) (r measure.Result) {
		for _, ns := range times {
			r.Rounds = append(r.Rounds, slices.Repeat([]float64{ns}, roundsPerTurn)...)
		}
		return r
	}
	// The machine runs at half its speed in the second turn.
	own, other, shared := turns(30, 60), turns(20, 40), turns(10, 20)
	if got := own.Less(shared).Ratios(other.Less(shared)); !slices.Equal(got, []float64{2, 2}) || own.Over(other) != 1.5 {
		t.Errorf("the net ratios are %v, and the gross one is %v", got, own.Over(other))
	}
}
