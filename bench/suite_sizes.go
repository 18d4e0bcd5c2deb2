package bench

import (
	"context"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/baseline"
	"github.com/bmx-switch/bmx/bench/internal/measure"
	"github.com/bmx-switch/bmx/bench/internal/report"
	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/bench/internal/workload"
)

const longSize = 1514

// runSizes shows whether long frames cost more than their copy in. The copy also pushes headers and
// tables out of the cache, so it cannot be subtracted. It is left out instead: the frames are 1514
// bytes long, and only their first 64 are written, as if a NIC had put the rest in memory.
func (r *suiteRun) runSizes(ctx context.Context) error {
	spec := workload.Router
	spec.Size, spec.Packets = longSize, 1<<14
	w, sw, err := r.start(spec)
	if err != nil {
		return err
	}
	defer sw.Close()
	bare, err := rig.Baseline(baseline.Bare{}, workload.Ports)
	if err != nil {
		return err
	}
	defer bare.Close()

	short := traffic.Set{}
	for port, data := range w.Traffic.All() {
		short.Add(port, data[:defaultSize])
	}
	side := func(on *rig.Rig, packets traffic.Set, unwritten uint32) measure.Side {
		timed := measure.OnCPU(on.Forward)
		return func(n int) (int, time.Duration) {
			on.Ports.Load(packets)
			on.Ports[1].Unwritten = unwritten
			return timed(n)
		}
	}
	results, err := measure.Interleave(ctx, r.Duration/2,
		side(&sw.Rig, short, 0), side(&sw.Rig, short, longSize-defaultSize), side(&sw.Rig, w.Traffic, 0),
		side(bare, short, 0), side(bare, w.Traffic, 0))
	s := r.report.Suite
	s.Sizes = timings(results, "64 bytes", "1514 bytes, 64 of them copied in", "1514 bytes", "the ports alone, 64 bytes", "the ports alone, 1514 bytes")
	s.Targets = append(s.Targets, atMost("1514-byte frames over 64, apart from the copy in", results[1].Over(results[0]), longOverShort))
	return err
}

func timings(results []measure.Result, names ...string) (all []report.Timing) {
	for i, name := range names {
		all = append(all, report.Timing{Name: name, Spread: report.SpreadOf(results[i].Rounds)})
	}
	return all
}
