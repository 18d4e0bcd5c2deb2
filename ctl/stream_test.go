package ctl_test

import (
	"encoding/json"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl/internal/command"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
)

func (s subject) runAs(format ctlwire.Format, out io.Writer, line string) {
	s.t.Helper()
	session := command.NewSession(s.device(), out)
	session.Format = format
	if refusal := session.Execute(1, line); refusal != nil {
		s.t.Fatal(refusal)
	}
	must(s.t, session.Flush())
}

type byteCounter int

func (c *byteCounter) Write(p []byte) (int, error) {
	*c += byteCounter(len(p))
	return len(p), nil
}

// What a reply allocates in all bounds what it can add to the heap.
func TestLongRepliesAllocateLittle(t *testing.T) {
	nat, metered := start(t, "../testdata/stateful/nat_counted.json"), start(t, "../testdata/stateful/metered.json")
	for n := range 30_000 {
		nat.run(fmt.Sprintf("table_add flows rewrite_src %d 2 6 3 4 => 1 %d 5", n, n), fmt.Sprintf("counter_write hits %d 1 64", n))
	}
	for line, s := range map[string]subject{"table_dump flows": nat, "counter_dump hits": nat, "register_read bytes": metered} {
		for _, format := range []ctlwire.Format{ctlwire.Text, ctlwire.JSON} {
			var before, after runtime.MemStats
			var size byteCounter
			runtime.ReadMemStats(&before)
			s.runAs(format, &size, line)
			runtime.ReadMemStats(&after)
			if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 2<<20 || size < 900_000 {
				t.Errorf("%s in format %q allocated %d bytes for a reply of %d", line, format, allocated, size)
			}
		}
	}
}

func TestReadAndResetReturnsWhatItClears(t *testing.T) {
	s := start(t, probe("state"))
	fill := func() { s.run("register_write wides 1 0x10000000000000001", "counter_write seen 3 2 128") }
	for _, c := range []struct{ line, text, json, after string }{
		{"register_read_reset wides", "wides= 0, 18446744073709551617, 0,", `"result":{"values":[0,18446744073709551617,0,`, "wides= 0, 0, 0,"},
		{"counter_read_reset seen", "seen[3]= (128 bytes, 2 packets)\n", `"counts":[{"index":3,"bytes":128,"packets":2}]`, ""},
	} {
		for format, want := range map[ctlwire.Format]string{ctlwire.Text: c.text, ctlwire.JSON: c.json, ctlwire.Quiet: ""} {
			fill()
			var reply strings.Builder
			s.runAs(format, &reply, c.line)
			contains(t, reply.String(), want)
			if format == ctlwire.JSON && !json.Valid([]byte(reply.String())) {
				t.Errorf("%s gave %s", c.line, &reply)
			}
			if got := s.run(c.line); !strings.HasPrefix(got, c.after) || c.after == "" && got != "" {
				t.Errorf("after %s in format %q, it gives %q", c.line, format, got)
			}
		}
	}
}

// The replies are those of the first release.
func TestJSONDumpsKeepTheirForm(t *testing.T) {
	s := start(t, probe("tables"))
	s.run(strings.Split(strings.TrimSpace(read(t, "testdata/dump.commands")), "\n")...)
	for want := range strings.Lines(read(t, "testdata/dump.replies")) {
		var line string
		line, want, _ = strings.Cut(want, "\t")
		var got strings.Builder
		s.runAs(ctlwire.JSON, &got, line)
		if got.String() != want {
			t.Errorf("%s\ngot  %swant %s", line, &got, want)
		}
	}
}

func TestAddsThatAreReadAheadGiveTheSameReplies(t *testing.T) {
	var script strings.Builder
	for n := range 400 {
		fmt.Fprintf(&script, "table_add routes via 10.0.%d.0/24 => %d\n", n%250, n) // the last are duplicates
		script.WriteString(map[int]string{
			40: "table_add routes via 10.0.0.300/8 => 1\n", 90: "table_add next_hops forward 1 => 2 3 4\n", 91: "\n",
			130: "table_add routes\n", 170: "table_delete routes 7\n",
		}[n])
	}
	for _, format := range []ctlwire.Format{ctlwire.Text, ctlwire.JSON} {
		var replies [2]strings.Builder
		for ahead := range replies {
			session, inRuns := command.NewSession(start(t, example("router")).device(), &replies[ahead]), 0
			session.Format = format
			for number, lines := 1, script.String()+"table_dump routes\n"; lines != ""; {
				ran := 0
				if ahead == 1 {
					ran, lines = session.ExecuteAdds(number, lines, "> ")
				}
				number, inRuns = number+ran, inRuns+ran
				if ran == 0 {
					var line string
					line, lines, _ = strings.Cut(lines, "\n")
					_ = session.Execute(number, line) // a refusal shows in the entries that the test compares
					session.Print("> ")
					number++
				}
			}
			must(t, session.Flush())
			if inRuns < 240*ahead {
				t.Errorf("only %d lines were read ahead", inRuns)
			}
		}
		if replies[0].String() != replies[1].String() {
			t.Errorf("in format %q, line by line:\n%s\nread ahead:\n%s", format, &replies[0], &replies[1])
		}
	}
}
