package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/jit"
)

func start(t *testing.T, externs []jit.Extern) (*engine.Switch, error) {
	t.Helper()
	program, err := os.ReadFile("dedup.json")
	if err != nil {
		t.Fatal(err)
	}
	architecture := v1model.New(v1model.Config{Externs: externs})
	sw, err := engine.New(engine.Config{Architectures: []engine.Architecture{architecture}, Mode: engine.Synchronous})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := sw.Close(); err != nil {
			t.Error(err)
		}
	})
	return sw, sw.Load(program)
}

func TestDuplicatesAreDroppedWithinABatchAndAcrossBatches(t *testing.T) {
	sw, err := start(t, externs)
	if err != nil {
		t.Fatal(err)
	}
	packet := func(source, sequence byte) engine.Frame {
		return engine.Frame{Port: 1, Data: []byte{0, source, 0, sequence, 0}}
	}
	for _, c := range []struct {
		batch []engine.Frame
		want  string
	}{
		{[]engine.Frame{packet(0xff, 1), packet(0xff, 1), packet(7, 1)}, "[{2 00ff000108} {2 0007000103}]"},
		{[]engine.Frame{packet(7, 1), packet(7, 2)}, "[{2 0007000203}]"},
	} {
		sent, err := sw.Inject(c.batch...)
		if got := fmt.Sprintf("%x", sent); err != nil || got != c.want {
			t.Errorf("got %s, %v; want %s", got, err, c.want)
		}
	}
}

func TestAnUnknownExternIsRefusedByName(t *testing.T) {
	for i, missing := range externs {
		_, err := start(t, []jit.Extern{externs[1-i]})
		if err == nil || !strings.Contains(err.Error(), missing.Name) || !strings.Contains(err.Error(), "docs/extending.md") {
			t.Errorf("without %s: %v", missing.Name, err)
		}
	}
}
