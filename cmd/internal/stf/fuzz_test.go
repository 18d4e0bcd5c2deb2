package stf_test

import (
	"bytes"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/cmd/internal/stf"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/program/mutate"
)

// seed is a program, with the opening of a script for it.
type seed struct{ program, script []byte }

func seeds(f *testing.F) (list []seed) {
	cases, err := stf.FindCases([]string{root + "examples", root + "testdata/probes", root + "testdata/psa", root + "testdata/forms"}, "")
	if err != nil {
		f.Fatal(err)
	}
	for _, c := range cases {
		path, err := c.FindProgram()
		if err != nil {
			f.Fatal(err)
		}
		text, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		script, err := os.ReadFile(c.Script)
		if err != nil {
			f.Fatal(err)
		}
		list = append(list, seed{text, opening(script)})
	}
	return list
}

// replayAll runs a script, closes the switch, checks that no packet is lost, and returns the results.
func replayAll(t *testing.T, sw *engine.Switch, script []byte, trace bool) string {
	var out strings.Builder
	replay := stf.Replay{Batch: 8, Trace: trace, Out: &out, Refused: func(int, error) {}}
	if err := errors.Join(replay.Run(sw, bytes.NewReader(script)), sw.Close()); err != nil {
		t.Error(err)
	}
	if n := sw.Totals(); n.Received+n.Copied != n.Sent+n.Dropped {
		t.Errorf("packets are not accounted for: %+v", n)
	}
	return out.String()
}

// Whatever loads must compile or be refused, and whatever compiles must run packets and lose no frame.
func FuzzDamagedProgram(f *testing.F) {
	seeds := seeds(f)
	for i := range seeds {
		f.Add(uint8(i), []byte{1, byte(11 * i), 0, byte(i), 1})
	}
	f.Fuzz(func(t *testing.T, choice uint8, edits []byte) {
		s := seeds[int(choice)%len(seeds)]
		p, err := program.Load(mutate.JSON(s.program, edits))
		if err != nil {
			return
		}
		for _, backend := range backends() {
			if sw, err := (setting{backend: backend}).open(p); err == nil {
				replayAll(t, sw, s.script, choice >= 192)
			}
		}
	})
}

// Any packet gives the same results on each back end with every pass as on closures with none.
// Each packet of the script is followed
// by a copy with some bits flipped and its length changed.
func FuzzPackets(f *testing.F) {
	seeds := seeds(f)
	for i := range seeds {
		f.Add(uint8(i), append(make([]byte, i%40), byte(i+1)), int8(i%9-6))
	}
	f.Fuzz(func(t *testing.T, choice uint8, flips []byte, growth int8) {
		s := seeds[int(choice)%len(seeds)]
		p, err := program.Load(s.program)
		if err != nil {
			t.Fatal(err)
		}
		var script []byte
		for line := range strings.Lines(string(s.script)) {
			script = append(script, line...)
			if words := strings.Fields(line); len(words) > 2 && words[0] == "packet" {
				data, _ := hex.DecodeString(strings.Join(words[2:], ""))
				damaged := make([]byte, max(len(data)+int(growth), 1))
				copy(damaged, data)
				subtle.XORBytes(damaged, damaged, flips)
				script = fmt.Appendf(script, "\npacket %s %x\n", words[1], damaged)
			}
		}
		agree(t, p, script)
	})
}

// opening returns a case's first few commands and packets.
func opening(script []byte) []byte {
	var commands, packets []string
	for line := range strings.Lines(string(script)) {
		if strings.HasPrefix(line, "packet") {
			packets = append(packets, line)
		} else if !strings.HasPrefix(line, "expect") && !strings.HasPrefix(line, "#") {
			commands = append(commands, line)
		}
	}
	return []byte(strings.Join(slices.Concat(commands[:min(len(commands), 40)], packets[:min(len(packets), 16)]), "\n"))
}

// The script's own statements are for this package to read; commands have their own target in ctl.
func FuzzScript(f *testing.F) {
	f.Add("ternary_mix 7 c:0x*2 g:0b1*0 b:0x1/3 f:6 note4(v:1) = A", "1 00*f $", "exact_hits($A) bytes >= 0x1")
	f.Add("ranges 1 b:3->9 g:4 I.note5( v : 1 )", "1 00", "ternary_hits(0)")
	test := stf.Test{Open: opener(f, tables)}
	f.Fuzz(func(t *testing.T, entry, packet, counter string) {
		if strings.ContainsAny(entry+packet+counter, "\r\n") {
			return
		}
		script := "add " + entry + "\nsetdefault " + entry + "\npacket " + packet + "\nexpect " + packet + "\ncheck_counter " + counter
		if _, err := test.Run([]byte(script)); err != nil {
			t.Error(err)
		}
	})
}

// agree holds each back end against the reference.
func agree(t *testing.T, p *program.Model, script []byte) {
	results := func(s setting) string {
		s.clock = func() int64 { return 1e9 } // programs may put the time in packets
		sw, err := s.open(p)
		if err != nil {
			t.Fatal(err)
		}
		return replayAll(t, sw, script, false)
	}
	want := results(reference)
	for _, backend := range backends() {
		if got := results(setting{backend: backend}); got != want {
			t.Errorf("on %s with every pass:\n%s\non closures with none:\n%s", backend, got, want)
		}
	}
}
