//go:build guest

package cmd_test

import (
	"bytes"
	"fmt"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

// sentByHosts returns how many frames the hosts have given their NICs.
func (s *nicSwitch) sentByHosts() (n uint64) {
	for _, nic := range s.nics {
		n += orPanic(s.hosts[nic].Link(lab.HostInterface)).Attrs().Statistics.TxPackets
	}
	return n
}

// losingNothing runs a change under a ping every millisecond and TCP.
func (s *nicSwitch) losingNothing(what string, change func()) {
	s.t.Helper()
	a, b := s.hosts[s.nics[0]], s.hosts[s.nics[1]]
	pulse, err := a.StartPulse(b.Addr(), time.Millisecond)
	must(s.t, err)
	done := make(chan struct{})
	var transfers sync.WaitGroup
	transfers.Go(func() {
		// Short transfers, because one long stream would fill the rings by itself and push pings out.
		for {
			select {
			case <-done:
				return
			case <-time.After(100 * time.Millisecond):
			}
			if _, err := a.TCP(guestPatience(s.t), b, b.Addr(), 64<<10); err != nil {
				s.t.Errorf("%s: %v", what, err)
				return
			}
		}
	})
	defer func() {
		close(done)
		transfers.Wait()
		result := pulse.Stop(time.Minute)
		s.t.Logf("%s: %+v", what, result)
		if result.Lost != 0 {
			s.t.Errorf("%s lost %d of %d pings", what, result.Lost, result.Sent)
		}
	}()
	pulse.Await(100, time.Minute)
	change()
	pulse.Await(100, time.Minute)
}

// takeOver replaces the switch's process.
func (s *nicSwitch) takeOver(flags string) {
	s.t.Helper()
	next, err := s.Start("exec bmx run --take-over " + flags)
	must(s.t, err)
	must(s.t, next.Await("ready"))
	old := s.Process
	s.Process = next
	_, err = old.Wait()
	must(s.t, err)
}

func upgradeSteps(all steps) {
	r := all.rig
	const entries = 1_000_000
	all.run("reload and take-over lose nothing", func(t *testing.T) {
		r.setQueues(t, "igb0=2", "vio0=2")
		s := r.run(t, "--workers 2", "igb0", "vio0")
		var commands bytes.Buffer
		for i := range entries {
			fmt.Fprintf(&commands, "table_add sources NoAction %d/48 =>\n", i)
		}
		must(t, r.WriteFile("/entries", commands.Bytes()))
		r.Must(t, "bmxctl --quiet < entries && rm entries && bmxctl counter_reset frames")
		const carrierChanges = "cat /sys/class/net/igb0/carrier_changes /sys/class/net/vio0/carrier_changes"
		changes, sent := r.Must(t, carrierChanges), s.sentByHosts()

		s.losingNothing("reload", func() { r.Must(t, "bmxctl reload bridge.json") })
		s.losingNothing("take-over", func() { s.takeOver("") })
		s.expectMode(zeroCopyMode)
		wantParts(t, r.Must(t, "bmxctl table_num_entries sources"), fmt.Sprint(entries))
		s.eventually(func(nicPort) string {
			counted, want := r.Must(t, "bmxctl counter_read frames 0"), fmt.Sprintf(" %d packets", s.sentByHosts()-sent)
			if !strings.Contains(counted, want) {
				return fmt.Sprintf("the hosts sent%s, and the program counted %s", want, counted)
			}
			return ""
		})
		r.Must(t, "bmxctl table_clear sources")
		s.losingNothing("take-over by one worker", func() { s.takeOver("--workers 1") })

		for _, step := range []string{"ports", "forwarding"} {
			_, err := r.Run(fmt.Sprintf("%s=1 %s=%s:%d exec bmx.test run --take-over", asBMX, signalAt, step, syscall.SIGKILL))
			wantParts(t, fmt.Sprint(err), "killed")
			s.awaitTraffic()
			s.expectLengths("igb0", "vio0", 1514, 7)
			s.expectLengths("vio0", "igb0", 1514, 7)
		}
		s.expectMode(zeroCopyMode)
		if now := r.Must(t, carrierChanges); now != changes {
			t.Errorf("the links had changed %q times, and now %q", changes, now)
		}
		s.stop()
	})
}
