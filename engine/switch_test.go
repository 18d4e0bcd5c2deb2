package engine_test

import (
	"errors"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/tm"
)

func TestABadConfigIsRefusedAndItsPortsClosed(t *testing.T) {
	for want, c := range map[string]engine.Config{
		"from 1 to 32":          {PriorityQueues: 33},
		"from 1 to 256":         {Workers: -1},
		"a CPU for each worker": {Workers: 2, CPUs: []int{0}},
		"cannot run on CPU":     {CPUs: []int{100_000}},
		"queue frames":          {QueueFrames: 1},
		"has one worker":        {Mode: engine.Synchronous, Workers: 2},
	} {
		port := engine.NewMemoryPort("p")
		c.Ports = map[uint32]engine.Port{1: port}
		if _, err := engine.New(c); err == nil || !strings.Contains(err.Error(), want) || port.Info().Up {
			t.Errorf("got %v, want %q; the port is up: %v", err, want, port.Info().Up)
		}
	}
}

func TestABadArchitectureIsRefusedAndTheOldProgramRuns(t *testing.T) {
	for want, bad := range map[string]sketched{
		"Send belongs in Egress":            func(b *engine.Builder) { b.Ingress(b.Send) },
		"Unicast does not belong in Egress": func(b *engine.Builder) { reflector(b); b.Egress(func() { b.Unicast(b.OutPort(), b.Priority()) }) },
		"Loop cannot go to Ingress":         func(b *engine.Builder) { b.Ingress(func() { b.Loop(b.Entry()) }) },
	} {
		build := reflector
		r := newSketchedRig(t, synchronous, func(b *engine.Builder) { build(b) })
		build = bad
		if err := r.Load(exampleJSON(t, "wire")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		expect(t, "sent", len(r.inject(engine.Frame{})), 1)
	}
}

// flaky is a memory port whose link a test can flap, and which asks for a given share of the pool.
type flaky struct {
	*engine.MemoryPort
	frames int
	packet.Attachment
}

func (f *flaky) Info() packet.PortInfo { return packet.PortInfo{Name: "flaky", Frames: f.frames} }

func (f *flaky) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	f.Attachment = a
	return f.MemoryPort.Attach(a)
}

func TestPortsComeAndGo(t *testing.T) {
	r, ctx := newRig(t, engine.Config{}, "wire", 1), deadline(t)
	var events []engine.PortEvent
	stop := r.WatchPorts(func(e engine.PortEvent) { events = append(events, e) })
	added := &flaky{MemoryPort: engine.NewMemoryPort("added"), frames: 1 << 20}
	if err := r.AddPort(2, added); err == nil || !strings.Contains(err.Error(), "frames short") {
		t.Fatalf("a port that needs more than the pool: got %v", err)
	}
	added.frames = 256
	expect(t, "a number in use", errors.Is(r.AddPort(1, added), engine.ErrPortExists), true)
	check(t, r.AddPort(2, added))
	added.LinkChanged(false)
	added.LinkChanged(true)

	check(t, errors.Join(r.ports[1].Send(ctx, udp(0, 1)), r.ports[1].Send(ctx, udp(0, 2))))
	expect(t, "the first frame", must(added.Receive(ctx))(t), udp(0, 1))
	await(t, "the second frame", func() bool { return r.Totals().Sent == 2 })
	in, out := r.Ports()[0], r.Ports()[1]
	expect(t, "counts", []uint64{in.RxPackets, in.RxBytes, out.TxPackets, out.TxBytes}, []uint64{2, 120, 2, 120})

	check(t, r.RemovePort(2))
	expect(t, "the frame that was left", must(added.Receive(ctx))(t), udp(0, 2))
	_, err := added.Receive(ctx)
	expect(t, "closed, gone", []bool{errors.Is(err, engine.ErrClosed), errors.Is(r.RemovePort(2), engine.ErrNoPort)}, []bool{true, true})
	stop()
	check(t, r.RemovePort(1))
	expect(t, "events", events, []engine.PortEvent{
		{Port: 2, Kind: engine.PortAdded}, {Port: 2, Kind: engine.PortDown}, {Port: 2, Kind: engine.PortUp}, {Port: 2, Kind: engine.PortRemoved},
	})
}

func TestPostedFramesEnterInOrderByAnyPort(t *testing.T) {
	sent, ctx := make(chan [2]int, 1000), deadline(t)
	r := newSketchedRig(t, engine.Config{Workers: 2, Elsewhere: func(port uint32, frame []byte) { sent <- [2]int{int(port), serialOf(frame)} }}, reflector)
	for serial := range 1000 {
		check(t, r.Post(ctx, engine.Frame{Port: 70_000, Data: udp(0, serial)}))
	}
	await(t, "the frames", func() bool { return len(sent) == 1000 })
	for serial := range 1000 {
		expect(t, "port and serial", <-sent, [2]int{70_000, serial})
	}
	check(t, r.Close())
	expect(t, "closed", errors.Is(r.Post(ctx, engine.Frame{}), engine.ErrClosed), true)
}

// counted is a memory port that counts the rounds of its worker.
type counted struct {
	*engine.MemoryPort
	rounds atomic.Int64
}

type countedEndpoint struct {
	packet.Endpoint
	port *counted
}

func (c *counted) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	ends, err := c.MemoryPort.Attach(a)
	return []packet.Endpoint{countedEndpoint{ends[0], c}}, err
}

func (e countedEndpoint) Service(*packet.Cache) bool {
	e.port.rounds.Add(1)
	return false
}

func TestAWorkerSleepsUntilARateIsDue(t *testing.T) {
	r, ctx := newRig(t, engine.Config{}, "wire", 1), deadline(t)
	out := &counted{MemoryPort: engine.NewMemoryPort("out")}
	check(t, errors.Join(r.AddPort(2, out), r.TM().SetRate(tm.AllPorts(), 20)))
	for serial := range 6 {
		check(t, r.ports[1].Send(ctx, udp(0, serial)))
	}
	for serial := range 6 {
		expect(t, "serial", serialOf(must(out.Receive(ctx))(t)), serial)
	}
	// A slower machine makes fewer rounds, never more. Spinning for this long would make millions.
	if rounds := out.rounds.Load(); rounds > 50_000 {
		t.Fatalf("%d rounds for six packets", rounds)
	}
}

// source is a memory port that never runs dry, and frees what it is sent. The first two bytes of its
// packets, which choose their paths, keep changing.
type source struct {
	*engine.MemoryPort
	frame []byte
}

func (s *source) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	ends, err := s.MemoryPort.Attach(a)
	return []packet.Endpoint{sourceEnd{ends[0], s.frame}}, err
}

type sourceEnd struct {
	packet.Endpoint
	frame []byte
}

func (s sourceEnd) Receive(c *packet.Cache, dst []packet.Packet) int {
	for i := range dst {
		s.frame[0]++
		s.frame[1] += 7
		dst[i], _ = c.From(s.frame)
	}
	return len(dst)
}

func (sourceEnd) Transmit(c *packet.Cache, pkts []packet.Packet, _ func(packet.Packet, drop.Reason)) {
	c.FreeAll(pkts)
}

func TestNoPathAllocates(t *testing.T) {
	r := newRig(t, stepped, "")
	r.group(1, 1, 2)
	check(t, errors.Join(
		r.Load(must(os.ReadFile("../testdata/probes/redirect.json"))(t)),
		r.AddPort(1, &source{engine.NewMemoryPort("source"), make([]byte, 64)}),
		r.TM().SetSession(tm.Session{ID: 1, Port: 1, HasPort: true}), r.TM().SetRate(tm.OnePort(2), 5000),
	))
	must(r.Capture(1))(t)
	allocations := testing.AllocsPerRun(1, func() {
		for range 200 {
			r.clock.Add(int64(time.Millisecond))
			r.Step(0)
		}
	})
	if n := r.Totals(); allocations != 0 || n.Copied == 0 || n.Drops["queue_full"] == 0 {
		t.Fatalf("%v allocations, with %+v", allocations, n)
	}
}
