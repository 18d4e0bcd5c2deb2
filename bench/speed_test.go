package bench_test

import (
	"context"
	"runtime"
	"runtime/pprof"
	"testing"

	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/bench/internal/workload"
)

func BenchmarkSwitch(b *testing.B) { benchmarkWorkloads(b, compiled) }

func BenchmarkBaseline(b *testing.B) { benchmarkWorkloads(b, handWritten) }

// In a profile, the label phase=forward tells forwarding from the loading of entries.
func benchmarkWorkloads(b *testing.B, build func(testing.TB, *workload.Workload) *rig.Rig) {
	for _, spec := range workload.All {
		b.Run(spec.Name, func(b *testing.B) {
			w := must(spec.Make())
			r := build(b, w)
			r.Ports.Load(w.Traffic)
			r.Finish(true)
			runtime.GC()
			b.ReportAllocs()
			pprof.Do(b.Context(), pprof.Labels("phase", "forward"), func(context.Context) {
				packets := 0
				for b.Loop() {
					packets += r.Forward(1 << 14)
				}
				b.ReportMetric(float64(b.Elapsed())/float64(packets), "ns/packet")
			})
		})
	}
}
