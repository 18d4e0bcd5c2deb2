package doctor_test

import (
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/xdp/doctor"
)

func TestTheReportNamesEachProblemAndItsRemedy(t *testing.T) {
	l := lab.ForTest(t)
	for name, w := range map[string]lab.Wire{"good": {MTU: 9000, Queues: 2}, "shaped": {}, "down": {}} {
		if _, err := l.AddHost(lab.HostConfig{Port: name, Wire: w}); err != nil {
			t.Fatal(err)
		}
	}
	if l.Switch.Shape("shaped", 1e6) != nil || l.Switch.SetUp("down", false) != nil {
		t.Fatal("the interfaces could not be set up")
	}
	for _, test := range []struct {
		names, want, unwanted string
		fails                 bool
	}{
		{"good", "AF_XDP sockets open|good: driver veth, MTU 9000, queues: 2 receive|runs as af_packet", "shaped:", false},
		{"shaped", "shapes it (tbf)|runs as af_packet", "good:", false},
		{"down", "ip link set down up", "link is up", false},
		{"", "good:|shaped:|down:", "lo:", false},
		{"nosuch good", "good:|no such interface", "Nothing to change", true},
	} {
		var out strings.Builder
		err := l.Switch.Do(func() error { return doctor.Examine(&out, strings.Fields(test.names)...) })
		if (err != nil) != test.fails || strings.Contains(out.String(), test.unwanted) {
			t.Errorf("%q: the error is %v, and the report:\n%s", test.names, err, &out)
		}
		for want := range strings.SplitSeq(test.want, "|") {
			if !strings.Contains(out.String(), want) {
				t.Errorf("%q: the report lacks %q:\n%s", test.names, want, &out)
			}
		}
	}
}
