package craft_test

import (
	"bytes"
	"io"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/bench/internal/craft"
	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/bench/internal/workload"
	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/internal/program"
)

func start(t *testing.T, p *program.Model, commands []byte) *rig.Switch {
	t.Helper()
	sw, err := rig.Builder{
		Config: engine.Config{Architectures: []engine.Architecture{v1model.New(v1model.Config{})}},
		Load: func(sw *engine.Switch, name string, commands []byte) error {
			api := ctl.New(sw, ctl.Config{})
			defer api.Close()
			return api.RunScript(name, bytes.NewReader(commands), io.Discard)
		},
	}.InMemory(rig.Subject{Program: p, Commands: commands}, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = sw.Close() })
	return sw
}

func startWorkload(t *testing.T, spec workload.Spec) *rig.Switch {
	t.Helper()
	spec.Entries, spec.Packets = min(spec.Entries, 500), 2
	w, err := spec.Make()
	if err != nil {
		t.Fatal(err)
	}
	p, err := program.Load(w.Program)
	if err != nil {
		t.Fatal(err)
	}
	return start(t, p, w.Commands)
}

func packets(t *testing.T, sw *rig.Switch, o craft.Order) traffic.Set {
	t.Helper()
	set, err := craft.Packets(t.Context(), sw.Engine.Program().Instance(), o)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

// The switch is not asked here, so it is the walk alone that must get the packets through.
func TestPacketsHitTheEntriesUnaided(t *testing.T) {
	const flows, size = 200, 128
	tail := []byte("the end")
	for _, spec := range workload.All {
		sw := startWorkload(t, spec)
		set := packets(t, sw, craft.Order{Flows: flows, Size: size, Port: 1, Tail: tail, Forwards: func(uint32, []byte) bool { return true }})
		forwarded := 0
		for port, data := range set.All() {
			if len(data) != size || !bytes.HasSuffix(data, tail) {
				t.Fatalf("%s: made %x", spec.Name, data)
			}
			if len(sw.Probe(t.Context(), port, data)) == 1 {
				forwarded++
			}
		}
		// Some of acl's entries deny, and half of l2's lead back to port 1. The walk does not go back
		// when one of leaf's tables leads to a miss in a later one.
		least := map[string]int{"acl": flows * 3 / 4, "l2": flows / 3, "leaf": flows / 6}[spec.Example]
		if least == 0 {
			least = flows
		}
		if set.Len() != flows || forwarded < least {
			t.Errorf("%s: %d of %d packets were forwarded, want %d of %d", spec.Name, forwarded, set.Len(), least, flows)
		}
		if spec.Example == "vxlan" && len(set) != 2 {
			t.Errorf("vxlan: packets enter at %v, want both sides of the tunnel", set.Ports())
		}
	}
}

func TestPacketsAreOfTheKindThatTheCallerWants(t *testing.T) {
	sw := startWorkload(t, workload.Router)
	toPort3 := func(port uint32, data []byte) bool {
		out := sw.Probe(t.Context(), port, data)
		return len(out) == 1 && out[0].Port == 3
	}
	set := packets(t, sw, craft.Order{Flows: 100, Size: 20, Port: 7, OnlyPort: true, Forwards: toPort3})
	for port, data := range set.All() {
		if port != 7 || len(data) != 34 || !toPort3(port, data) {
			t.Fatalf("made %x at port %d, want the 34 bytes of two headers, from port 7 to port 3", data, port)
		}
	}
	if set.Len() != 100 {
		t.Errorf("made %d flows", set.Len())
	}
}

func TestEveryProbeProgramGetsPackets(t *testing.T) {
	paths, _ := filepath.Glob("../../../testdata/probes/*.json")
	if len(paths) == 0 {
		t.Fatal("no programs were found")
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".json"), func(t *testing.T) {
			p, err := program.LoadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			set := packets(t, start(t, p, nil), craft.Order{Flows: 4, Size: 64, Port: 1, Forwards: func(uint32, []byte) bool { return true }})
			if set.Len() != 4 {
				t.Errorf("made %d flows", set.Len())
			}
		})
	}
}
