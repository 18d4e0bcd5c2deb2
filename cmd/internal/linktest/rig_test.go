package linktest

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/examples"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/port/porttest"
	"github.com/bmx-switch/bmx/xdp"
)

var check, eventually, patience = porttest.Check, porttest.Eventually, porttest.Patience

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func example(path string) []byte { return must(examples.Programs.ReadFile(path)) }

// start runs a program on ports 1, 2 and so on. When the test ends, every frame must be home.
func start(t *testing.T, program []byte, commands string, ports ...engine.Port) (sw *engine.Switch, run func(commands string)) {
	t.Helper()
	config := engine.Config{Architectures: []engine.Architecture{v1model.New(v1model.Config{})}, Ports: map[uint32]engine.Port{}}
	for i, p := range ports {
		config.Ports[uint32(i+1)] = p
	}
	sw = must(engine.New(config))
	check(t, sw.Load(program))
	api := ctl.New(sw, ctl.Config{})
	t.Cleanup(func() {
		api.Close()
		check(t, sw.Close())
	})
	run = func(commands string) { check(t, api.RunScript("commands", strings.NewReader(commands), io.Discard)) }
	run(commands)
	return sw, run
}

func startRouter(t *testing.T, ports ...engine.Port) *engine.Switch {
	t.Helper()
	sw, _ := start(t, example("router/router.json"), string(example("router/commands.txt")), ports...)
	return sw
}

func openInterface(t *testing.T, l *lab.Lab, name string, o xdp.Options) (p *xdp.Port) {
	t.Helper()
	check(t, l.Switch.Do(func() (err error) { p, err = xdp.Open(name, o); return err }))
	return p
}

func openRaw(t *testing.T, open func(iface string) (*lab.Raw, error), iface string) *lab.Raw {
	raw := must(open(iface))
	t.Cleanup(func() { _ = raw.Close() })
	return raw
}

func unzip(path string) []byte {
	return must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile(path)))))))
}
