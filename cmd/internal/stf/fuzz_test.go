package stf_test

import (
	"bytes"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/cmd/internal/stf"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/program/mutate"
)

// Whatever loads must compile or be refused, and whatever compiles must run packets and lose no frame.
func FuzzDamagedProgram(f *testing.F) {
	cases, err := stf.FindCases([]string{root + "examples", root + "testdata/probes", root + "testdata/psa"}, "")
	if err != nil {
		f.Fatal(err)
	}
	type seed struct{ program, script []byte }
	var seeds []seed
	for i, c := range cases {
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
		seeds = append(seeds, seed{text, opening(script)})
		f.Add(uint8(i), []byte{1, byte(11 * i), 0, byte(i), 1})
	}
	f.Fuzz(func(t *testing.T, choice uint8, edits []byte) {
		s := seeds[int(choice)%len(seeds)]
		p, err := program.Load(mutate.JSON(s.program, edits))
		if err != nil {
			return
		}
		sw, err := open(p)
		if err != nil {
			return
		}
		replay := stf.Replay{Batch: 8, Trace: choice >= 192, Out: io.Discard, Refused: func(int, error) {}}
		if err := replay.Run(sw, bytes.NewReader(s.script)); err != nil {
			t.Error(err)
		}
		if err := sw.Close(); err != nil {
			t.Error(err)
		}
		if n := sw.Totals(); n.Received+n.Copied != n.Sent+n.Dropped {
			t.Errorf("packets are not accounted for: %+v", n)
		}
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
