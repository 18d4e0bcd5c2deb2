package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/baseline"
	"github.com/bmx-switch/bmx/bench/internal/measure"
	"github.com/bmx-switch/bmx/bench/internal/wire"
	"github.com/bmx-switch/bmx/bench/internal/workload"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/xdp"
)

// burst is how many packets wait in a forwarder's ring when its time starts. Any ring holds them.
const burst = 256

// runVeth holds the router against a forwarder that touches nothing, each on veth pairs of its own.
// A generator on veth is no faster than either, so a stream would show only the generator's rate.
// Instead it fills the forwarder's ring, and the forwarder is timed while it empties it.
func (r *suiteRun) runVeth(ctx context.Context) error {
	spec := workload.Router
	spec.Outputs = []uint32{2}
	w, subject, err := makeWorkload(spec)
	if err != nil {
		return err
	}
	var beds [2]*wire.Bed
	for i := range beds {
		beds[i], err = wire.NewBed([]uint32{1, 2}, 0)
		if errors.Is(err, os.ErrPermission) && len(r.Only) == 0 {
			r.note("veth was not measured: it needs root.")
			return nil
		} else if err != nil {
			return err
		}
		defer beds[i].Close()
		beds[i].Load(w.Traffic[1])
	}
	sw, err := r.startOn(beds[0], subject, engine.Stepped, nil)
	if err != nil {
		return err
	}
	defer sw.Close()
	ports, err := beds[1].DevicePorts(xdp.Options{IO: xdp.AFXDP, Verbatim: true})
	if err != nil {
		return err
	}
	links, err := wire.Attach(ports[1], ports[2])
	if err != nil {
		return err
	}
	defer links.Close()
	bare := baseline.NewLoop(baseline.Bare{}, links.Cache)
	bare.AddPort(1, links.Endpoints[0])
	bare.AddPort(2, links.Endpoints[1])

	results, err := measure.Interleave(ctx, 2*r.Duration,
		inBursts(beds[0].Tester, func() bool { return sw.Step(0) }), inBursts(beds[1].Tester, bare.Step))
	for _, bed := range beds {
		if sent, missing := bed.Progress(); missing > sent/100 {
			r.note(fmt.Sprintf("On veth, %d of %d packets were lost, so those times mean little. Try a quieter machine.", missing, sent))
		}
	}
	s := r.report.Suite
	s.Veth = timings(results, "router-1k", "bare AF_XDP forwarder")
	s.Targets = append(s.Targets, atLeast("router's rate over a bare forwarder's, on veth", results[1].Over(results[0]), shareOfBare))
	return err
}

// inBursts counts time on the clock, since a kernel may not charge a thread for the soft interrupts
// that its sending runs. It goes by the median burst, since the clock also runs while the thread does not.
func inBursts(t *wire.Tester, step func() (busy bool)) measure.Side {
	t.Begin()
	var times []int64
	return func(n int) (packets int, took time.Duration) {
		times = times[:0]
		for range (n + burst - 1) / burst {
			for sent, more := 0, 1; sent < burst && more > 0; sent += more {
				more = t.Send(burst - sent)
				packets += more
			}
			start := time.Now()
			for step() {
			}
			times = append(times, int64(time.Since(start)))
			for t.Receive() > 0 {
			}
		}
		return packets, time.Duration(measure.Quantile(times, 0.5) * int64(len(times)))
	}
}
