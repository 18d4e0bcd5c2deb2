package main

import (
	"bytes"
	"encoding/hex"
	"os"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
)

const (
	ethernet = "020000000001020000000002"
	udp      = ethernet + "0800" + "450001f400000000401100000a0000020a000001" // its length says 500
	blocked  = ethernet + "0800" + "450001f40000000040060000c00002010a000001" // TCP from 192.0.2.1
	arp      = ethernet + "0806" + "0001"
)

// start returns the filter, with 192.0.2.0/24 blocked, and a function that runs a command.
func start(t *testing.T) (*engine.Switch, func(string) string) {
	t.Helper()
	program, err := os.ReadFile("filter.json")
	if err != nil {
		t.Fatal(err)
	}
	sw, err := engine.New(engine.Config{Architectures: []engine.Architecture{filter{}}, Mode: engine.Synchronous})
	if err != nil {
		t.Fatal(err)
	}
	if err := sw.Load(program); err != nil {
		t.Fatal(err)
	}
	control := ctl.New(sw, ctl.Config{})
	t.Cleanup(func() {
		control.Close()
		if err := sw.Close(); err != nil {
			t.Error(err)
		}
	})
	run := func(command string) string {
		reply, err := control.Run(command)
		if err != nil {
			t.Fatal(err)
		}
		return reply
	}
	run("table_add sources reject 192.0.2.0/24 =>")
	return sw, run
}

func inject(t *testing.T, sw *engine.Switch, port uint32, packet string) (data []byte, sent []engine.Frame) {
	t.Helper()
	data, _ = hex.DecodeString(packet)
	sent, err := sw.Inject(engine.Frame{Port: port, Data: data})
	if err != nil {
		t.Fatal(err)
	}
	return data, sent
}

func TestWhatIsAcceptedPassesUnchanged(t *testing.T) {
	for _, c := range []struct {
		name, packet string
		in, out      uint32
		dropped      string
	}{
		{name: "one way, although the control clears the TTL", packet: udp, in: 0, out: 1},
		{name: "the other way", packet: udp, in: 3, out: 2},
		{name: "no IPv4", packet: arp, in: 1, out: 0},
		{name: "the control rejects", packet: blocked, dropped: "ingress"},
		{name: "the parser rejects", packet: udp[:40], dropped: "parser"},
	} {
		t.Run(c.name, func(t *testing.T) {
			sw, _ := start(t)
			data, sent := inject(t, sw, c.in, c.packet)
			if c.dropped != "" {
				if drops := sw.Totals().Drops; len(sent) > 0 || drops[c.dropped] != 1 {
					t.Errorf("sent %x, dropped %v", sent, drops)
				}
			} else if len(sent) != 1 || sent[0].Port != c.out || !bytes.Equal(sent[0].Data, data) {
				t.Errorf("sent %x", sent)
			}
		})
	}
}

func TestCounterArray(t *testing.T) {
	sw, run := start(t)
	for _, packet := range []string{udp, udp, blocked, arp} {
		inject(t, sw, 0, packet)
	}
	for _, c := range []struct{ name, command, want string }{
		{"increment", "counter_read packets 17", "(2 bytes"},
		{"add", "counter_read lengths 17", "(1000 bytes"},
		{"a rejected packet is counted", "counter_read packets 6", "(1 bytes"},
		{"an invalid header reads as 0", "counter_read packets 0", "(1 bytes"},
	} {
		if got := run(c.command); !strings.Contains(got, c.want) {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}
