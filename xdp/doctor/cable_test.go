package doctor_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/port/porttest"
	"github.com/bmx-switch/bmx/xdp"
	"github.com/bmx-switch/bmx/xdp/doctor"
)

func testCable(t *testing.T, l *lab.Lab, o xdp.Options) (report string, err error) {
	var out strings.Builder
	err = l.Switch.Do(func() error { return doctor.Cable(t.Context(), &out, "a", "b", o) })
	return out.String(), err
}

func TestASoundCablePassesInEveryMode(t *testing.T) {
	for mode, o := range map[string]xdp.Options{"af_packet": {}, "af_xdp native copy": {IO: xdp.AFXDP}, "af_xdp generic copy": {Generic: true}} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			l := lab.ForTest(t)
			porttest.Check(t, lab.Connect(lab.End{Namespace: l.Switch, Name: "a"}, lab.End{Namespace: l.Switch, Name: "b"}, lab.Wire{MTU: 4000, Queues: 2}))
			report, err := testCable(t, l, o)
			passed := ": ok, every length from 14 to 4014 bytes, sent on 2 queue(s)"
			if o.IO == xdp.AFXDP { // otherwise a veth does not keep its queues apart
				passed += " and received on 2 of 2"
			}
			if err != nil || strings.Count(report, mode) != 2 || strings.Count(report, passed) != 2 {
				t.Errorf("%v\n%s", err, report)
			}
		})
	}
}

func TestAFaultyCableFailsAtItsFirstBadLength(t *testing.T) {
	for fault, spoil := range map[string]func(frame []byte) [][]byte{
		"it arrived with 1024 bytes":  func(f []byte) [][]byte { return [][]byte{f[:1024], append(make([]byte, 14), f[1024:]...)} },
		"it arrived with other bytes": func(f []byte) [][]byte { f[len(f)-1]++; return [][]byte{f} },
		"it did not arrive":           func([]byte) [][]byte { return nil },
	} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			l := lab.ForTest(t)
			var ends [2]*lab.Raw
			for i, name := range []string{"a", "b"} {
				h, err := l.AddHost(lab.HostConfig{Port: name})
				porttest.Check(t, err)
				ends[i], err = h.Raw(lab.HostInterface)
				porttest.Check(t, err)
			}
			var relays sync.WaitGroup
			t.Cleanup(relays.Wait)
			for i := range ends {
				relays.Go(func() {
					defer ends[i].Close()
					for {
						frame, err := ends[i].Receive(t.Context())
						if err != nil {
							return
						}
						frames := [][]byte{frame}
						if i == 1 && len(frame) > 1024 {
							frames = spoil(frame)
						}
						for _, f := range frames {
							_ = ends[1-i].Send(f) // the doctor reports what is lost
						}
					}
				})
			}
			report, err := testCable(t, l, xdp.Options{})
			want := "b to a: the first length that fails is 1025 bytes, sent on queue 0: " + fault
			if fmt.Sprint(err) != want || !strings.Contains(report, "a to b: ok") {
				t.Errorf("%v\n%s", err, report)
			}
		})
	}
}
