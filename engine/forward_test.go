package engine_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/jit"
	"github.com/bmx-switch/bmx/tm"
)

var (
	synchronous = engine.Config{Mode: engine.Synchronous, PriorityQueues: 8}
	stepped     = engine.Config{Mode: engine.Stepped, PriorityQueues: 8}
)

// reflector sends each packet back by the port that it came in on.
func reflector(b *engine.Builder) { b.Ingress(func() { b.Unicast(b.InPort(), b.Const(0)) }) }

// watch records values in a stage, a row for each packet, in the order that they run.
func watch(b *engine.Builder, rows *[][]uint64, values ...jit.Value) {
	b.Do(jit.Func{In: values, Shares: "rows", Packet: func(in, _ []uint64) { *rows = append(*rows, slices.Clone(in)) }})
}

func TestEveryPortNumberKeepsItsOwnPacketsInOrder(t *testing.T) {
	r := newSketchedRig(t, synchronous, reflector)
	ports, random := []uint32{0, 1, 511, 512, 513, 1 << 31, 0xfffffe01, 0xffffffff}, rand.New(rand.NewPCG(1, 1))
	var in []engine.Frame
	for serial := range 1000 {
		in = append(in, engine.Frame{Port: ports[random.IntN(len(ports))], Data: udp(0, serial)})
	}
	out := r.inject(in...)
	byPort := func(a, b engine.Frame) int { return int(a.Port) - int(b.Port) }
	slices.SortStableFunc(in, byPort)
	slices.SortStableFunc(out, byPort)
	expect(t, "frames", out, in)
}

func TestEveryDropHasItsReason(t *testing.T) {
	ingress := func(exit func(b *engine.Builder, one jit.Value)) sketched {
		return func(b *engine.Builder) { b.Ingress(func() { exit(b, b.Const(1)) }) }
	}
	for reason, build := range map[string]sketched{
		"no_port":      ingress(func(b *engine.Builder, one jit.Value) { b.Unicast(b.Const(7), one) }),
		"bad_priority": ingress(func(b *engine.Builder, one jit.Value) { b.Unicast(one, b.Const(8)) }),
		"empty_group":  ingress(func(b *engine.Builder, one jit.Value) { b.Multicast(one, one) }),
		"its_own":      ingress(func(b *engine.Builder, _ jit.Value) { b.Drop("its_own") }),
	} {
		t.Run(reason, func(t *testing.T) {
			r := newSketchedRig(t, stepped, build, 1)
			r.offer(1, 0, 100)
			r.expectDrops(map[string]uint64{reason: 100})
		})
	}
	t.Run("no_program", func(t *testing.T) {
		r := newRig(t, synchronous, "")
		r.inject(engine.Frame{}, engine.Frame{Data: make([]byte, 70_000)})
		r.expectDrops(map[string]uint64{"no_program": 1, "too_long": 1})
	})
}

func TestABigFloodIsNeverQueued(t *testing.T) {
	var rows [][]uint64
	r := newSketchedRig(t, synchronous, func(b *engine.Builder) {
		b.Ingress(func() { b.Multicast(b.Const(3), b.Const(0)) })
		b.Egress(func() {
			watch(b, &rows, b.OutPort(), b.ReplicaID(), b.EnqueueDepth())
			b.Send()
		})
	})
	r.group(3, span[uint32](0, 300)...)
	check(t, r.TM().SetDepth(tm.AllPorts(), 1))
	frame := udp(0, 0)
	out := r.inject(slices.Repeat([]engine.Frame{{Data: frame}}, 64)...)
	expect(t, "sent, copied", []int{len(out), int(r.Totals().Copied)}, []int{64 * 300, 64 * 299})
	for i, row := range rows {
		expect(t, "port, RID and depth", row, []uint64{uint64(i % 300), 3, 0})
		expect(t, "bytes", out[i].Data, frame)
	}
}

func TestAFloodWhoseCopiesAreAllClonedLosesNone(t *testing.T) {
	r := newSketchedRig(t, synchronous, func(b *engine.Builder) {
		cloned, one := b.NewStage("cloned"), b.Const(1)
		b.Ingress(func() { b.Multicast(one, one) })
		b.Define(cloned, func() { b.Mirror(one, one) })
		b.Egress(func() {
			b.If(b.OutPort().Lt(b.Const(999)), func() { b.Clone(one, cloned) })
			b.Send()
		})
	})
	r.group(1, span[uint32](0, 400)...)
	check(t, r.TM().SetSession(tm.Session{ID: 1, Port: 999, HasPort: true}))
	expect(t, "sent", len(r.inject(make([]engine.Frame, 64)...)), 2*64*400)
}

func TestAMirrorGoesToItsGroupAndPortTruncated(t *testing.T) {
	r := newSketchedRig(t, synchronous, func(b *engine.Builder) {
		cloned, zero := b.NewStage("cloned"), b.Const(0)
		b.Ingress(func() {
			b.Clone(b.InPort(), cloned)
			b.Unicast(b.Const(9), zero)
		})
		b.Define(cloned, func() { b.Mirror(b.Const(1), zero) })
	})
	r.group(5, 2, 3)
	check(t, r.TM().SetSession(tm.Session{ID: 1, Port: 4, HasPort: true, Group: 5, HasGroup: true, Truncate: 20}))
	whole := udp(0, 0)
	expect(t, "with the session", r.inject(engine.Frame{Port: 1, Data: whole}), []engine.Frame{
		{Port: 2, Data: whole[:20]}, {Port: 3, Data: whole[:20]}, {Port: 4, Data: whole[:20]}, {Port: 9, Data: whole},
	})
	expect(t, "without one", r.inject(engine.Frame{Port: 2, Data: whole}), []engine.Frame{{Port: 9, Data: whole}})
	expect(t, "copies", r.Totals().Copied, 3)
}

func TestEgressSeesABatchAsIfOnePacketAtATime(t *testing.T) {
	var in []engine.Frame
	for random := rand.New(rand.NewPCG(2, 2)); len(in) < 640; {
		in = append(in, engine.Frame{Port: uint32(len(in)<<3 | random.IntN(8))})
	}
	run := func(batch int) (rows [][]uint64) {
		// The low bits of the port ask for a clone, a second pass and a flood.
		r := newSketchedRig(t, synchronous, func(b *engine.Builder) {
			cloned, again, from, one := b.NewStage("cloned"), b.NewStage("again"), b.NewField("from", 32), b.Const(1)
			asks := func(bit int) jit.Value { return from.Value().Bits(bit, 1) }
			leave := func() {
				b.If(asks(0), func() { b.Clone(one, cloned) })
				b.If(asks(2), func() { b.Multicast(one, one) })
				b.Unicast(b.Const(8), one)
			}
			b.Ingress(func() {
				b.Set(from, b.InPort())
				b.If(asks(1), func() {
					b.Clone(one, cloned)
					b.Loop(again)
				})
				leave()
			})
			b.Define(again, leave)
			b.Define(cloned, func() { b.Mirror(one, one) })
			b.Egress(func() {
				watch(b, &rows, from.Value(), b.OutPort())
				b.Send()
			})
		})
		r.group(1, 5, 6, 7)
		check(t, r.TM().SetSession(tm.Session{ID: 1, Port: 4, HasPort: true}))
		for frames := range slices.Chunk(in, batch) {
			r.inject(frames...)
		}
		return rows
	}
	alone := run(1)
	if len(alone) < 2*len(in) {
		t.Fatalf("only %d packets ran egress", len(alone))
	}
	expect(t, "order of egress", run(64), alone)
}

func TestEveryMixOfPathsGivesTheSameFramesInABatch(t *testing.T) {
	var in []engine.Frame
	for random := rand.NewChaCha8([32]byte{3}); len(in) < 2000; {
		data := make([]byte, 40)
		_, _ = random.Read(data[:3])
		data[39] = byte(len(in))
		in = append(in, engine.Frame{Port: 1, Data: data})
	}
	run := func(batch int, rate uint64) (out []engine.Frame) {
		r := newRig(t, synchronous, "")
		check(t, r.Load(must(os.ReadFile("../testdata/probes/redirect.json"))(t)))
		r.group(1, 1, 2)
		r.group(2, 3)
		check(t, errors.Join(
			r.TM().SetSession(tm.Session{ID: 1, Port: 3, HasPort: true}), r.TM().SetSession(tm.Session{ID: 2, Group: 1, HasGroup: true}),
			r.TM().SetRate(tm.AllPorts(), rate), r.TM().SetDepth(tm.AllPorts(), 10_000),
		))
		for frames := range slices.Chunk(in, batch) {
			out = append(out, r.inject(frames...)...)
		}
		slices.SortFunc(out, func(a, b engine.Frame) int { return 2*bytes.Compare(a.Data, b.Data)<<8 + int(a.Port) - int(b.Port) })
		return out
	}
	alone := run(1, 0)
	if len(alone) < len(in) {
		t.Fatalf("only %d frames came out", len(alone))
	}
	expect(t, "in batches", run(64, 0), alone)
	expect(t, "through queues", run(64, 1000), alone)
}

// looping builds a switch whose packets from port 1 run pass for ever; those from port 2 go back.
func looping(pass func(b *engine.Builder, again jit.Stage)) sketched {
	return func(b *engine.Builder) {
		again := b.NewStage("again")
		b.Ingress(func() {
			b.If(b.InPort().Eq(b.Const(1)), func() { b.Loop(again) })
			b.Unicast(b.Const(2), b.Const(0))
		})
		b.Define(again, func() { pass(b, again) })
		b.Egress(func() {
			b.If(b.OutPort().Eq(b.Const(2)).Not(), func() { b.Loop(again) })
			b.Send()
		})
	}
}

func TestEndlessLoopsEndAndOtherTrafficGoesOn(t *testing.T) {
	for name, pass := range map[string]func(*engine.Builder, jit.Stage){
		"resubmitting":  func(b *engine.Builder, again jit.Stage) { b.Loop(again) },
		"recirculating": func(b *engine.Builder, _ jit.Stage) { b.Unicast(b.Const(9), b.Const(0)) },
		"doubling":      func(b *engine.Builder, again jit.Stage) { b.Clone(b.Const(1), again); b.Loop(again) },
		"flooding":      func(b *engine.Builder, _ jit.Stage) { b.Multicast(b.Const(1), b.Const(0)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newSketchedRig(t, stepped, looping(pass), 1, 2)
			r.group(1, span[uint32](10, 8)...)
			check(t, r.TM().SetSession(tm.Session{ID: 1}))
			for serial := range 5 {
				r.ports[1].TrySend(udp(0, serial))
				r.ports[2].TrySend(udp(0, serial))
				r.Step(0)
				if _, ok := r.ports[2].TryReceive(); !ok {
					t.Fatal("a looping packet held up another for a round")
				}
			}
			r.advance(0)
			totals := r.Totals()
			r.expectDrops(map[string]uint64{"loop_limit": 5 + totals.Copied})
			if totals.Copied > 5*8*engine.LoopLimit {
				t.Fatalf("five packets made %d copies", totals.Copied)
			}
		})
	}
}

func TestALoopMayReachTheLimit(t *testing.T) {
	r := newSketchedRig(t, synchronous, func(b *engine.Builder) {
		again, left := b.NewStage("again"), b.NewField("left", 32)
		pass := func() {
			b.If(left.Value().Not(), func() { b.Unicast(b.Const(1), b.Const(0)) })
			b.Set(left, left.Value().Sub(b.Const(1)))
			b.Loop(again)
		}
		b.Ingress(func() { b.Set(left, b.InPort()); pass() })
		b.Define(again, pass)
	})
	out := r.inject(append(slices.Repeat([]engine.Frame{{Port: engine.LoopLimit}}, 7), engine.Frame{Port: engine.LoopLimit + 1})...)
	expect(t, "sent", len(out), 7)
	r.expectDrops(map[string]uint64{"loop_limit": 1})
}
