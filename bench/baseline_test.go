package bench_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bmx-switch/bmx/bench"
	"github.com/bmx-switch/bmx/bench/internal/baseline"
	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/bench/internal/workload"
	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/psa"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/program"
)

func newBench() *bench.Bench {
	return &bench.Bench{
		Engine: engine.Config{Architectures: []engine.Architecture{psa.New(), v1model.New(v1model.Config{})}},
		Load: func(sw *engine.Switch, name string, commands []byte) error {
			api := ctl.New(sw, ctl.Config{})
			defer api.Close()
			return api.RunScript(name, bytes.NewReader(commands), io.Discard)
		},
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func closeLater(t testing.TB, r *rig.Rig) *rig.Rig {
	t.Cleanup(func() {
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	})
	return r
}

func compiled(t testing.TB, w *workload.Workload) *rig.Rig {
	b := newBench()
	subject := rig.Subject{Program: must(program.Load(w.Program)), Name: w.Name, Commands: w.Commands}
	return closeLater(t, &must(rig.Builder{Config: b.Engine, Load: b.Load}.InMemory(subject, workload.Ports)).Rig)
}

func handWritten(t testing.TB, w *workload.Workload) *rig.Rig {
	return closeLater(t, must(rig.Baseline(w.Baseline(), workload.Ports)))
}

func small(spec workload.Spec) *workload.Workload {
	spec.Entries, spec.Packets = min(spec.Entries, 3000), 6000
	return must(spec.Make())
}

// damaged cuts, lengthens, changes and misdirects packets. Half of the changed ones get a right
// IPv4 checksum again, so that they go on past that check.
func damaged(packets traffic.Set) traffic.Set {
	rng, set := rand.New(rand.NewPCG(1, 2)), traffic.Set{}
	for port, data := range packets.All() {
		for range 4 {
			p, in := slices.Clone(data), port
			switch rng.IntN(8) {
			case 0:
				p = p[:rng.IntN(len(p))]
			case 1:
				for range rng.IntN([]int{40, 3000}[rng.IntN(20)/19]) {
					p = append(p, byte(rng.Uint32()))
				}
			case 2:
				in = uint32(1 + rng.IntN(3))
			default:
				p[rng.IntN(56)] = []byte{0, 1, 2, 6, 17, 0xff, byte(rng.Uint32())}[rng.IntN(7)]
				if p[12] == 8 && rng.IntN(2) == 0 {
					p[24], p[25] = 0, 0
					sum := ^hash.OnesSum(p[14:34])
					p[24], p[25] = byte(sum>>8), byte(sum)
				}
			}
			set.Add(in, p)
		}
	}
	return set
}

// sameOutput returns how many packets came out.
func sameOutput(t *testing.T, a, b *rig.Rig, packets traffic.Set) int {
	t.Helper()
	want, got := a.Output(packets), b.Output(packets)
	for i := range min(len(want), len(got)) {
		if want[i] != got[i] {
			t.Fatalf("the sorted outputs part at\ncompiled     %s\nhand-written %s", want[i], got[i])
		}
	}
	if len(want) != len(got) {
		t.Fatalf("the compiled program sent %d packets, and the hand-written one %d", len(want), len(got))
	}
	return len(want)
}

func TestBaselinesGiveThePacketsOfTheCompiledPrograms(t *testing.T) {
	for _, spec := range workload.All {
		w := small(spec)
		t.Run(spec.Name, func(t *testing.T) {
			sw, hand := compiled(t, w), handWritten(t, w)
			least := w.Packets
			if spec.Example == "acl" {
				least = w.Packets * 3 / 4 // a tenth of its rules deny
			}
			if n := sameOutput(t, sw, hand, w.Traffic); n < least {
				t.Errorf("%d of the workload's %d packets were forwarded", n, w.Packets)
			}
			if bad := damaged(w.Traffic); sameOutput(t, sw, hand, bad) < bad.Len()/4 {
				t.Error("too few damaged packets came through for the comparison to mean much")
			}
		})
	}
}

func TestSketchBaselineDropsTheSameHeavyHitters(t *testing.T) {
	w := small(workload.All[slices.IndexFunc(workload.All, func(s workload.Spec) bool { return s.Name == "sketch" })])
	w.Commands, w.Baseline = []byte("register_write limit 0 3\n"), func() baseline.Forwarder { return baseline.NewSketch(3) }
	packets := traffic.Set{1: damaged(w.Traffic)[1]} // one port, since the order of arrival counts
	if n := sameOutput(t, compiled(t, w), handWritten(t, w), packets); n < 1000 || n > packets.Len()-1000 {
		t.Errorf("%d of %d packets passed, so the limit was hardly tested", n, packets.Len())
	}
}

func TestWorkloadsForwardWithoutAllocating(t *testing.T) {
	for _, spec := range workload.All {
		w := small(spec)
		r := compiled(t, w)
		if n := len(r.Output(w.Traffic)); n < w.Packets/2 {
			t.Errorf("%s forwards only %d of %d packets", spec.Name, n, w.Packets)
		}
		if allocs := testing.AllocsPerRun(10, func() { r.Forward(1000) }); allocs != 0 {
			t.Errorf("%s allocates %v times in 1,000 packets", spec.Name, allocs)
		}
	}
}

func TestWorkloadsAreTheSameEveryTime(t *testing.T) {
	for _, spec := range workload.All {
		if a, b := small(spec), small(spec); !bytes.Equal(a.Commands, b.Commands) || !bytes.Equal(a.Traffic[1].Data, b.Traffic[1].Data) {
			t.Errorf("%s differs from itself", spec.Name)
		}
	}
}
