package wire

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/measure"
	"github.com/bmx-switch/bmx/bench/internal/memport"
	"github.com/bmx-switch/bmx/bench/internal/report"
	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

const (
	// window is how many later packets may be sent before one that is still on its way is lost.
	window = 1 << 21
	// maxSamples bounds the latencies kept. Past it, every other one is let go.
	maxSamples = 1 << 16
	// maxBurst is how far the generator catches up after a pause. More would test the device's
	// buffers and not its rate.
	maxBurst = 4 * lane.Width
	// Silence for this long after the last packet ends a trial, and so does maxLinger in any case.
	silence   = 200 * time.Millisecond
	maxLinger = 10 * time.Second
	// A device that has sent nothing at all gets longer, since on a busy machine it may not have run yet.
	firstSilence = 3 * time.Second
)

// Tester sends on the first of its links and receives on the last, which may be the same one.
type Tester struct {
	*Links
	// CPUs, if not empty, is where trials run.
	CPUs []int

	source   memport.Ports
	batch    [lane.Width]packet.Packet
	epoch    time.Time
	sequence uint32          // of the next packet
	sentAt   []time.Duration // by sequence number; 0 once the packet is back
	refused  error
	lost     func(packet.Packet, drop.Reason)

	// These are of the current trial.
	counts    report.Trial
	first     uint32
	highest   uint32 // the latest packet that is back, counted from first
	back      uint64
	stride    uint64 // the latency of one packet in so many is kept; a power of two
	latencies []int64
	slowest   time.Duration
}

// NewTester owns the ports, also if it fails.
func NewTester(ports ...packet.Port) (*Tester, error) {
	links, err := Attach(ports...)
	if err != nil {
		return nil, err
	}
	t := &Tester{
		Links: links, source: memport.New([]uint32{0}), epoch: time.Now(),
		sentAt: make([]time.Duration, window), latencies: make([]int64, 0, maxSamples),
	}
	t.lost = func(p packet.Packet, why drop.Reason) {
		if why != drop.TxError && t.refused == nil { // a veth reports its peer's full ring that way
			t.refused = fmt.Errorf("%s cannot send a packet of %d bytes (%v); check that its link is up and its MTU is enough",
				ports[0].Info().Name, p.Len, why)
		}
	}
	return t, nil
}

// Load sets the packets that are sent, in a loop. Each has at least TagSize bytes.
func (t *Tester) Load(packets *traffic.List) { t.source.Load(traffic.Set{0: packets}) }

// Trial sends for that long at a rate in packets a second, or as fast as it can if that is 0.
func (t *Tester) Trial(ctx context.Context, rate float64, duration time.Duration) (report.Trial, error) {
	defer t.Pin()()
	t.Begin()
	t.counts.Asked = rate
	lostBefore, start, forgiven := t.lostInSink(), time.Now(), 0
	for elapsed := time.Duration(0); elapsed < duration && ctx.Err() == nil && t.refused == nil; elapsed = time.Since(start) {
		due := lane.Width
		if rate > 0 {
			due = int(rate*elapsed.Seconds()) + 1 - int(t.counts.Sent) - forgiven
			forgiven += max(0, due-maxBurst)
		}
		t.Send(due)
		t.Receive()
	}
	t.counts.Rate = report.Round(float64(t.counts.Sent) / time.Since(start).Seconds())
	for end, last := time.Now(), time.Now(); t.missing() > 0 && ctx.Err() == nil; {
		if before := t.back; t.Receive() > 0 && t.back > before {
			last = time.Now()
		} else if quiet := time.Since(last); quiet > firstSilence || quiet > silence && t.back > 0 || time.Since(end) > maxLinger {
			break
		}
	}
	t.counts.Lost, t.counts.LostInSink, t.counts.Latency = t.missing(), t.lostInSink()-lostBefore, t.latency()
	if t.refused != nil {
		return t.counts, t.refused
	}
	return t.counts, ctx.Err()
}

// Pin keeps the calling goroutine on the tester's CPUs until undo is called.
func (t *Tester) Pin() (undo func()) {
	runtime.LockOSThread()
	unpin := pin(t.CPUs)
	return func() {
		unpin()
		runtime.UnlockOSThread()
	}
}

// Begin forgets the packets sent so far.
func (t *Tester) Begin() {
	t.counts, t.first, t.highest, t.back = report.Trial{}, t.sequence, 0, 0
	t.stride, t.latencies, t.slowest = 1, t.latencies[:0], 0
}

func (t *Tester) missing() uint64 { return t.counts.Sent - t.back }

// Send sends up to n packets, in one batch, and returns how many.
func (t *Tester) Send(n int) int {
	t.Lock()
	defer t.Unlock()
	tx := t.Endpoints[0]
	defer tx.Service(t.Cache)
	n = min(n, len(t.batch), tx.Room(t.Cache))
	if n <= 0 {
		return 0
	}
	pkts := t.batch[:t.source[0].Next(t.Cache, t.batch[:n])]
	now := time.Since(t.epoch)
	for _, p := range pkts {
		stamp(p.Bytes(), t.sequence)
		t.sentAt[t.sequence%window] = now
		t.sequence++
	}
	t.counts.Sent += uint64(len(pkts))
	tx.Transmit(t.Cache, pkts, t.lost)
	return len(pkts)
}

// Receive takes in what has arrived, up to a few batches, and returns how many packets that was.
func (t *Tester) Receive() (total int) {
	t.Lock()
	defer t.Unlock()
	for i, e := range t.Endpoints {
		for range maxBurst / len(t.batch) {
			pkts := t.batch[:e.Receive(t.Cache, t.batch[:])]
			if len(pkts) > 0 && i == len(t.Endpoints)-1 {
				t.count(pkts)
			}
			t.Cache.FreeAll(pkts)
			total += len(pkts)
			if len(pkts) < len(t.batch) {
				break
			}
		}
		e.Service(t.Cache)
	}
	return total
}

func (t *Tester) count(pkts []packet.Packet) {
	now := time.Since(t.epoch)
	for _, p := range pkts {
		sequence, ok := sequenceOf(p.Bytes())
		if age := t.sequence - 1 - sequence; !ok || uint64(age) >= min(t.counts.Sent, window) {
			continue // another's, or of an earlier trial
		}
		sentAt := &t.sentAt[sequence%window]
		if *sentAt == 0 {
			t.counts.Duplicated++
			continue
		}
		if later := sequence - t.first - t.highest; int32(later) < 0 {
			t.counts.Reordered++
		} else {
			t.highest += later
		}
		t.sample(now - *sentAt)
		*sentAt = 0
		t.back++
	}
}

func (t *Tester) sample(latency time.Duration) {
	t.slowest = max(t.slowest, latency)
	if t.back&(t.stride-1) != 0 {
		return
	}
	if len(t.latencies) == maxSamples {
		for i := range maxSamples / 2 {
			t.latencies[i] = t.latencies[2*i]
		}
		t.latencies, t.stride = t.latencies[:maxSamples/2], 2*t.stride
	}
	t.latencies = append(t.latencies, int64(latency))
}

func (t *Tester) latency() report.Latency {
	slices.Sort(t.latencies)
	at := func(q float64) float64 { return float64(measure.Quantile(t.latencies, q)) / 1000 }
	return report.Latency{P50: at(0.5), P90: at(0.9), P99: at(0.99), P999: at(0.999), Max: float64(t.slowest) / 1000}
}

func (t *Tester) lostInSink() (total uint64) {
	for _, n := range t.ports[len(t.ports)-1].Info().Lost {
		total += n
	}
	return total
}

// Progress returns how many packets have been sent since Begin, and how many of them are not back.
func (t *Tester) Progress() (sent, missing uint64) { return t.counts.Sent, t.missing() }
