package bpf_test

import (
	"testing"
	"time"

	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/internal/lab"
)

func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

func TestTheProgramCountsWhatNoSocketTakesAndGoesWhenClosed(t *testing.T) {
	for name, c := range map[string]bpf.Config{
		"native":  {Queues: 1},
		"generic": {Queues: 1, Generic: true, RestoreTags: true},
		"tags":    {Queues: 1, MultiBuffer: true, RestoreTags: true},
	} {
		t.Run(name, func(t *testing.T) {
			l := lab.ForTest(t)
			host := must(l.AddHost(lab.HostConfig{Port: "p"}))(t)
			program := func() uint32 { return must(l.Switch.Link("p"))(t).Attrs().Xdp.ProgId }
			attach := func() (r *bpf.Redirect, err error) {
				index := must(l.Switch.Link("p"))(t).Attrs().Index
				err = l.Switch.Do(func() error { r, err = bpf.Attach(index, c); return err })
				return r, err
			}
			r := must(attach())(t)
			if !must(bpf.IsRedirect(program()))(t) {
				t.Error("the program is not recognised")
			}
			if r.RestoresTags() && name != "tags" {
				t.Error("the program claims to restore tags")
			}
			if _, err := attach(); err == nil {
				t.Error("a second program replaced the first")
			}

			raw := must(host.Raw(lab.HostInterface))(t)
			defer raw.Close()
			if err := raw.Send(make([]byte, 60)); err != nil {
				t.Fatal(err)
			}
			for deadline := time.Now().Add(time.Minute); must(r.Missed())(t) != 1; <-time.After(time.Millisecond) {
				if time.Now().After(deadline) {
					t.Fatal("the packet was not counted")
				}
			}
			if err := r.Close(); err != nil || program() != 0 {
				t.Errorf("after Close: %v, and program %d is attached", err, program())
			}
		})
	}
}
