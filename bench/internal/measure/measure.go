// Package measure times things that forward packets. They take turns, in short rounds on one
// thread, so that whatever else the machine does falls on all of them alike.
package measure

import (
	"context"
	"math"
	"runtime"
	"runtime/pprof"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	roundTime = 4 * time.Millisecond
	// A turn starts with a round that is not counted, in which a side gets its caches back.
	roundsPerTurn = 5
	firstRound    = 256
)

// Side forwards about n packets, and returns how many it did and how long that took.
type Side func(n int) (packets int, took time.Duration)

// OnCPU makes a Side that is charged the processor time of its thread.
func OnCPU(forward func(n int) int) Side {
	return func(n int) (int, time.Duration) {
		start := threadTime()
		n = forward(n)
		return n, threadTime() - start
	}
}

func threadTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t) // every Linux has this clock
	return time.Duration(t.Nano())
}

// Result is what the counted rounds of a side took.
type Result struct {
	Rounds  []float64 // nanoseconds a packet, in the order that they ran
	Packets int
	Allocs  uint64 // by the whole process
}

// AllocsPerPacket is rounded to four decimals, which hides the runtime's own few allocations.
func (r Result) AllocsPerPacket() float64 {
	return math.Round(float64(r.Allocs)/float64(max(1, r.Packets))*1e4) / 1e4
}

// turns returns the median round of each turn.
func (r Result) turns() (medians []float64) {
	for turn := range slices.Chunk(r.Rounds, roundsPerTurn) {
		medians = append(medians, Quantile(turn, 0.5))
	}
	return medians
}

// Ratios returns, for each turn, the side's time over that of another side of the same run. A machine's
// speed changes less within a turn than within a run.
func (r Result) Ratios(other Result) (ratios []float64) {
	theirs := other.turns()
	for i, own := range r.turns() {
		if theirs[i] > 0 {
			ratios = append(ratios, own/theirs[i])
		}
	}
	return ratios
}

// Over returns the median of the Ratios.
func (r Result) Over(other Result) float64 {
	return math.Round(1000*Quantile(r.Ratios(other), 0.5)) / 1000
}

// Less returns the side's rounds with another side's time in the same turn taken off each.
func (r Result) Less(other Result) Result {
	theirs := other.turns()
	r.Rounds = slices.Clone(r.Rounds)
	for i := range r.Rounds {
		r.Rounds[i] -= theirs[i/roundsPerTurn]
	}
	return r
}

// Quantile returns the value below which a share q of the values lie, or 0 if there are none.
func Quantile[T int64 | float64](values []T, q float64) T {
	if len(values) == 0 {
		return 0
	}
	if !slices.IsSorted(values) {
		values = slices.Sorted(slices.Values(values))
	}
	return values[int(q*float64(len(values)-1)+0.5)]
}

// Interleave gives each side about that much time.
func Interleave(ctx context.Context, each time.Duration, sides ...Side) ([]Result, error) {
	runtime.GC()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	// In a profile, the label tells forwarding from the loading of entries.
	pprof.SetGoroutineLabels(pprof.WithLabels(ctx, pprof.Labels("phase", "forward")))
	defer pprof.SetGoroutineLabels(ctx)
	results, sizes := make([]Result, len(sides)), make([]int, len(sides))
	for i, side := range sides {
		sizes[i] = roundSize(side)
	}
	for end := time.Now().Add(each * time.Duration(len(sides))); ; {
		for i, side := range sides {
			results[i].turn(side, sizes[i])
		}
		if ctx.Err() != nil || time.Now().After(end) {
			return results, ctx.Err()
		}
	}
}

func roundSize(side Side) int {
	for n := firstRound; ; n *= 2 {
		side(n)
		if done, took := side(n); took >= roundTime/2 || done < n {
			return max(firstRound, int(time.Duration(done)*roundTime/max(1, took)))
		}
	}
}

func (r *Result) turn(side Side, size int) {
	side(size)
	r.Rounds = slices.Grow(r.Rounds, roundsPerTurn)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for range roundsPerTurn {
		packets, took := side(size)
		r.Rounds = append(r.Rounds, float64(took)/float64(max(1, packets)))
		r.Packets += packets
	}
	runtime.ReadMemStats(&after)
	r.Allocs += after.Mallocs - before.Mallocs
}
