package ctl_test

import (
	"bytes"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/engine"
)

func (s subject) device() *device.Device { return (*device.Device)(s.Switch) }

func next[T any](t *testing.T, events <-chan T) T {
	t.Helper()
	select {
	case e := <-events:
		return e
	case <-time.After(time.Minute):
		t.Fatal("no event came")
		panic("unreachable")
	}
}

func TestSubscriberFollowsDigestsAcrossASwap(t *testing.T) {
	s := start(t, example("l2"))
	sub := s.device().Subscribe(device.Digests|device.Swaps, 16)
	learn := func() {
		p, err := s.device().Running()
		must(t, err)
		p.Digests[0].Learner().SetMaxSamples(1)
		s.portOf(toStation(2))
		if digest := next(t, sub.C).(device.Digest); !bytes.Equal(digest.Data, []byte{2, 0, 0, 0, 0, 1, 0, 1}) {
			t.Errorf("the digest is %x", digest.Data)
		}
	}
	learn()
	s.run("load_new_config_file "+example("l2"), "swap_configs")
	for _, want := range []device.SwapStatus{device.NewConfigLoaded, device.SwapRequested, device.SwapCompleted} {
		if got := next(t, sub.C); got != want {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	learn()
	sub.Close()
	if p, _ := s.device().Running(); p.Digests[0].Wanted() {
		t.Error("workers still build digests that nobody wants")
	}
}

func TestIdleEntryIsReportedByEveryOtherSweep(t *testing.T) {
	var now atomic.Int64
	s := control(t, newEngine(t, example("l2"), engine.Config{Mode: engine.Synchronous, Clock: now.Load}), ctl.Config{})
	s.device().SetSweepInterval(time.Hour)
	sub := s.device().Subscribe(device.IdleEntries, 16)
	s.run("table_add sources NoAction 02:00:00:00:00:01", "table_set_timeout sources 0 1000",
		"table_add sources NoAction 02:00:00:00:00:07", "table_set_timeout sources 1 1000")
	now.Store(int64(900 * time.Millisecond))
	s.portOf(toStation(2))
	now.Store(int64(1500 * time.Millisecond))
	for sweep, want := range []int{1, 1, 2} {
		s.device().Sweep()
		if len(sub.C) != want {
			t.Fatalf("%d events after sweep %d, want %d", len(sub.C), sweep, want)
		}
	}
	if idle := next(t, sub.C).(device.Idle); idle.Table.Spec.Name != "In.sources" || !slices.Equal(idle.Handles, []uint32{1}) {
		t.Errorf("idle: %s %v", idle.Table.Spec.Name, idle.Handles)
	}
	<-sub.C
	s.device().SetSweepInterval(time.Millisecond)
	next(t, sub.C)
}

func TestSlowSubscriberLosesOnlyItsOwnEvents(t *testing.T) {
	s := startWith(t, example("l2"), ctl.Config{OpenPort: memoryPorts})
	slow, keen := s.device().Subscribe(device.PortChanges, 1), s.device().Subscribe(device.PortChanges, 64)
	s.run("port_add a 1", "port_add b 2", "port_remove 1")
	s.Close()
	var events []device.Event
	for e := range keen.C {
		events = append(events, e)
	}
	if !slices.Contains(events, device.Event(device.PortStatus{Port: 1, Kind: engine.PortRemoved})) || keen.Lost() != 0 {
		t.Errorf("the keen subscriber got %v and lost %d", events, keen.Lost())
	}
	if want := uint64(len(events) - 1); slow.Lost() != want || s.device().LostEvents() != want {
		t.Errorf("lost %d, and %d in all, want %d", slow.Lost(), s.device().LostEvents(), want)
	}
}

func TestLoggedTracesAreLimitedInRate(t *testing.T) {
	frozen := func() int64 { return 0 }
	s := control(t, newEngine(t, example("l2"), engine.Config{Mode: engine.Synchronous, Clock: frozen}), ctl.Config{})
	s.run("table_add destinations forward 02:00:00:00:00:02 => 2")
	var log strings.Builder
	stop, err := s.LogTraces(&log)
	must(t, err)
	for range 300 {
		s.portOf(toStation(2))
	}
	stop()
	if n := strings.Count(log.String(), "=> sent: port 2"); n != 100 {
		t.Errorf("%d packets were logged in one second, want 100", n)
	}
}
