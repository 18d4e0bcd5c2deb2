package wire_test

import (
	"errors"
	"math"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/memport"
	"github.com/bmx-switch/bmx/bench/internal/report"
	"github.com/bmx-switch/bmx/bench/internal/wire"
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/packet"
)

func TestSearchFindsTheRateAndItsLimit(t *testing.T) {
	for _, c := range []struct {
		name                    string
		line, generator, device float64
		tolerated, want         float64
		inSink                  bool
		limit                   report.Limit
	}{
		{name: "a device slower than the line", line: 14.88e6, generator: 2e7, device: 3e6, want: 3e6, limit: report.ByDevice},
		{name: "a very slow device", line: 14.88e6, generator: 2e7, device: 5e3, want: 5e3, limit: report.ByDevice},
		{name: "a device that fills the line", line: 1.488e6, generator: 2e7, device: 3e6, want: 1.488e6, limit: report.ByLine},
		{name: "a slow generator", line: 14.88e6, generator: 1e6, device: 3e6, want: 1e6, limit: report.ByGenerator},
		{name: "an unknown line", generator: 1e6, device: 3e6, want: 1e6, limit: report.ByGenerator},
		{name: "tolerated loss", generator: 9e6, device: 3e6, tolerated: 0.25, want: 4e6, limit: report.ByDevice},
		{name: "a slow sink", generator: 9e6, device: 3e6, inSink: true, want: 3e6, limit: report.BySink},
	} {
		s, err := wire.Search(c.line, c.tolerated, func(rate float64) (report.Trial, error) {
			if rate == 0 || rate > c.generator {
				rate = c.generator
			}
			trial := report.Trial{Rate: rate, Sent: uint64(rate), Lost: uint64(max(0, rate-c.device))}
			if c.inSink {
				trial.LostInSink = trial.Lost
			}
			return trial, nil
		})
		if err != nil || s.Best == nil || math.Abs(s.Best.Rate/c.want-1) > 0.02 || s.Limit != c.limit {
			t.Errorf("%s: got %+v limited by the %s (%v), want %v limited by the %s", c.name, s.Best, s.Limit, err, c.want, c.limit)
		}
	}
}

func TestSearchNamesNoRateWhenAllLose(t *testing.T) {
	losing := func(lost uint64) (report.Search, error) {
		return wire.Search(1e6, 0, func(rate float64) (report.Trial, error) { return report.Trial{Rate: rate, Sent: 100, Lost: lost}, nil })
	}
	if s, err := losing(1); s.Best != nil || err != nil {
		t.Errorf("a lossy device gave %+v, %v", s.Best, err)
	}
	if _, err := losing(100); !errors.Is(err, wire.ErrSilent) {
		t.Errorf("a silent device gave %v", err)
	}
}

// cable is a port that gets back what a device makes of each packet that it sends.
type cable struct {
	memport.Port
	device func(n int, data []byte) [][]byte
	sent   int
	back   [][]byte
}

func (c *cable) Attach(packet.Attachment) ([]packet.Endpoint, error) {
	return []packet.Endpoint{c}, nil
}

func (c *cable) Transmit(cache *packet.Cache, pkts []packet.Packet, _ func(packet.Packet, drop.Reason)) {
	for _, p := range pkts {
		c.back = append(c.back, c.device(c.sent, slices.Clone(p.Bytes()))...)
		c.sent++
	}
	cache.FreeAll(pkts)
}

func (c *cable) Receive(cache *packet.Cache, dst []packet.Packet) int {
	n := min(len(dst), len(c.back))
	for i, data := range c.back[:n] {
		dst[i], _ = cache.From(data)
	}
	c.back = c.back[n:]
	return n
}

func load(t *testing.T, tester *wire.Tester) {
	t.Helper()
	mac := net.HardwareAddr{2, 0, 0, 0, 0, 1}
	list, err := wire.Addresses{SourceMAC: mac, DestMAC: mac, Source: netip.MustParseAddr("198.18.0.2"), Dest: netip.MustParseAddr("198.19.0.2")}.UDP(10, 61)
	if err != nil {
		t.Fatal(err)
	}
	tester.Load(list)
}

func TestTrialCountsWhatTheDeviceDid(t *testing.T) {
	var held []byte
	for name, c := range map[string]struct {
		device func(n int, data []byte) [][]byte
		want   func(sent uint64) report.Trial
	}{
		"loses every third": {
			func(n int, data []byte) [][]byte { return [][]byte{data}[:min(1, n%3)] },
			func(sent uint64) report.Trial { return report.Trial{Lost: (sent + 2) / 3} },
		},
		"doubles all": {
			func(_ int, data []byte) [][]byte { return [][]byte{data, data} },
			func(sent uint64) report.Trial { return report.Trial{Duplicated: sent} },
		},
		"swaps pairs": {
			func(n int, data []byte) [][]byte {
				if n%2 == 0 {
					held = data
					return nil
				}
				return [][]byte{data, held}
			},
			func(sent uint64) report.Trial { return report.Trial{Reordered: sent / 2, Lost: sent % 2} },
		},
		"adds others' packets": {
			func(_ int, data []byte) [][]byte { return [][]byte{make([]byte, 60), {1}, data} },
			func(uint64) report.Trial { return report.Trial{} },
		},
		"checks the UDP checksum": {
			func(_ int, data []byte) [][]byte {
				if hash.OnesSum(slices.Concat([]byte{0, 17}, data[38:40], data[26:])) != 0xffff {
					return nil
				}
				return [][]byte{data}
			},
			func(uint64) report.Trial { return report.Trial{} },
		},
	} {
		tester, err := wire.NewTester(&cable{device: c.device})
		if err != nil {
			t.Fatal(err)
		}
		load(t, tester)
		got, err := tester.Trial(t.Context(), 0, 20*time.Millisecond)
		want := c.want(got.Sent)
		want.Sent, want.Rate, want.Latency = got.Sent, got.Rate, got.Latency
		if err = errors.Join(err, tester.Close()); err != nil || got != want || got.Sent == 0 {
			t.Errorf("a device that %s: got %+v (%v), want %+v", name, got, err, want)
		}
		if l := got.Latency; l.P50 <= 0 || l.P50 > l.P99 || l.P99 > l.Max {
			t.Errorf("a device that %s: latency %+v", name, l)
		}
	}
}

func TestTrialNeverOutrunsItsRate(t *testing.T) {
	tester, err := wire.NewTester(&cable{device: func(_ int, data []byte) [][]byte { return [][]byte{data} }})
	if err != nil {
		t.Fatal(err)
	}
	defer tester.Close()
	load(t, tester)
	if got, err := tester.Trial(t.Context(), 1000, 50*time.Millisecond); err != nil || got.Sent < 1 || got.Sent > 51 {
		t.Errorf("sent %d packets in 50 ms at 1,000 a second (%v)", got.Sent, err)
	}
}

func TestLinkSpeedComesFromTheKernel(t *testing.T) {
	l := lab.ForTest(t)
	if err := lab.Connect(lab.End{Namespace: l.Switch, Name: "a"}, lab.End{Namespace: l.Switch, Name: "b"}, lab.Wire{}); err != nil {
		t.Fatal(err)
	}
	var veth, loopback float64
	err := l.Switch.Do(func() error {
		veth, loopback = wire.LinkSpeed("a"), wire.LinkSpeed("lo")
		return nil
	})
	if err != nil || veth != wire.VethSpeed || loopback != 0 {
		t.Errorf("veth %v, loopback %v, %v", veth, loopback, err)
	}
}
