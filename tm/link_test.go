package tm_test

import (
	"math/bits"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/tm"
)

const testPort = 0xfffffffa

// link drives one port as the engine does, on a clock that only the test moves. A packet's frame is
// its serial number.
type link struct {
	*tm.TM
	port           *tm.Port
	now            int64
	room           int
	length         uint32
	offered        uint32
	sent           []departure
	full, noBuffer int
}

type departure struct {
	serial, priority, found, left int
	at, waited                    time.Duration
}

func newLink(t testing.TB, c tm.Config) *link {
	l := &link{room: 1 << 30, length: 100}
	c.Frames, c.Clock = 1<<17, func() int64 { return l.now }
	l.TM = must(tm.New(c))(t)
	l.port = must(l.Open(testPort))(t)
	return l
}

func must[T any](v T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		check(t, err)
		return v
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// offer gives the port one batch, with a packet of each of these priorities.
func (l *link) offer(priorities ...int) {
	var b tm.Batch
	for i, priority := range priorities {
		b.Packets[i], b.Priority[i] = packet.Packet{Frame: l.offered, Len: l.length}, uint64(priority)
		l.offered++
	}
	w, all := l.Worker(0), lane.First(len(priorities))
	pass := w.Admit(l.port, &b, all, l.room, l.now)
	for _, i := range lane.Expand(pass, new(lane.Buffer)) {
		l.sent = append(l.sent, departure{serial: int(b.Packets[i].Frame), priority: priorities[i], at: time.Duration(l.now)})
		l.room--
	}
	full, noBuffer := w.Enqueue(l.port, &b, all&^pass, l.now)
	l.full += bits.OnesCount64(full)
	l.noBuffer += bits.OnesCount64(noBuffer)
}

// serve sends all that is due after the clock has moved on by d.
func (l *link) serve(d time.Duration) {
	l.now += int64(d)
	w := l.Worker(0)
	for b := (tm.Batch{N: 1}); b.N > 0; {
		b.Reset()
		for _, p := range w.Serving() {
			w.Dequeue(p, &b, l.room, l.now)
		}
		for _, s := range b.Spans {
			for k, p := range b.Packets[s.From:s.To] {
				l.sent = append(l.sent, departure{
					int(p.Frame), s.Queue, int(s.Found) + k, int(s.Left) - k, time.Duration(l.now), time.Duration(l.now - s.Arrival),
				})
			}
		}
		l.room -= b.N
		w.Done()
	}
}

func (l *link) column(get func(departure) int) (values []int) {
	for _, d := range l.sent {
		values = append(values, get(d))
	}
	return values
}

func serial(d departure) int   { return d.serial }
func priority(d departure) int { return d.priority }
