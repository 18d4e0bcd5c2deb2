package bench

import (
	"context"
	"runtime"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/measure"
	"github.com/bmx-switch/bmx/bench/internal/report"
	"github.com/bmx-switch/bmx/bench/internal/rig"
)

// shortestProfile gives the sampler a few thousand looks.
const shortestProfile = 300 * time.Millisecond

// profile forwards the packets that the switch was last offered once more, and shares the time that a
// packet took among the parts in which the worker is seen.
func profile(ctx context.Context, sw *rig.Switch, d time.Duration, nsPerPacket float64) (parts []report.Part, err error) {
	if runtime.GOMAXPROCS(0) == 1 {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2)) // the sampler needs a thread of its own
	}
	stop, err := sw.Engine.Program().StartProfile()
	if err != nil {
		return nil, err
	}
	_, err = measure.Interleave(ctx, max(d, shortestProfile), measure.OnCPU(sw.Forward))
	sections := stop()
	var total int64
	for _, s := range sections {
		total += s.Nanoseconds
	}
	for _, s := range sections {
		if s.Nanoseconds == 0 {
			continue
		}
		share := report.Ratio(float64(s.Nanoseconds), float64(total))
		parts = append(parts, report.Part{Name: s.Name, NsPerPacket: report.Round(share * nsPerPacket), Source: s.Source, Cause: s.Cause})
	}
	return parts, err
}
