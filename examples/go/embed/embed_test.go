// Package embed_test shows how to run a switch inside a Go test, with ports in memory and no privilege.
package embed_test

import (
	"context"
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/examples"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheRouterForwardsBetweenTwoHosts(t *testing.T) {
	left, right := engine.NewMemoryPort("left"), engine.NewMemoryPort("right")
	sw, err := engine.New(engine.Config{
		Architectures: []engine.Architecture{v1model.New(v1model.Config{})},
		Ports:         map[uint32]engine.Port{1: left, 2: right},
	})
	must(t, err)
	defer func() { must(t, sw.Close()) }()

	program, err := examples.Programs.ReadFile("router/router.json")
	must(t, err)
	must(t, sw.Load(program))

	control := ctl.New(sw, ctl.Config{})
	defer control.Close()
	must(t, control.RunScript("routes", strings.NewReader(`
		table_add routes via 10.0.2.0/24 => 2
		table_add next_hops forward 2 => 2 02:00:00:00:02:fe 02:00:00:00:00:02`), nil))

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	packet, err := hex.DecodeString("0200000001fe0200000000010800" + "4500001400000000401163d80a0001010a000201")
	must(t, err)
	must(t, left.Send(ctx, packet))
	got, err := right.Receive(ctx)
	must(t, err)

	// It has new addresses, a lower TTL and a new checksum.
	if want := "0200000000020200000002fe0800" + "45000014000000003f1164d80a0001010a000201"; hex.EncodeToString(got) != want {
		t.Errorf("got  %x\nwant %s", got, want)
	}
}
