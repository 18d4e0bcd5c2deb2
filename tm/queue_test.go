package tm_test

import (
	"math/bits"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/tm"
)

func times(n, priority int) []int { return slices.Repeat([]int{priority}, n) }

func expect[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func TestSchedulerOrdersWaitingPackets(t *testing.T) {
	for name, c := range map[string]struct {
		config  tm.Config
		weights []uint32
		offer   []int
		serials []int
	}{
		"highest number first":      {tm.Config{Queues: 32}, nil, []int{0, 31, 5, 0, 31, 5}, []int{1, 4, 2, 5, 0, 3}},
		"queue 0 first, the older":  {tm.Config{Queues: 32, LowFirst: true}, nil, []int{0, 31, 5, 0, 31, 5}, []int{0, 3, 2, 5, 1, 4}},
		"weights give turns":        {tm.Config{Queues: 2}, []uint32{1, 2}, []int{0, 0, 0, 1, 1, 1, 1, 1}, []int{3, 4, 0, 5, 6, 1, 7, 2}},
		"an empty queue is skipped": {tm.Config{Queues: 3}, []uint32{1, 9, 1}, []int{0, 0, 2, 2}, []int{2, 0, 3, 1}},
	} {
		for _, step := range []int{1, 64} {
			t.Run(name, func(t *testing.T) {
				l := newLink(t, c.config)
				check(t, l.SetWeights(testPort, c.weights))
				l.room = 0
				l.offer(c.offer...)
				for range c.offer {
					l.room = step
					l.serve(0)
				}
				expect(t, "order", l.column(serial), c.serials)
			})
		}
	}
}

func TestRatesAreExactHoweverLateTheWorker(t *testing.T) {
	queueRate := func(n uint64) func(*link) error {
		return func(l *link) error { return l.SetRate(tm.OneQueue(testPort, 0), n) }
	}
	portRate := func(r tm.Rate) func(*link) error {
		return func(l *link) error { return l.SetPortRate(testPort, r) }
	}
	for name, c := range map[string]struct {
		set  func(*link) error
		span time.Duration
		want int
	}{
		"a queue":                       {queueRate(1000), time.Second, 1000},
		"a fraction of a nanosecond":    {queueRate(30_000_000), time.Millisecond, 30_000},
		"a port, in packets":            {portRate(tm.Rate{PerSecond: 700}), time.Second, 700},
		"a port, in bits":               {portRate(tm.Rate{PerSecond: 8_000_000, Bits: true}), time.Second, 10_000},
		"the lower of a port and queue": {func(l *link) error { _ = queueRate(300)(l); return portRate(tm.Rate{PerSecond: 500})(l) }, time.Second, 300},
	} {
		for _, steps := range []time.Duration{1, 8, 5000} {
			t.Run(name, func(t *testing.T) {
				l := newLink(t, tm.Config{})
				check(t, l.SetDepth(tm.AllPorts(), 40_000))
				check(t, c.set(l))
				for range 500 {
					l.offer(times(64, 0)...)
				}
				for range steps {
					l.serve(c.span / steps)
				}
				// The first packet leaves at 0, and one more falls due just as the span ends.
				if n := len(l.sent); n != c.want && n != c.want+1 {
					t.Fatalf("in %d steps: sent %d, want %d", steps, n, c.want)
				}
				if !slices.IsSorted(l.column(serial)) {
					t.Fatal("the queue reordered its packets")
				}
			})
		}
	}
}

func TestPortRateIsSharedByTheScheduler(t *testing.T) {
	for name, c := range map[string]struct {
		weights   []uint32
		high, low int
	}{
		"strict priority": {nil, 1000, 0},
		"weights":         {[]uint32{1, 3}, 750, 250},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLink(t, tm.Config{Queues: 2})
			check(t, l.SetPortRate(testPort, tm.Rate{PerSecond: 1000}))
			check(t, l.SetWeights(testPort, c.weights))
			l.offer(0)
			l.sent = nil
			for range 1000 {
				l.offer(0, 1)
				l.serve(time.Millisecond)
			}
			high := len(slices.DeleteFunc(l.column(priority), func(p int) bool { return p == 0 }))
			expect(t, "high and low", []int{high, len(l.sent) - high}, []int{c.high, c.low})
		})
	}
}

func TestTailDropAtExactlyTheDepth(t *testing.T) {
	for _, depth := range []uint32{0, 1, 10, 64, 100} {
		l := newLink(t, tm.Config{Queues: 2})
		check(t, l.SetDepth(tm.OneQueue(testPort, 1), depth))
		l.room = 0
		l.offer(times(60, 1)...)
		l.offer(times(60, 1)...)
		l.offer(0)
		expect(t, "drops", l.full, 120-int(depth))
		expect(t, "status", l.Status()[0].Queues, []tm.QueueStatus{
			{QueueConfig: tm.QueueConfig{Depth: 64}, Packets: 1, Bytes: 100, Waiting: 1, MaxDepth: 1},
			{QueueConfig: tm.QueueConfig{Depth: depth}, Packets: uint64(depth), Bytes: 100 * uint64(depth), TailDrops: uint64(120 - depth), Waiting: depth, MaxDepth: depth},
		})
		l.room = 200
		l.serve(0)
		expect(t, "sent and held", []int{len(l.sent), l.Held()}, []int{int(depth) + 1, 0})
	}
}

func TestDeparturesTellDepthsAndTimes(t *testing.T) {
	const ms = time.Millisecond
	l := newLink(t, tm.Config{Queues: 4})
	check(t, l.SetRate(tm.OnePort(testPort), 1000))
	l.offer(3, 3, 3, 3)
	l.serve(ms)
	l.offer(3)
	l.serve(5 * ms)
	expect(t, "departures", l.sent, []departure{
		{0, 3, 0, 0, 0, 0}, {1, 3, 0, 2, ms, ms}, {2, 3, 1, 2, 6 * ms, 6 * ms}, {3, 3, 2, 1, 6 * ms, 6 * ms}, {4, 3, 2, 0, 6 * ms, 5 * ms},
	})
}

func TestABatchIsNotQueueing(t *testing.T) {
	for name, prepare := range map[string]func(*link){
		"on an idle port":       func(*link) {},
		"well under its rate":   func(l *link) { _ = l.SetRate(tm.AllPorts(), 10_000_000); l.serve(time.Second) },
		"beside a held backlog": func(l *link) { _ = l.SetRate(tm.OneQueue(testPort, 0), 1); l.offer(0, 0); l.sent = nil },
	} {
		t.Run(name, func(t *testing.T) {
			l := newLink(t, tm.Config{Queues: 2})
			check(t, l.SetDepth(tm.AllPorts(), 2))
			prepare(l)
			l.offer(times(64, 1)...)
			expect(t, "passed, deepest", []int{len(l.sent), int(l.Status()[0].Queues[1].MaxDepth)}, []int{64, 0})
		})
	}
}

func TestDueSaysWhenToWake(t *testing.T) {
	l := newLink(t, tm.Config{})
	check(t, l.SetRate(tm.AllPorts(), 2))
	l.offer(0, 0, 0)
	l.serve(0)
	due, stalled := l.Worker(0).Due()
	expect(t, "held by the rate", []any{due, stalled}, []any{int64(time.Second / 2), false})

	l.room = 0
	l.serve(time.Minute)
	due, stalled = l.Worker(0).Due()
	expect(t, "held by the device", []any{due, stalled}, []any{int64(tm.Never), true})

	l.room = 10
	l.serve(0)
	expect(t, "sent once there is room, with nothing saved up", len(l.sent), 2)
	check(t, l.SetRate(tm.AllPorts(), 0))
	l.serve(0)
	expect(t, "sent once the rate is lifted", len(l.sent), 3)
}

func TestCorrectChargesWhatEgressAdded(t *testing.T) {
	l := newLink(t, tm.Config{})
	check(t, l.SetPortRate(testPort, tm.Rate{PerSecond: 800, Bits: true}))
	l.offer(0, 0)
	l.port.Correct(50)
	l.serve(0)
	due, _ := l.Worker(0).Due()
	expect(t, "due", time.Duration(due), 1500*time.Millisecond)
}

func TestADeepQueueLeavesFramesForOthers(t *testing.T) {
	l := newLink(t, tm.Config{Queues: 2})
	l.SetCapacity(800)
	check(t, l.SetDepth(tm.AllPorts(), 1<<20))
	l.room = 0
	for range 20 {
		l.offer(times(50, 0)...)
	}
	l.offer(times(64, 1)...)
	expect(t, "held, refused", []int{l.Held(), l.noBuffer}, []int{700 + 64, 300})
}

func TestWorkersShareAQueueInOrder(t *testing.T) {
	const workers, each, batch = 4, 20_000, 8
	m := must(tm.New(tm.Config{Workers: workers, Queues: 2, Frames: workers * each}))(t)
	port := must(m.Open(1))(t)
	var mu sync.Mutex
	var sent []packet.Packet
	var dropped [workers]int
	send := func(b *tm.Batch, lanes lane.Mask) {
		mu.Lock()
		defer mu.Unlock()
		for _, i := range lane.Expand(lanes, new(lane.Buffer)) {
			sent = append(sent, b.Packets[i])
		}
	}
	var wg sync.WaitGroup
	for id := range workers {
		wg.Go(func() {
			w, random := m.Worker(id), rand.New(rand.NewPCG(1, uint64(id)))
			for next := 0; next < each || len(w.Serving()) > 0; {
				var b tm.Batch
				for _, p := range w.Serving() {
					w.Dequeue(p, &b, random.IntN(64), 0)
				}
				runtime.Gosched()
				send(&b, lane.First(b.N))
				w.Done()
				if next == each {
					continue
				}
				for i := range batch {
					b.Packets[i], b.Priority[i] = packet.Packet{Frame: uint32(id*each + next)}, uint64(next%2)
					next++
				}
				pass := w.Admit(port, &b, lane.First(batch), random.IntN(4*batch), 0)
				send(&b, pass)
				full, _ := w.Enqueue(port, &b, lane.First(batch)&^pass, 0)
				dropped[id] += bits.OnesCount64(full)
			}
		})
	}
	wg.Wait()
	var after [workers][2]uint32
	for _, p := range sent {
		flow := &after[p.Frame/each][p.Frame%2]
		if p.Frame < *flow {
			t.Fatalf("packet %d left after packet %d", p.Frame, *flow-1)
		}
		*flow = p.Frame + 1
	}
	expect(t, "sent and dropped", len(sent)+dropped[0]+dropped[1]+dropped[2]+dropped[3], workers*each)
	expect(t, "held, clear", []any{m.Held(), port.Clear()}, []any{0, true})
	if deepest := m.Status()[0].Queues[0].MaxDepth; deepest == 0 || deepest > tm.DefaultDepth {
		t.Fatalf("the queue reached %d packets", deepest)
	}
}

func TestQueueingAllocatesNothing(t *testing.T) {
	l := newLink(t, tm.Config{})
	check(t, l.SetPortRate(testPort, tm.Rate{PerSecond: 1000}))
	w, b := l.Worker(0), new(tm.Batch)
	allocations := testing.AllocsPerRun(100, func() {
		for i := range b.Packets {
			b.Packets[i].Frame = uint32(i)
		}
		w.Enqueue(l.port, b, ^w.Admit(l.port, b, lane.First(64), 64, l.now), l.now)
		l.now += int64(time.Second)
		b.Reset()
		w.Dequeue(w.Serving()[0], b, 64, l.now)
		w.Done()
	})
	expect(t, "allocations, dequeued", []int{int(allocations), b.N}, []int{0, 63})
}
