package bench_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/bench/internal/workload"
)

// BenchmarkEdgeAgainstRouter lets the two programs take turns on the same routes and packets.
func BenchmarkEdgeAgainstRouter(b *testing.B) {
	ready := func(b *testing.B, spec workload.Spec) *rig.Rig {
		w := must(spec.Make())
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
	for _, c := range []struct {
		rules   int
		limited bool
	}{{0, false}, {20, false}, {0, true}, {20, true}} {
		b.Run(fmt.Sprintf("rules=%d/limited=%v", c.rules, c.limited), func(b *testing.B) {
			spec := workload.Edge(workload.Router, c.rules, c.limited)
			router, edge := ready(b, workload.Router), ready(b, spec)
			var ratios, times []float64
			for b.Loop() {
				each := timed(edge)
				ratios, times = append(ratios, each/timed(router)), append(times, each)
			}
			w := must(spec.Make())
			// One packet in 200 has a source in 127/8, and goes to the host.
			if sent := len(edge.Output(w.Traffic)); sent < w.Packets*99/100 {
				b.Fatalf("edge forwarded %d packets of %d", sent, w.Packets)
			}
			slices.Sort(ratios)
			slices.Sort(times)
			b.ReportMetric(times[len(times)/2], "ns/packet")
			for unit, quarter := range map[string]int{"ratio-q1": 1, "ratio": 2, "ratio-q3": 3} {
				b.ReportMetric(ratios[len(ratios)*quarter/4], unit)
			}
		})
	}
}
