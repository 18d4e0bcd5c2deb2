package bench_test

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/measure"
	"github.com/bmx-switch/bmx/bench/internal/memport"
	"github.com/bmx-switch/bmx/bench/internal/workload"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/tm"
)

// nic is a port with a receive queue for each worker.
type nic struct {
	packet.Port
	ends []packet.Endpoint
}

func (n nic) Attach(packet.Attachment) ([]packet.Endpoint, error) { return n.ends, nil }

// shut is an endpoint that has no room from when its worker receives until the next round, so that
// every packet waits in a queue.
type shut struct {
	*memport.Port
	closed *bool
}

func (s shut) Receive(c *packet.Cache, dst []packet.Packet) int {
	*s.closed = true
	return s.Port.Receive(c, dst)
}

func (s shut) Room(c *packet.Cache) int {
	if *s.closed {
		return 0
	}
	return s.Port.Room(c)
}

// router is the compiled router, whose workers each have all of the workload's traffic.
type router struct {
	*engine.Switch
	ports  []memport.Ports // by worker
	closed bool
}

func newRouter(b *testing.B, w *workload.Workload, workers int, queued bool) *router {
	r, setup := &router{}, newBench()
	for range workers {
		ports := memport.New(workload.Ports)
		ports.Load(w.Traffic)
		r.ports = append(r.ports, ports)
	}
	c := setup.Engine
	c.Mode, c.Workers, c.Ports = engine.Stepped, workers, map[uint32]engine.Port{}
	for _, number := range workload.Ports {
		n := nic{Port: r.ports[0][number]}
		for _, ports := range r.ports {
			if queued {
				n.ends = append(n.ends, shut{ports[number], &r.closed})
			} else {
				n.ends = append(n.ends, ports[number])
			}
		}
		c.Ports[number] = n
	}
	r.Switch = must(engine.New(c))
	b.Cleanup(func() {
		held := slices.ContainsFunc(r.TM().Status(), func(p tm.PortStatus) bool { return p.Queues[0].MaxDepth > 0 })
		if err, drops := r.Close(), r.Totals().Drops; err != nil || held != queued || drops["queue_full"] > 0 {
			b.Errorf("packets waited: %v; drops: %v; closing: %v", held, drops, err)
		}
	})
	if err := r.Load(w.Program); err != nil {
		b.Fatal(err)
	}
	if err := setup.Load(r.Switch, w.Name, append([]byte("set_queue_depth 1000\n"), w.Commands...)); err != nil {
		b.Fatal(err)
	}
	return r
}

func (r *router) forward(worker, n int) int {
	n = r.ports[worker].Offer(n)
	for busy := true; busy; busy = r.Step(worker) {
		if r.closed {
			r.closed = false
		}
	}
	return n
}

func median(r measure.Result) float64 { return measure.Quantile(r.Rounds, 0.5) }

// BenchmarkQueued gives the cost of waiting in a queue, beside the hand-written router's time.
func BenchmarkQueued(b *testing.B) {
	w := must(workload.Router.Make())
	straight, queued, hand := newRouter(b, w, 1, false), newRouter(b, w, 1, true), handWritten(b, w)
	hand.Ports.Load(w.Traffic)
	var results []measure.Result
	for b.Loop() {
		results = must(measure.Interleave(b.Context(), time.Second/2,
			measure.OnCPU(func(n int) int { return straight.forward(0, n) }),
			measure.OnCPU(func(n int) int { return queued.forward(0, n) }),
			measure.OnCPU(hand.Forward)))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(results[0]), "straight-ns")
	b.ReportMetric(median(results[1]), "queued-ns")
	b.ReportMetric(median(results[1])-median(results[0]), "extra-ns")
	b.ReportMetric(median(results[2]), "handwritten-ns")
}

// BenchmarkWorkers gives the rate of two workers against one. The hand-written router runs beside them
// as two copies that share nothing, which shows what the machine's second core is worth.
func BenchmarkWorkers(b *testing.B) {
	w := must(workload.Router.Make())
	r, hands := newRouter(b, w, 2, false), [2]func(int) int{}
	for i := range hands {
		hand := handWritten(b, w)
		hand.Ports.Load(w.Traffic)
		hands[i] = hand.Forward
	}
	byHand := func(worker, n int) int { return hands[worker](n) }
	var results []measure.Result
	for b.Loop() {
		results = must(measure.Interleave(b.Context(), time.Second/2,
			parallel(1, r.forward), parallel(2, r.forward), parallel(1, byHand), parallel(2, byHand)))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(1e3/median(results[0]), "one-Mpps")
	b.ReportMetric(1e3/median(results[1]), "two-Mpps")
	b.ReportMetric(median(results[0])/median(results[1]), "speedup")
	b.ReportMetric(median(results[2])/median(results[3]), "handwritten-speedup")
}

// parallel has that many workers each forward for 20 ms of wall-clock time, all at once.
func parallel(workers int, forward func(worker, n int) int) measure.Side {
	return func(int) (total int, took time.Duration) {
		counts, start := make([]int, workers), time.Now()
		var all sync.WaitGroup
		for worker := range workers {
			all.Go(func() {
				n := 0
				for time.Since(start) < 20*time.Millisecond {
					n += forward(worker, 4096)
				}
				counts[worker] = n
			})
		}
		all.Wait()
		for _, n := range counts {
			total += n
		}
		return total, time.Since(start)
	}
}
