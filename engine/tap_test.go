package engine_test

import (
	"errors"
	"io"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/trace"
	"github.com/bmx-switch/bmx/tm"
)

func TestCaptureSeesBothDirections(t *testing.T) {
	r, ctx := newRig(t, stepped, "wire", 1, 2), deadline(t)
	c, other := must(r.Capture(1))(t), must(r.Capture(1))(t)
	r.offer(1, 1, 1)
	other.Close()
	r.offer(2, 2, 1)
	check(t, r.RemovePort(1))
	for c, want := range map[*engine.Capture][]engine.Captured{
		c:     {{Data: udp(0, 1)}, {Out: true, Data: udp(0, 2)}},
		other: {{Data: udp(0, 1)}},
	} {
		var got []engine.Captured
		frame, err := c.Next(ctx)
		for ; err == nil; frame, err = c.Next(ctx) {
			got = append(got, engine.Captured{Out: frame.Out, Data: frame.Data})
		}
		expect(t, "frames", got, want)
		expect(t, "the end", err, io.EOF)
	}
	_, err := r.Capture(1)
	expect(t, "no port", errors.Is(err, engine.ErrNoPort), true)
}

func TestAFullCaptureCountsItsLosses(t *testing.T) {
	r, ctx := newRig(t, stepped, "wire", 1), deadline(t)
	c, kept := must(r.Capture(1))(t), 0
	for range 3 { // so that the ring wraps
		for serial := range 100 {
			check(t, r.ports[1].Send(ctx, append(udp(0, serial), make([]byte, 60_000)...)))
		}
		r.advance(0)
		for serial := 0; c.Buffered(); serial, kept = serial+1, kept+1 {
			expect(t, "serial", serialOf(must(c.Next(ctx))(t).Data), serial)
		}
	}
	if lost := int(c.Lost()); lost == 0 || kept+lost != 300 {
		t.Fatalf("kept %d and lost %d of 300", kept, lost)
	}
}

func fates(t *engine.Trace) (list []string) {
	for _, e := range t.Events {
		if e.Kind == trace.Fate {
			list = append(list, e.Name+" "+e.Result)
		}
	}
	return list
}

func TestEachCopyIsTracedToItsFate(t *testing.T) {
	r := newRig(t, stepped, "l2", 1, 2, 3)
	r.group(1, 1, 2, 3, 4)
	check(t, r.TM().SetRate(tm.OnePort(3), 1))
	r.offer(1, 0, 1)
	var got [][]string
	must(r.Trace(engine.Tracer{Deliver: func(t *engine.Trace) {
		if t.Packet == 1 && t.Port == 1 && serialOf(t.Data) == 9 && len(t.Events) > 5 {
			got = append(got, fates(t))
		}
	}}))(t)
	r.offer(1, 9, 1)
	r.advance(time.Second)
	expect(t, "traces", len(got), 4)
	expect(t, "fates", got[1:], [][]string{{"sent port 2"}, {"dropped no_port"}, {"queued port 3, queue 0", "sent port 3"}})
}

func TestATracerGetsOnlyWhatItPicksAndChangesNoOrder(t *testing.T) {
	r := newRig(t, stepped, "qos", 1, 2)
	var traced []int
	stop := must(r.Trace(engine.Tracer{
		Match:     func(_ uint32, frame []byte) bool { return serialOf(frame)%10 == 3 },
		PerSecond: 4,
		Deliver:   func(t *engine.Trace) { traced = append(traced, serialOf(t.Data)) },
	}))(t)
	r.offer(1, 0, 64)
	r.advance(time.Second / 4)
	r.offer(1, 64, 64)
	stop()
	r.advance(time.Second)
	r.offer(1, 128, 64)
	expect(t, "traced", traced, []int{3, 13, 23, 33, 73})
	expect(t, "order", r.output(2), span(0, 192))
}
