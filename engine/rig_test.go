package engine_test

import (
	"context"
	"encoding/binary"
	"reflect"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/examples"
	"github.com/bmx-switch/bmx/jit"
	"github.com/bmx-switch/bmx/tm"
)

// sketched is an architecture written for one test. It takes any program, and runs none of it.
type sketched func(b *engine.Builder)

func (sketched) Name() string                    { return "sketched" }
func (sketched) Recognizes(jit.Program) bool     { return true }
func (s sketched) Build(b *engine.Builder) error { s(b); return nil }

// rig is a switch with memory ports, and a clock that only the test moves.
type rig struct {
	*engine.Switch
	t     *testing.T
	ports map[uint32]*engine.MemoryPort
	clock atomic.Int64
}

// newRig starts a switch on an example program. When the test ends, it checks that every packet is
// accounted for, and Close checks that every frame is home.
func newRig(t *testing.T, c engine.Config, example string, ports ...uint32) *rig {
	t.Helper()
	r := &rig{t: t, ports: map[uint32]*engine.MemoryPort{}}
	if c.Architectures == nil {
		c.Architectures = []engine.Architecture{v1model.New(v1model.Config{})}
	}
	if c.Mode != engine.Background {
		c.Clock = r.clock.Load
	}
	c.Ports = map[uint32]engine.Port{}
	for _, number := range ports {
		r.ports[number] = engine.NewMemoryPort("memory")
		c.Ports[number] = r.ports[number]
	}
	r.Switch = must(engine.New(c))(t)
	t.Cleanup(func() {
		check(t, r.Close())
		if n := r.Totals(); n.Received+n.Copied != n.Sent+n.Dropped {
			t.Errorf("packets are unaccounted for: %+v", n)
		}
	})
	if example != "" {
		check(t, r.Load(exampleJSON(t, example)))
	}
	return r
}

func newSketchedRig(t *testing.T, c engine.Config, build sketched, ports ...uint32) *rig {
	t.Helper()
	c.Architectures = []engine.Architecture{build}
	return newRig(t, c, "wire", ports...)
}

func exampleJSON(t testing.TB, name string) []byte {
	return must(examples.Programs.ReadFile(name + "/" + name + ".json"))(t)
}

// offer sends packets with serial numbers from first up into a port of a Stepped switch.
func (r *rig) offer(port uint32, first, n int) {
	for serial := first; serial < first+n; serial++ {
		for !r.ports[port].TrySend(udp(0, serial)) {
			r.Step(0)
		}
	}
	r.advance(0)
}

func (r *rig) advance(d time.Duration) {
	for r.clock.Add(int64(d)); r.Step(0); {
	}
}

// output empties a port of a Stepped switch, and returns the serial numbers.
func (r *rig) output(port uint32) (serials []int) {
	for {
		r.Step(0)
		frame, ok := r.ports[port].TryReceive()
		if !ok {
			return serials
		}
		serials = append(serials, serialOf(frame))
	}
}

func (r *rig) inject(frames ...engine.Frame) []engine.Frame { return must(r.Inject(frames...))(r.t) }

func (r *rig) expectDrops(want map[string]uint64) {
	r.t.Helper()
	got := map[string]uint64{}
	for reason, n := range r.Totals().Drops {
		if n > 0 {
			got[reason] = n
		}
	}
	expect(r.t, "drops", got, want)
}

func (r *rig) group(id uint32, ports ...uint32) {
	var replicas []tm.Replica
	for _, port := range ports {
		replicas = append(replicas, tm.Replica{Port: port, RID: uint16(id)})
	}
	check(r.t, r.TM().SetGroup(id, replicas))
}

// Where udp puts things.
const (
	flowAt   = 34
	serialAt = 42
)

// udp returns a frame of one flow, with a serial number as its payload.
func udp(flow, serial int) []byte {
	frame := make([]byte, 60)
	copy(frame[12:], []byte{8, 0, 0x45, 2, 0, 46, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 1, 1, 10, 0, 2, 1})
	binary.BigEndian.PutUint16(frame[flowAt:], uint16(flow))
	binary.BigEndian.PutUint32(frame[serialAt:], uint32(serial))
	return frame
}

func serialOf(frame []byte) int { return int(binary.BigEndian.Uint32(frame[serialAt:])) }

func span[T int | uint32](first, n T) (list []T) {
	for i := T(0); i < n; i++ {
		list = append(list, first+i)
	}
	return list
}

func deadline(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for ctx := deadline(t); !done(); runtime.Gosched() {
		if ctx.Err() != nil {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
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

func expect[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}
