package ctl_test

import (
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/engine"
)

func TestProfileSaysHowATableIsSearched(t *testing.T) {
	s := start(t, example("acl"))
	_, err := s.Run("table_add rules permit 0&&&0 10.0.0.0&&&0xff000000 0&&&0 0->65535 0->1000 => 1")
	must(t, err)
	frames := make([]engine.Frame, 64)
	for i := range frames {
		frames[i] = engine.Frame{Port: 1, Data: append([]byte{12: 8, 14: 0x45, 30: 10}, make([]byte, 40)...)}
	}
	done, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			select {
			case <-done:
				return
			default:
				_, _ = s.engine.Inject(frames...)
			}
		}
	}()
	defer func() {
		close(done)
		<-stopped
	}()
	var reply string
	for range 200 { // until the sampler has seen the worker in the lookup
		reply, err = s.Run("profile 0.1")
		must(t, err)
		if strings.Contains(reply, "1 entry, ") && strings.Contains(reply, "acl.p4:") {
			return
		}
	}
	t.Errorf("the profile does not explain the table:\n%s", reply)
}

func TestProfileRefusesWhatIsNotATime(t *testing.T) {
	s := start(t, example("acl"))
	for _, word := range []string{"0", "-1", "NaN", "inf", "3601", "soon"} {
		if _, err := s.Run("profile " + word); err == nil || !strings.Contains(err.Error(), "number of seconds") {
			t.Errorf("profile %s: %v", word, err)
		}
	}
	if reply, err := s.Run("profile 0.01"); err != nil || !strings.Contains(reply, "too little traffic") {
		t.Errorf("with no traffic: %q, %v", reply, err)
	}
}
