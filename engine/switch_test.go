package engine_test

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/bmx-switch/bmx/engine"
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
	sent, ctx := make(chan int, 1000), deadline(t)
	r := newSketchedRig(t, engine.Config{Workers: 2, Elsewhere: func(port uint32, _ []byte) { sent <- int(port) }}, reflector)
	for range 1000 {
		check(t, r.Post(ctx, engine.Frame{Port: 70_000}))
	}
	await(t, "the frames", func() bool { return len(sent) == 1000 })
	expect(t, "port", <-sent, 70_000)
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

// traffic sends numbered packets into every port of a running switch, a flow for each, while change is
// called again and again. It fails if a flow's packets leave a port out of order.
func traffic(r *rig, each int, inOrder func(out uint32) bool, change func(*rand.Rand)) {
	ctx, stop := context.WithCancel(deadline(r.t))
	var senders, others sync.WaitGroup
	for number, port := range r.ports {
		senders.Go(func() {
			for serial := range each {
				if err := port.Send(ctx, udp(int(number), serial)); err != nil {
					r.t.Error(err)
					return
				}
			}
		})
		others.Go(func() {
			last := map[uint16]int{}
			for frame, err := port.Receive(ctx); err == nil; frame, err = port.Receive(ctx) {
				flow, serial := binary.BigEndian.Uint16(frame[flowAt:]), serialOf(frame)
				if serial < last[flow] && inOrder(number) {
					r.t.Errorf("port %d: packet %d of flow %d came after %d", number, serial, flow, last[flow])
				}
				last[flow] = serial
			}
		})
	}
	others.Go(func() {
		for random := rand.New(rand.NewPCG(4, 4)); ctx.Err() == nil; {
			change(random)
		}
	})
	defer others.Wait()
	defer stop()
	senders.Wait()
	await(r.t, "every packet to be sent or dropped", func() bool {
		r.Synchronize()
		n := r.Totals()
		return n.Received == uint64(each*len(r.ports)) && n.Received+n.Copied == n.Sent+n.Dropped
	})
}

func everywhere(uint32) bool { return true }

// changeTM makes one random change to the groups, the sessions or the queues of ports 0 to 3.
func changeTM(r *rig, random *rand.Rand) {
	m, port := r.TM(), random.Uint32N(4)
	var err error
	switch random.IntN(6) {
	case 0:
		err = m.SetGroup(1, []tm.Replica{{Port: port}, {Port: (port + 1) % 4}, {Port: (port + 2) % 4}}[:1+random.IntN(3)])
	case 1:
		err = m.SetSession(tm.Session{ID: 1, Port: 4, HasPort: true, Truncate: 50 * random.Uint32N(2)})
	case 2:
		_ = m.DeleteSession(1) // it may be gone already
	case 3:
		err = m.SetRate(tm.OnePort(port), 100_000*random.Uint64N(3))
	case 4:
		err = m.SetPortRate(port, tm.Rate{PerSecond: 50e6 * random.Uint64N(2), Bits: true})
	case 5:
		err = m.SetDepth(tm.OnePort(port), 1+random.Uint32N(500))
	}
	if err != nil {
		r.t.Error(err)
	}
}

func TestFourWorkersLoseNoRegisterUpdate(t *testing.T) {
	const each = 20_000
	r := newRig(t, engine.Config{Workers: 4}, "sketch", 0, 1, 2, 3)
	traffic(r, each, everywhere, func(random *rand.Rand) { changeTM(r, random) })
	instance := r.Program().Instance()
	for i, register := range instance.Program.Registers {
		var sum uint64
		for _, cell := range instance.Registers[i].Cells() {
			sum += cell
		}
		if strings.Contains(register.Name, "row") {
			expect(t, register.Name, sum, 4*each)
		}
	}
}

func TestNoPacketIsLostToASwap(t *testing.T) {
	const each = 5000
	r := newRig(t, engine.Config{Workers: 4}, "wire", 0, 1, 2, 3)
	check(t, errors.Join(r.TM().SetDepth(tm.AllPorts(), each), r.TM().SetRate(tm.AllPorts(), 20_000)))
	programs := [][]byte{exampleJSON(t, "wire"), exampleJSON(t, "sketch"), exampleJSON(t, "qos")}
	traffic(r, each, everywhere, func(random *rand.Rand) {
		stop, err := r.Trace(engine.Tracer{PerSecond: 20, Deliver: func(*engine.Trace) {}})
		if err == nil {
			err = r.Load(programs[random.IntN(len(programs))])
			stop()
		}
		if err != nil {
			t.Error(err)
		}
	})
	expect(t, "sent", r.Totals().Sent, 4*each)
}
