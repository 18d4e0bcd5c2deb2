//go:build guest

package cmd_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/guest"
	"github.com/bmx-switch/bmx/internal/lab"
)

const (
	zeroCopyMode = "af_xdp native zero-copy"
	copyMode     = "af_xdp native copy"
	genericMode  = "af_xdp generic copy"
)

// nicRig is a guest that has bmx, and a host behind each of its NICs. The hosts are in one subnet.
type nicRig struct {
	*guest.Guest
	hosts map[string]*lab.Host // by NIC
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func guestPatience(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func bootNICs(t *testing.T, kernel guest.Kernel, nics ...guest.NIC) *nicRig {
	l := lab.ForTest(t)
	r := &nicRig{hosts: map[string]*lab.Host{}}
	for i, nic := range nics {
		n := byte(i + 1)
		config := lab.HostConfig{
			Port: nic.Name, MAC: net.HardwareAddr{2, 0, 0, 0, 0, n},
			Addresses: []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, 0, n}), 24)},
		}
		var err error
		r.hosts[nic.Name], nics[i], err = guest.NewHost(l, config, nic)
		must(t, err)
	}
	r.Guest = guest.Boot(t, l, guest.Config{
		Kernel: kernel, NICs: nics, Programs: guest.Switch,
		Files: map[string]string{"bridge.json": "testdata/nic/bridge.json", "bin/bmx.test": orPanic(os.Executable())},
	})
	// With static neighbours the hosts send nothing but what a test asks for.
	for _, h := range r.hosts {
		must(t, h.Configure())
		for _, other := range r.hosts {
			must(t, h.AddNeighbour(other.Addr(), other.MAC))
		}
	}
	return r
}

// nicSwitch is a bmx in the guest. Its ports are numbered from 1.
type nicSwitch struct {
	*nicRig
	*guest.Process
	t    *testing.T
	nics []string
	// before is, by NIC, what its host had received when the switch started.
	before map[string]uint64
}

// run starts a bridge between the NICs, which clones to the last one, and waits until it forwards.
func (r *nicRig) run(t *testing.T, flags string, nics ...string) *nicSwitch {
	t.Helper()
	s := &nicSwitch{nicRig: r, t: t, nics: nics, before: map[string]uint64{}}
	var commands, ports string
	for i, nic := range nics {
		flags += fmt.Sprintf(" -i %d@%s", i+1, nic)
		ports += fmt.Sprint(" ", i+1)
		commands += fmt.Sprintf("table_add destinations forward %s => %d\n", r.hosts[nic].MAC, i+1)
		s.before[nic] = s.hostReceived(nic)
	}
	commands += fmt.Sprintf("mc_mgrp_create 1\nmc_node_create 0%s\nmc_node_associate 1 0\nmirroring_add 1 %d\n", ports, len(nics))
	must(t, r.WriteFile("/commands", []byte(commands)))
	var err error
	s.Process, err = r.Start("exec bmx run bridge.json --commands commands " + flags)
	must(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			drops, _ := r.Run("bmxctl ports; bmxctl drops")
			t.Logf("bmx said:\n%s\n%s", s.Output(), drops)
			for _, nic := range nics {
				t.Logf("the host on %s received %d", nic, s.hostReceived(nic)-s.before[nic])
			}
		}
		if s.Signal(syscall.SIGTERM) == nil {
			_, _ = s.Wait() // only a test that cares calls stop
		}
	})
	must(t, s.Await("ready"))
	s.awaitTraffic()
	return s
}

func (s *nicSwitch) awaitTraffic() {
	s.t.Helper()
	for _, nic := range s.nics[1:] {
		_, err := s.hosts[s.nics[0]].Ping(guestPatience(s.t), s.hosts[nic].Addr(), 56)
		must(s.t, err)
	}
}

// stop ends the switch with SIGTERM, and fails unless every frame came home.
func (s *nicSwitch) stop() {
	s.t.Helper()
	must(s.t, s.Signal(syscall.SIGTERM))
	_, err := s.Wait()
	must(s.t, err)
}

type nicPort struct {
	Name, Mode string
	Up         bool
	TxPackets  uint64 `json:"tx_packets"`
}

func (s *nicSwitch) ports() []nicPort {
	s.t.Helper()
	var reply struct{ Result []nicPort }
	must(s.t, json.Unmarshal([]byte(s.Must(s.t, "bmxctl --json ports")), &reply))
	return reply.Result
}

// eventually waits until check, which says what is wrong with a port, has nothing to say of any.
func (s *nicSwitch) eventually(check func(nicPort) string) {
	s.t.Helper()
	for ctx := guestPatience(s.t); ; time.Sleep(200 * time.Millisecond) {
		ports, wrong := s.ports(), ""
		for _, p := range ports {
			wrong += check(p)
		}
		if wrong == "" && len(ports) > 0 {
			return
		}
		if ctx.Err() != nil {
			s.t.Fatalf("of %d ports: %s", len(ports), wrong)
		}
	}
}

// expectMode waits until the NICs, or all if none is named, are up in that mode.
func (s *nicSwitch) expectMode(mode string, nics ...string) {
	s.t.Helper()
	s.eventually(func(p nicPort) string {
		if p.Mode == mode && p.Up || len(nics) > 0 && !slices.Contains(nics, p.Name) {
			return ""
		}
		return fmt.Sprintf("%s is %s and up=%v, not %s. ", p.Name, p.Mode, p.Up, mode)
	})
}

func (s *nicSwitch) expectLog(parts ...string) {
	s.t.Helper()
	for _, part := range parts {
		must(s.t, s.Await(part))
	}
}

func (s *nicSwitch) hostReceived(nic string) uint64 {
	link, err := s.hosts[nic].Link(lab.HostInterface)
	must(s.t, err)
	return link.Attrs().Statistics.RxPackets
}

// expectSentWasReceived holds the switch's counts against the hosts'.
func (s *nicSwitch) expectSentWasReceived() {
	s.t.Helper()
	s.eventually(func(p nicPort) string {
		received := s.hostReceived(p.Name) - s.before[p.Name]
		if received == p.TxPackets && received > 0 {
			return ""
		}
		return fmt.Sprintf("%s sent %d and its host received %d. ", p.Name, p.TxPackets, received)
	})
}

func (r *nicRig) raw(t *testing.T, nic string) *lab.Raw {
	raw, err := r.hosts[nic].Raw(lab.HostInterface)
	must(t, err)
	t.Cleanup(func() { _ = raw.Close() })
	return raw
}

const plainType, clonedType = 0xb5, 0xb6 // the low bytes of two experimental EtherTypes

func nicFrame(to net.HardwareAddr, etherType byte, length int) []byte {
	frame := make([]byte, length)
	for i := range frame {
		frame[i] = byte(length + i*7 + i>>8)
	}
	copy(frame, slices.Concat(to, []byte{2, 0, 0, 0, byte(length >> 8), byte(length), 0x88, etherType}))
	return frame
}

// expectFrames sends the frames from one host, a few at a time, and expects each once at every other
// that is named. A frame that is too short for a wire may come padded with zeros.
func (s *nicSwitch) expectFrames(frames [][]byte, from string, to ...string) {
	s.t.Helper()
	sender := s.raw(s.t, from)
	var receivers []*lab.Raw
	for _, nic := range to {
		receivers = append(receivers, s.raw(s.t, nic))
	}
	for window := range slices.Chunk(frames, 32) {
		for _, frame := range window {
			must(s.t, sender.Send(frame))
		}
		for i, receiver := range receivers {
			for missing := slices.Clone(window); len(missing) > 0; {
				got, err := receiver.Receive(guestPatience(s.t))
				if err != nil {
					s.t.Fatalf("%s to %s: a frame of %d bytes did not arrive", from, to[i], len(missing[0]))
				}
				if got[12] == 0x08 { // the end of an earlier TCP connection
					continue
				}
				at := slices.IndexFunc(missing, func(sent []byte) bool {
					padding, starts := bytes.CutPrefix(got, sent)
					return starts && len(got) <= max(60, len(sent)) && len(bytes.Trim(padding, "\x00")) == 0
				})
				if at < 0 {
					s.t.Fatalf("%s to %s: got %d bytes %.64x while waiting for %d", from, to[i], len(got), got, len(missing[0]))
				}
				missing = slices.Delete(missing, at, at+1)
			}
		}
	}
}

// expectLengths sends every step-th length up to the longest.
func (s *nicSwitch) expectLengths(from, to string, longest, step int) {
	s.t.Helper()
	var frames [][]byte
	for length := longest; length >= 14; length -= step {
		frames = append(frames, nicFrame(s.hosts[to].MAC, plainType, length))
	}
	slices.Reverse(frames)
	s.expectFrames(frames, from, to)
}

// expectTraffic goes round the NICs with every length, TCP and several flows, and floods and clones.
func (s *nicSwitch) expectTraffic() {
	s.t.Helper()
	last := s.nics[len(s.nics)-1]
	for i, from := range s.nics {
		to := s.nics[(i+1)%len(s.nics)]
		s.expectLengths(from, to, 1514, 1)
		var flooded, cloned [][]byte
		for _, length := range []int{14, 60, 1024, 1025, 1514} {
			flooded = append(flooded, nicFrame(net.HardwareAddr{255, 255, 255, 255, 255, 255}, plainType, length))
			cloned = append(cloned, nicFrame(s.hosts[to].MAC, clonedType, length))
		}
		s.expectFrames(flooded, from, slices.Delete(slices.Clone(s.nics), i, i+1)...)
		if from != last && to != last {
			s.expectFrames(cloned, from, to, last)
		}
		s.expectFlows(from, to, 16)
	}
}

// expectFlows sends TCP, and so many flows of UDP that each queue gets some.
func (s *nicSwitch) expectFlows(from, to string, flows int) {
	s.t.Helper()
	a, b := s.hosts[from], s.hosts[to]
	_, err := a.TCP(guestPatience(s.t), b, b.Addr(), 1<<20)
	must(s.t, err)
	for range flows {
		must(s.t, a.UDP(guestPatience(s.t), b, b.Addr(), 1400))
	}
}

// joinByCable carries frames between two NICs until the test ends.
func (r *nicRig) joinByCable(t *testing.T, a, b string) {
	var relays sync.WaitGroup
	ends := []*lab.Raw{r.raw(t, a), r.raw(t, b)}
	t.Cleanup(relays.Wait)
	for i := range ends {
		relays.Go(func() {
			for t.Context().Err() == nil {
				if frame, err := ends[i].Receive(t.Context()); err == nil {
					_ = ends[1-i].Send(frame) // the doctor reports what is lost
				}
			}
		})
	}
}

// setQueues takes pairs such as "igb0=4".
func (r *nicRig) setQueues(t *testing.T, pairs ...string) {
	t.Helper()
	script := "set -e\n"
	for _, pair := range pairs {
		script += "ethtool -L " + strings.Replace(pair, "=", " combined ", 1) + "\n"
	}
	r.Must(t, script)
}
