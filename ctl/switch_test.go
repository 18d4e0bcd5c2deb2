package ctl_test

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
)

func probe(name string) string   { return "../testdata/probes/" + name + ".json" }
func example(name string) string { return "../examples/" + name + "/" + name + ".json" }

// subject is a switch that forwards only what a test injects.
type subject struct {
	*ctl.Switch
	engine *engine.Switch
	t      testing.TB
}

func start(t testing.TB, program string) subject { return startWith(t, program, ctl.Config{}) }

func startWith(t testing.TB, program string, c ctl.Config) subject {
	t.Helper()
	return control(t, newEngine(t, program, engine.Config{Mode: engine.Synchronous}), c)
}

func newEngine(t testing.TB, program string, c engine.Config) *engine.Switch {
	t.Helper()
	c.Architectures, c.PriorityQueues = []engine.Architecture{v1model.New(v1model.Config{})}, 8
	sw, err := engine.New(c)
	must(t, err)
	t.Cleanup(func() { must(t, sw.Close()) })
	if program != "" {
		must(t, sw.Load([]byte(read(t, program))))
	}
	return sw
}

func control(t testing.TB, sw *engine.Switch, c ctl.Config) subject {
	s := subject{ctl.New(sw, c), sw, t}
	t.Cleanup(s.Close)
	return s
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

// run runs commands that must succeed, and returns their replies.
func (s subject) run(lines ...string) string {
	s.t.Helper()
	var replies strings.Builder
	must(s.t, s.RunScript("test", strings.NewReader(strings.Join(lines, "\n")), &replies))
	return replies.String()
}

// refusal runs a command that must fail, and returns its reply and its error together.
func (s subject) refusal(line string) string {
	s.t.Helper()
	reply, err := s.Run(line)
	if err == nil {
		s.t.Fatalf("%s was not refused: %s", line, reply)
	}
	return reply + err.Error()
}

// portOf returns the port by which the frame leaves, or -1 if it is dropped.
func (s subject) portOf(frame []byte) int {
	s.t.Helper()
	out, err := s.engine.Inject(engine.Frame{Port: 1, Data: frame})
	must(s.t, err)
	if len(out) == 0 {
		return -1
	}
	return int(out[0].Port)
}

// toStation returns an Ethernet frame from station 02:00:00:00:00:01 to another.
func toStation(n byte) []byte { return []byte{2, 0, 0, 0, 0, n, 2, 0, 0, 0, 0, 1, 0x88, 0xb5} }

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func memoryPorts(name string) (engine.Port, error) {
	if name == "missing" {
		return nil, errors.New("there is no interface missing")
	}
	return engine.NewMemoryPort(name), nil
}
