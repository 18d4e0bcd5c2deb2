package engine_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/jit"
)

func section(sections []jit.Section, prefix string) jit.Section {
	i := slices.IndexFunc(sections, func(s jit.Section) bool { return strings.HasPrefix(s.Name, prefix) })
	if i < 0 {
		return jit.Section{}
	}
	return sections[i]
}

func TestAProfileSeesHashesAndRegistersApartFromTheirAction(t *testing.T) {
	for _, backend := range []jit.Backend{"", jit.Closures} {
		r := newRig(t, engine.Config{Mode: engine.Synchronous, Backend: backend, Profile: true}, "sketch")
		frames := make([]engine.Frame, 256)
		for i := range frames {
			frames[i] = engine.Frame{Port: 1, Data: udp(i, 0)}
		}
		for _, name := range []string{"parser", "hash crc32", "register In.row1"} {
			await(t, "a sample in "+name, func() bool {
				r.inject(frames...)
				return section(r.Program().Profile(), name).Nanoseconds > 0
			})
		}
		expect(t, "the register's line", section(r.Program().Profile(), "register In.row1").Source, "sketch.p4:33")
	}
}

func TestAProfileOfARunningProgramChangesNoPacket(t *testing.T) {
	r := newRig(t, engine.Config{Mode: engine.Synchronous}, "sketch")
	packet := engine.Frame{Port: 1, Data: udp(1, 2)}
	want := r.inject(packet)
	expect(t, "packets forwarded", len(want), 1)
	stop := must(r.Program().StartProfile())(t)
	expect(t, "during the profile", r.inject(packet), want)
	expect(t, "a row of the engine's", section(stop(), "(ports: sending").Name, "(ports: sending)")
	expect(t, "after the profile", r.inject(packet), want)
}

func TestWideArithmeticIsChargedToItsActionAndNotToTheTable(t *testing.T) {
	r := newRig(t, engine.Config{Mode: engine.Synchronous}, "")
	check(t, r.Load(must(os.ReadFile("../testdata/probes/tables.json"))(t)))
	wide := slices.DeleteFunc(must(r.Program().StartProfile())(t)(), func(s jit.Section) bool {
		return !strings.Contains(s.Cause, "arithmetic on 128 bits")
	})
	if len(wide) == 0 || !strings.HasPrefix(wide[0].Name, "action ") || !strings.HasPrefix(wide[0].Source, "tables.p4:") {
		t.Errorf("the sections with wide arithmetic are %+v", wide)
	}
}
