package cmd_test

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

// sketchSite is the sketch example between two hosts, of which the first pings the second.
type sketchSite struct {
	*site
	h1, h2 *lab.Host
	args   []string
}

func newSketchSite(t *testing.T, kind string) *sketchSite {
	l := lab.ForTest(t)
	s := &sketchSite{site: newSite(t), args: []string{sketchJSON, "-i", "1@" + kind + ":p1", "-i", "2@" + kind + ":p2"}}
	s.in = l.Switch
	host := func(n byte) *lab.Host {
		h := orPanic(l.AddHost(lab.HostConfig{
			Port: fmt.Sprint("p", n), MAC: net.HardwareAddr{2, 0, 0, 0, 0, n},
			Addresses: []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, 0, n}), 24)},
		}))
		if err := h.AddNeighbour(netip.AddrFrom4([4]byte{10, 0, 0, n ^ 3}), net.HardwareAddr{2, 0, 0, 0, 0, n ^ 3}); err != nil {
			t.Fatal(err)
		}
		return h
	}
	s.h1, s.h2 = host(1), host(2)
	return s
}

func (s *sketchSite) pulse() *lab.Pulse {
	p := orPanic(s.h1.StartPulse(s.h2.Addr(), time.Millisecond))
	s.flows(p)
	return p
}

func (s *sketchSite) flows(p *lab.Pulse) {
	s.t.Helper()
	if !p.Await(20, time.Minute) {
		s.t.Fatal("no ping is answered")
	}
}

// counted returns the sum of a row of the sketch, which is the number of packets that it has seen.
func (s *sketchSite) counted(row string) (sum int) {
	_, cells, _ := strings.Cut(s.run("register_read "+row), "=")
	for cell := range strings.SplitSeq(cells, ",") {
		sum += orPanic(strconv.Atoi(strings.TrimSpace(cell)))
	}
	return sum
}

func (s *sketchSite) program() uint32 { return orPanic(s.in.Link("p1")).Attrs().Xdp.ProgId }

var handedKinds = []string{"af_xdp", "af_packet"}

func TestReloadsAndTakeOversLoseNoPacketAndNoCount(t *testing.T) {
	for _, kind := range handedKinds {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			s := newSketchSite(t, kind)
			current := s.start(s.args...)
			attached, pulse := s.program(), s.pulse()
			for range 2 {
				s.run("reload " + sketchJSON)
				s.flows(pulse)
				current = s.replace(current, s.args...)
				s.flows(pulse)
			}
			result := pulse.Stop(10 * time.Second)
			if result.Lost != 0 || s.program() != attached {
				t.Errorf("pings: %+v; the XDP program was %d and is %d", result, attached, s.program())
			}
			for _, row := range []string{"row0", "row1", "row2"} {
				if got := s.counted(row); got != 2*result.Sent {
					t.Errorf("%s counts %d packets, of %d", row, got, 2*result.Sent)
				}
			}
			current.stop(syscall.SIGTERM)
			if link := orPanic(s.in.Link("p1")).Attrs(); link.Promisc != 0 || link.Xdp.Attached {
				t.Errorf("the last switch left promiscuity %d and XDP program %d", link.Promisc, link.Xdp.ProgId)
			}
		})
	}
}

func TestTheOldSwitchOutlivesASuccessorThatIsKilledAtAnyStep(t *testing.T) {
	for _, kind := range handedKinds {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			s := newSketchSite(t, kind)
			old := s.start(s.args...)
			s.run("counter_write dropped 0 5 500\nmc_mgrp_create 4242")
			end := func(step string, signal syscall.Signal) {
				successor := s.command(append(s.args, "--take-over")...)
				successor.Env = append(successor.Env, fmt.Sprintf("%s=%s:%d", signalAt, step, signal))
				s.fail(successor)
				wantParts(t, s.run("counter_read dropped 0\nmc_dump"), "(500 bytes, 5 packets)", "4242")
			}

			// Until the old switch has paused, not even a packet or a count is at stake.
			pulse := s.pulse()
			for _, step := range []string{"greeted", "offered", "ports", "state"} {
				end(step, syscall.SIGKILL)
				s.flows(pulse)
			}
			result := pulse.Stop(10 * time.Second)
			if got := s.counted("row0"); result.Lost != 0 || got != 2*result.Sent {
				t.Errorf("pings: %+v; the sketch counts %d packets", result, got)
			}

			pulse = s.pulse()
			for _, step := range []string{"suspended", "forwarding", "counted"} {
				end(step, syscall.SIGKILL)
				s.flows(pulse)
			}
			end("forwarding", syscall.SIGSTOP) // the old switch has to end it
			s.flows(pulse)
			last := s.replace(old, s.args...)
			s.flows(pulse)
			pulse.Stop(0)
			last.stop(syscall.SIGTERM)
		})
	}
}

func TestPortsComeBackFromTheStateFile(t *testing.T) {
	s := newSketchSite(t, "auto")
	first := s.start(sketchJSON, "-i", "1@p1", "--state-file", "state")
	s.run("port_add af_packet:p2 2")
	first.stop(syscall.SIGTERM)
	second := s.start("--no-p4", "--state-file", "state")
	s.pulse().Stop(0)
	second.stop(syscall.SIGTERM)

	if err := s.in.Delete("p2"); err != nil {
		t.Fatal(err)
	}
	wantParts(t, s.fail(s.command("--no-p4", "--state-file", "state")), "2@af_packet:p2", "--allow-loss")
}

func TestPacketsThatWaitForARateLeaveBeforeATakeOver(t *testing.T) {
	s := newSketchSite(t, "auto")
	old := s.start(s.args...)
	s.run("set_queue_rate 1 2")
	const packets = 20
	to := netip.AddrPortFrom(s.h2.Addr(), 7000)
	receiver, sender := orPanic(s.h2.ListenUDP(to)), orPanic(s.h1.DialUDP(to))
	defer receiver.Close()
	defer sender.Close()
	for range packets {
		orPanic(sender.Write([]byte("waits")))
	}
	for s.counted("row0") < packets {
		time.Sleep(time.Millisecond)
	}
	queues := s.run("queues 2")
	next := s.replace(old, s.args...)
	_ = receiver.SetReadDeadline(time.Now().Add(10 * time.Second))
	for n := range packets {
		if _, err := receiver.Read(make([]byte, 16)); err != nil {
			t.Fatalf("%d of %d packets arrived, of these queues:\n%s", n, packets, queues)
		}
	}
	s.run("serialize_state state")
	wantParts(t, string(orPanic(os.ReadFile(s.path("state")))), `"rate":1}`)
	next.stop(syscall.SIGTERM)
}
