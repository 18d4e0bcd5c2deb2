package scaling

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/bench/internal/memport"
	"github.com/bmx-switch/bmx/bench/internal/workload"
	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/internal/packet"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// makeWorkload returns one of bench's workloads, or one of two that give its traffic to a program with more state.
func makeWorkload(name string, packets int) *workload.Workload {
	base, stateful := map[string]string{"nat_counted": "nat", "metered": "sketch"}[name]
	if !stateful {
		base = name
	}
	spec := workload.All[slices.IndexFunc(workload.All, func(s workload.Spec) bool { return s.Name == base })]
	spec.Packets = packets
	w := must(spec.Make())
	if stateful {
		w.Program = must(os.ReadFile("../../../testdata/stateful/" + name + ".json"))
	}
	if name == "metered" {
		w.Commands = []byte("meter_array_set_rates policer 100000:1000000000 200000:2000000000\n") // no run reaches these
	}
	return w
}

// source gives one worker a workload's packets for as long as it is on.
type source struct {
	_        [128]byte
	on       atomic.Bool
	received *atomic.Uint64
	own      atomic.Uint64
	_        [128]byte
}

// queue is one worker's end of a port.
type queue struct {
	memport.Port
	source  *source
	sending bool // the workload has packets for this port
	_       [128]byte
}

func (q *queue) Receive(c *packet.Cache, dst []packet.Packet) int {
	if !q.sending || !q.source.on.Load() {
		return 0
	}
	n := q.Next(c, dst)
	q.source.received.Add(uint64(n))
	return n
}

// port has a queue for each worker.
type port struct {
	queues []packet.Endpoint
	wake   func(worker int)
}

func (p *port) Info() packet.PortInfo {
	return packet.PortInfo{Name: "bench", Mode: "memory", Queues: len(p.queues), Up: true}
}

func (p *port) Close() error { return nil }

func (p *port) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	p.wake = a.Wake
	return p.queues, nil
}

// bed is a running switch, with a source of packets for each worker.
type bed struct {
	*ctl.Switch
	engine  *engine.Switch
	sources []source
	wake    func(worker int)
}

func newBed(tb testing.TB, w *workload.Workload, workers int) *bed {
	b := &bed{sources: make([]source, workers)}
	ports := map[uint32]engine.Port{}
	for _, number := range slices.Concat(workload.Ports, w.Traffic.Ports(), w.Outputs) {
		p := new(port)
		for i := range b.sources {
			b.sources[i].received = &b.sources[i].own
			q := &queue{source: &b.sources[i], sending: w.Traffic[number] != nil}
			memport.Ports{number: &q.Port}.Load(w.Traffic)
			p.queues = append(p.queues, q)
		}
		ports[number], b.wake = p, func(worker int) { p.wake(worker) }
	}
	b.engine = must(engine.New(engine.Config{
		Architectures: []engine.Architecture{v1model.New(v1model.Config{})}, Workers: workers, Ports: ports,
		CPUs: ownCPUs(tb, workers), Elsewhere: func(uint32, []byte) {},
	}))
	must(0, b.engine.Load(w.Program))
	b.Switch = ctl.New(b.engine, ctl.Config{})
	tb.Cleanup(func() {
		b.Close()
		must(0, b.engine.Close())
	})
	for line := range strings.Lines(string(w.Commands)) {
		must(b.Run(line))
	}
	return b
}

// ownCPUs returns a CPU for each worker of a benchmark. Tests leave that to the kernel.
func ownCPUs(tb testing.TB, workers int) (cpus []int) {
	if _, measured := tb.(*testing.B); !measured {
		return nil
	}
	var allowed unix.CPUSet
	must(0, unix.SchedGetaffinity(0, &allowed))
	if allowed.Count() < 2 {
		tb.Skip("this needs two CPUs")
	}
	for cpu := 0; len(cpus) < workers; cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// start lets the first n workers receive.
func (b *bed) start(n int) {
	for i := range n {
		b.sources[i].on.Store(true)
		b.wake(i)
	}
}

// stop returns once every packet that was received has been processed.
func (b *bed) stop() {
	for i := range b.sources {
		b.sources[i].on.Store(false)
	}
	b.engine.Synchronize()
}

func (b *bed) received() (n uint64) {
	for i := range b.sources {
		n += b.sources[i].received.Load()
	}
	return n
}

const turn = 50 * time.Millisecond

// rate returns the packets a second that n workers take during one turn.
func (b *bed) rate(n int) float64 {
	b.start(n)
	defer b.stop()
	time.Sleep(turn / 10) // for the caches, and for the scheduler to part the threads
	start, before := time.Now(), b.received()
	time.Sleep(turn)
	return float64(b.received()-before) / time.Since(start).Seconds()
}

// loop is a script that repeats some lines until it is stopped.
type loop struct {
	lines   string
	rounds  int
	stopped atomic.Bool
}

func (l *loop) Read(p []byte) (int, error) {
	if l.stopped.Load() {
		return 0, io.EOF
	}
	l.rounds++
	return copy(p, l.lines), nil
}

// repeat runs commands over and over in one session, as a client does, until stop is called.
func (b *bed) repeat(commands []string) (stop func() (rounds int)) {
	script, done := &loop{lines: strings.Join(commands, "\n") + "\n"}, make(chan error)
	replies := struct{ io.Writer }{io.Discard} // for Discard itself, no reply is made
	go func() { done <- b.RunScript("loop", script, replies) }()
	return func() int {
		script.stopped.Store(true)
		must(0, <-done)
		return script.rounds
	}
}

// compare lets two rates take turns, and reports the median and the quartiles of their ratio.
func compare(b *testing.B, base, other func() float64) {
	var ratios, rates []float64
	for b.Loop() {
		rate := base()
		ratios, rates = append(ratios, other()/rate), append(rates, rate)
	}
	slices.Sort(ratios)
	slices.Sort(rates)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(rates[len(rates)/2]/1e6, "base-Mpps")
	for quartile := 1; quartile <= 3; quartile++ {
		b.ReportMetric(ratios[len(ratios)*quartile/4], fmt.Sprint("ratio-q", quartile))
	}
}
