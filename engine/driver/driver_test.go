package driver_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/driver"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/examples"
)

// pipe is a driver whose far end is two channels. It refuses a frame with the error that its first byte
// indexes.
type pipe struct {
	driver.Events
	in, out chan []byte
	closed  bool
}

var refusals = []error{nil, driver.ErrFull, fmt.Errorf("wrapped: %w", driver.ErrTooLong), driver.ErrLinkDown, errors.New("other")}

func (p *pipe) Start(e driver.Events) error { p.Events = e; return nil }
func (p *pipe) Close() error                { p.closed = true; return nil }

func (p *pipe) Receive() ([]byte, bool) {
	select {
	case frame := <-p.in:
		return frame, true
	default:
		return nil, false
	}
}

func (p *pipe) Send(frame []byte) error {
	if frame[0] == 0 {
		p.out <- bytes.Clone(frame)
	}
	return refusals[frame[0]]
}

func wire(t *testing.T) (sw *engine.Switch, a, b *pipe) {
	a = &pipe{in: make(chan []byte, 16), out: make(chan []byte, 16)}
	b = &pipe{in: make(chan []byte, 16), out: make(chan []byte, 16)}
	sw, err := engine.New(engine.Config{
		Architectures: []engine.Architecture{v1model.New(v1model.Config{})}, Workers: 2,
		Ports: map[uint32]engine.Port{1: driver.NewPort("pipe", "a", a), 2: driver.NewPort("pipe", "b", b)},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := sw.Close(); err != nil || !a.closed || !b.closed {
			t.Errorf("closing: %v; drivers closed: %v, %v", err, a.closed, b.closed)
		}
	})
	json, _ := examples.Programs.ReadFile("wire/wire.json")
	if err := sw.Load(json); err != nil {
		t.Fatal(err)
	}
	return sw, a, b
}

func TestEveryFrameIsForwardedOrCountedUnderItsReason(t *testing.T) {
	sw, a, b := wire(t)
	time.Sleep(10 * time.Millisecond) // so that Arrived has a sleeping worker to wake
	for _, frame := range [][]byte{{1}, {2}, {3}, {4}, make([]byte, 1<<20), {0, 'h', 'i'}} {
		a.in <- frame
	}
	a.Arrived()
	select {
	case got := <-b.out:
		if string(got) != "\x00hi" {
			t.Errorf("port 2 sent %q", got)
		}
	case <-time.After(time.Minute):
		t.Fatal("nothing was forwarded")
	}
	sw.Synchronize()
	drops := sw.Totals().Drops
	maps.DeleteFunc(drops, func(_ string, n uint64) bool { return n == 0 })
	if want := map[string]uint64{"queue_full": 1, "too_long": 1, "link_down": 1, "tx_error": 1}; !maps.Equal(drops, want) {
		t.Errorf("drops are %v, want %v", drops, want)
	}
	if port := sw.Ports()[0]; port.Lost["too_long"] != 1 || port.Mode != "pipe" {
		t.Errorf("port 1 is %+v", port)
	}
}

func TestALinkChangeIsReportedOnce(t *testing.T) {
	sw, a, _ := wire(t)
	var events []engine.PortEvent
	defer sw.WatchPorts(func(e engine.PortEvent) { events = append(events, e) })()
	for _, up := range []bool{true, false, false} {
		a.LinkChanged(up)
	}
	if len(events) != 1 || events[0] != (engine.PortEvent{Port: 1, Kind: engine.PortDown}) || sw.Ports()[0].Up {
		t.Errorf("events are %v, and the port is %+v", events, sw.Ports()[0])
	}
}
