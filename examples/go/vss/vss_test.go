package main

import (
	"encoding/hex"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
)

// packet is IPv4 to 10.0.0.1. The router checks the checksum with clear, update and get, and makes the
// new one with remove too.
func packet(ttl byte, checksum uint16) string {
	return fmt.Sprintf("0200000000010200000000020800"+"4500001400000000%02x11%04x0a0000020a000001"+"beef", ttl, checksum)
}

func TestPortRulesAndChecksum16(t *testing.T) {
	arriving, forwarded, forwardedTwice := packet(64, 0x66d7), packet(63, 0x67d7), packet(62, 0x68d7)
	for _, c := range []struct {
		name    string
		routes  map[int]int // from an input port to an output port
		in      uint32
		packet  string
		want    string
		dropped string
	}{
		{"a real port", map[int]int{0: 7}, 0, arriving, "7 " + forwarded, ""},
		{"the CPU gets the packet as it arrived", map[int]int{1: cpuPort}, 1, arriving, "14 " + arriving, ""},
		{"the CPU can send", map[int]int{cpuPort: 2}, cpuPort, arriving, "2 " + forwarded, ""},
		{"recirculation", map[int]int{1: recirculatePort, recirculatePort: 3}, 1, arriving, "3 " + forwardedTwice, ""},
		{"recirculation for ever", map[int]int{1: recirculatePort, recirculatePort: recirculatePort}, 1, arriving, "", "loop_limit"},
		{"the drop port", map[int]int{1: dropPort}, 1, arriving, "", "ingress"},
		{"an illegal output port", map[int]int{1: realPorts}, 1, arriving, "", "illegal_port"},
		{"an illegal input port", map[int]int{recirculatePort: 1}, recirculatePort, arriving, "", "illegal_port"},
		{"a wrong checksum is a parser error", map[int]int{1: 2}, 1, packet(64, 0x66d8), "", "ingress"},
		{"a short packet is a parser error", map[int]int{1: 2}, 1, arriving[:40], "", "ingress"},
	} {
		t.Run(c.name, func(t *testing.T) {
			sw, err := start(t, strings.NewReplacer())
			if err != nil {
				t.Fatal(err)
			}
			control := ctl.New(sw, ctl.Config{})
			defer control.Close()
			for from, to := range c.routes {
				if _, err := control.Run(fmt.Sprintf("table_add routes forward %d 10.0.0.0/8 => %d", from, to)); err != nil {
					t.Fatal(err)
				}
			}
			data, _ := hex.DecodeString(c.packet)
			sent, err := sw.Inject(engine.Frame{Port: c.in, Data: data})
			if err != nil {
				t.Fatal(err)
			}
			got := ""
			for _, frame := range sent {
				got += fmt.Sprintf("%d %x", frame.Port, frame.Data)
			}
			if got != c.want {
				t.Errorf("got  %s\nwant %s", got, c.want)
			}
			if drops := sw.Totals().Drops; c.dropped != "" && drops[c.dropped] != 1 {
				t.Errorf("want one drop for %s, got %v", c.dropped, drops)
			}
		})
	}
}

func TestAProgramThatDoesNotFitIsRefused(t *testing.T) {
	for _, c := range []struct{ from, to, want string }{
		{`"inputPort", 4`, `"inputPort", 9`, "have 4 bits"},
		{"_Checksum16_remove", "_Checksum16_reverse", `no method "reverse"`},
		{`"pipe"`, `"map"`, `"pipe"`},
	} {
		if _, err := start(t, strings.NewReplacer(c.from, c.to)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s: %v", c.to, err)
		}
	}
}

func start(t *testing.T, edit *strings.Replacer) (*engine.Switch, error) {
	t.Helper()
	program, err := os.ReadFile("router.json")
	if err != nil {
		t.Fatal(err)
	}
	sw, err := engine.New(engine.Config{Architectures: []engine.Architecture{vss{}}, Mode: engine.Synchronous})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := sw.Close(); err != nil {
			t.Error(err)
		}
	})
	return sw, sw.Load([]byte(edit.Replace(string(program))))
}
