package bench_test

import (
	"slices"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/bench/internal/workload"
)

// takeTurns reports the time of one workload, and the quartiles of its ratio to another's.
func takeTurns(b *testing.B, subject, other *workload.Workload) {
	ready := func(w *workload.Workload) *rig.Rig {
		r := compiled(b, w)
		r.Ports.Load(w.Traffic)
		r.Finish(true)
		return r
	}
	timed := func(r *rig.Rig) float64 {
		began := time.Now()
		packets := r.Forward(1 << 16)
		return float64(time.Since(began)) / float64(packets)
	}
	first, second := ready(subject), ready(other)
	var ratios, times []float64
	for b.Loop() {
		each := timed(first)
		ratios, times = append(ratios, each/timed(second)), append(times, each)
	}
	// In edge, one packet in 200 has a source in 127/8, and goes to the host.
	if sent := len(first.Output(subject.Traffic)); sent < subject.Packets*99/100 {
		b.Fatalf("%d packets of %d were forwarded", sent, subject.Packets)
	}
	slices.Sort(ratios)
	slices.Sort(times)
	b.ReportMetric(times[len(times)/2], "ns/packet")
	for unit, quarter := range map[string]int{"ratio-q1": 1, "ratio": 2, "ratio-q3": 3} {
		b.ReportMetric(ratios[len(ratios)*quarter/4], unit)
	}
}
