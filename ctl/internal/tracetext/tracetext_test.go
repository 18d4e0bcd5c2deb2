package tracetext_test

import (
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl/internal/tracetext"
	"github.com/bmx-switch/bmx/internal/trace"
)

func TestArchitecturesAssignmentsShareALine(t *testing.T) {
	set := func(statement, field string) trace.Event {
		return trace.Event{Kind: trace.Set, Name: statement, Fields: []trace.Field{{Name: field, Width: 9, Value: []byte{0, 1}}}}
	}
	var text strings.Builder
	err := tracetext.Write(&text, []trace.Event{set("", "standard_metadata.a"), set("", "b"), set("c = 1", "c")})
	if want := "    set a=1 b=1\n        c = 1  -> c=1\n"; text.String() != want || err != nil {
		t.Errorf("got %q, %v", &text, err)
	}
}

func TestNamesStayOnTheirLine(t *testing.T) {
	got := tracetext.Line(trace.Event{Kind: trace.Table, Name: "a\n\x1b[2Jb", Result: "miss", Source: "x.p4:3"})
	if want := `    table a\n\x1b[2Jb: miss  (x.p4:3)`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
