package tracetext_test

import (
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl/internal/tracetext"
	"github.com/bmx-switch/bmx/internal/trace"
)

func TestValuesReadAsCommandsTakeThem(t *testing.T) {
	for want, field := range map[string]trace.Field{
		"10.0.1.2":             {Name: "ipv4.dstAddr", Width: 32, Value: []byte{10, 0, 1, 2}},
		"256":                  {Name: "tcp.seq", Width: 32, Value: []byte{0, 0, 1, 0}},
		"02:00:00:00:00:01":    {Name: "ethernet.src", Width: 48, Value: []byte{2, 0, 0, 0, 0, 1}},
		"7":                    {Name: "ingress_global_timestamp", Width: 48, Value: []byte{0, 0, 0, 0, 0, 7}},
		"::1":                  {Name: "ipv6.dst", Width: 128, Value: append(make([]byte, 15), 1)},
		"0x0800":               {Name: "ether_type", Width: 16, Value: []byte{8, 0}},
		"0x010000000000000000": {Name: "wide", Width: 65, Value: []byte{1, 0, 0, 0, 0, 0, 0, 0, 0}},
	} {
		if got := tracetext.Value(field); got != want {
			t.Errorf("%s is %s, want %s", field.Name, got, want)
		}
	}
}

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
