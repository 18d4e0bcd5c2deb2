package engine_test

import (
	"errors"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/tm"
)

// byInPort sends every packet to port 0, with the port that it came in on as its priority.
func byInPort(rows *[][]uint64) sketched {
	return func(b *engine.Builder) {
		b.Ingress(func() { b.Unicast(b.Const(0), b.InPort()) })
		b.Egress(func() {
			watch(b, rows, b.Priority(), b.EnqueueTime(), b.EnqueueDepth(), b.QueueDelay(), b.DequeueDepth())
			b.Send()
		})
	}
}

func TestQueueMetadataTellsTheTruth(t *testing.T) {
	var rows [][]uint64
	r := newSketchedRig(t, stepped, byInPort(&rows), 0, 2, 5)
	check(t, r.TM().SetPortRate(0, tm.Rate{PerSecond: 1000}))
	r.advance(7 * time.Millisecond)
	r.offer(2, 0, 3)
	r.advance(500 * time.Microsecond)
	r.offer(5, 3, 2)
	for range 8 {
		r.advance(500 * time.Microsecond)
	}
	expect(t, "queue, time in, depth in, delay, depth out", rows, [][]uint64{
		{2, 7000, 0, 0, 0}, {5, 7500, 0, 500, 1}, {5, 7500, 1, 1500, 0}, {2, 7000, 0, 3000, 1}, {2, 7000, 1, 4000, 0},
	})
	expect(t, "order", r.output(0), []int{0, 3, 4, 1, 2})
}

func TestAProgramReadsTheQueueMetadata(t *testing.T) {
	r := newRig(t, stepped, "qos", 1, 2)
	check(t, r.TM().SetRate(tm.OnePort(2), 100))
	last := func() (values []uint64) {
		instance := r.Program().Instance()
		for i, register := range instance.Program.Registers {
			if register.Name == "Out.last_depth" || register.Name == "Out.last_delay_us" {
				values = append(values, instance.Registers[i].Cells()[0])
			}
		}
		return values
	}
	r.offer(2, 0, 64)
	expect(t, "after a batch on an idle port", last(), []uint64{0, 0})
	r.offer(1, 0, 11)
	r.advance(100 * time.Millisecond)
	expect(t, "after a backlog", last(), []uint64{9, 100_000})
}

func TestAFullDeviceHoldsPacketsInItsQueues(t *testing.T) {
	const ring = 256
	for name, c := range map[string]struct {
		zeroFirst     bool
		first, second int
	}{"highest first": {false, 2000, 1000}, "queue 0 first": {true, 1000, 2000}} {
		t.Run(name, func(t *testing.T) {
			config := stepped
			config.QueueZeroFirst = c.zeroFirst
			r := newSketchedRig(t, config, byInPort(new([][]uint64)), 0, 1, 7)
			r.offer(1, 0, ring)
			r.offer(1, 1000, 70)
			r.offer(7, 2000, 65)
			r.expectDrops(map[string]uint64{"queue_full": 7})
			expect(t, "order", r.output(0), append(append(span(0, ring), span(c.first, 64)...), span(c.second, 64)...))
			expect(t, "the high queue", r.TM().Status()[0].Queues[7], tm.QueueStatus{
				QueueConfig: tm.QueueConfig{Depth: 64}, Packets: 64, Bytes: 64 * 60, TailDrops: 1, MaxDepth: 64,
			})
		})
	}
}

func TestADeepQueueHoldsItsDepthAndStarvesNoPort(t *testing.T) {
	for name, c := range map[string]struct {
		depth, offered, held int
		reason               string
	}{
		"deeper than the pinned frames": {20_000, 20_101, 20_000, "queue_full"},
		"deeper than the switch":        {1 << 30, 40_001, 28_672, "no_buffer"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, stepped, "qos", 1, 2)
			check(t, errors.Join(r.TM().SetRate(tm.AllPorts(), 1), r.TM().SetDepth(tm.AllPorts(), uint32(c.depth))))
			r.offer(1, 0, c.offered)
			r.offer(2, 0, 50)
			r.expectDrops(map[string]uint64{c.reason: uint64(c.offered - 1 - c.held)})
			check(t, r.TM().SetRate(tm.AllPorts(), 0))
			expect(t, "the other port", r.output(1), span(0, 50))
			expect(t, "the deep queue", r.output(2), span(0, c.held+1))
		})
	}
}

func TestABitRateCountsWhatLeaves(t *testing.T) {
	r := newSketchedRig(t, stepped, func(b *engine.Builder) { b.Ingress(func() { b.Mirror(b.Const(1), b.Const(0)) }) }, 1)
	check(t, r.TM().SetSession(tm.Session{ID: 1, Port: 1, HasPort: true, Truncate: 50}))
	check(t, r.TM().SetPortRate(1, tm.Rate{PerSecond: 50 * 8 * 10, Bits: true}))
	r.offer(1, 0, 60)
	for range 3050 {
		r.advance(time.Millisecond)
	}
	expect(t, "sent in three seconds", r.output(1), span(0, 31))
}

func TestInjectWaitsOutARate(t *testing.T) {
	r := newRig(t, synchronous, "wire")
	check(t, r.TM().SetRate(tm.AllPorts(), 2))
	frame := engine.Frame{Port: 1, Data: udp(0, 0)}
	expect(t, "sent", len(r.inject(frame, frame, frame)), 3)
	expect(t, "the clock", time.Duration(r.Now()), time.Second)
}

func TestQueuedPacketsFinishInTheirOwnProgram(t *testing.T) {
	var rows [][]uint64
	var version uint64
	r := newSketchedRig(t, stepped, func(b *engine.Builder) {
		version++
		stamp := b.NewField("stamp", 8)
		b.Ingress(func() {
			b.Set(stamp, b.Const(version).Add(b.InPort()))
			b.Unicast(b.InPort(), b.Const(0))
		})
		b.Egress(func() {
			watch(b, &rows, stamp.Value(), b.Const(version))
			b.Send()
		})
	}, 0)
	check(t, r.TM().SetRate(tm.AllPorts(), 1))
	for serial := 0; serial < 6; serial += 2 {
		r.offer(0, serial, 2)
		check(t, r.Load(exampleJSON(t, "wire")))
	}
	r.advance(time.Minute)
	expect(t, "programs of ingress and egress", rows, [][]uint64{{1, 1}, {1, 1}, {2, 2}, {2, 2}, {3, 3}, {3, 3}})
	expect(t, "order", r.output(0), span(0, 6))
}

func TestPacketsThatWaitForAPortThatHasGoneAreCounted(t *testing.T) {
	r := newRig(t, stepped, "wire", 1, 2)
	check(t, r.TM().SetRate(tm.AllPorts(), 1))
	r.offer(1, 0, 11)
	check(t, r.RemovePort(2))
	r.advance(4 * time.Second)
	check(t, r.Close())
	r.expectDrops(map[string]uint64{"no_port": 4, "shutdown": 6})
}
