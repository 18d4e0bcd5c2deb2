package driver_test

import (
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/xdp/internal/driver"
	"github.com/bmx-switch/bmx/xdp/internal/mode"
)

func TestAChunkHoldsWhatEachDriverMustReceive(t *testing.T) {
	const standard, jumbo = 1522, 9728 // jumbo is the longest frame of Intel's NICs
	for _, test := range []struct {
		driver          string
		multiBuffer     bool
		with2048, needs int
		minFrame        int
	}{
		{"igb", false, 1024, standard, 60},
		{"igc", false, 1024, standard, 60},
		{"ixgbe", false, 1024, standard, 60},
		{"i40e", false, 1792, standard, 60},
		{"i40e", true, 7040, jumbo, 60},
		{"ice", true, 7040, jumbo, 60},
		{"mlx5_core", false, 1792, standard, 60},
		{"virtio_net", false, 1792, standard, 0},
		{"another", false, 1024, standard, 60},
		{"another", true, 5120, jumbo, 60},
	} {
		nic := driver.NIC{Driver: test.driver}
		if got := nic.LongestFrame(2048, test.multiBuffer); got != test.with2048 {
			t.Errorf("%+v: chunks of 2,048 take %d bytes", test, got)
		}
		if got := nic.LongestFrame(packet.PageChunkSize, test.multiBuffer); got < test.needs {
			t.Errorf("%+v: a pool's chunks take %d bytes", test, got)
		}
		if got := nic.MinFrame(); got != test.minFrame {
			t.Errorf("%+v: frames are padded to %d", test, got)
		}
	}
}

// mlx5e_mpwrq_umr_mode maps a chunk that is not a power of two with its slowest kind of key, unless it
// is three times one.
func TestTheChunkSuitsMLX5(t *testing.T) {
	size := packet.PageChunkSize
	if size%3 == 0 {
		size /= 3
	}
	if size&(size-1) != 0 {
		t.Errorf("chunks have %d bytes", packet.PageChunkSize)
	}
}

func TestEachDriverGetsItsFastestSoundMode(t *testing.T) {
	var (
		nothing  = driver.Abilities{Known: true}
		native   = driver.Abilities{Known: true, Native: true}
		single   = driver.Abilities{Known: true, Native: true, ZeroCopy: true}
		copies   = driver.Abilities{Known: true, Native: true, ZeroCopy: true, NativeJumbo: true}
		chaining = driver.Abilities{Known: true, Native: true, ZeroCopy: true, NativeJumbo: true, ZeroCopyJumbo: true}
	)
	const zeroCopy, copying, generic = "af_xdp native zero-copy", "af_xdp native copy", "af_xdp generic copy"
	for _, test := range []struct {
		nic       driver.NIC
		want, why string
	}{
		{driver.NIC{Driver: "igb", Says: single, MTU: 1500}, zeroCopy, ""},
		{driver.NIC{Driver: "igb", Says: single, MTU: 3000}, copying, "none at an MTU of 3000"},
		{driver.NIC{Driver: "igb", Says: single, MTU: 3100}, generic, "no XDP program at an MTU of 3100"},
		{driver.NIC{Driver: "igb", Says: native, MTU: 1500}, copying, "igb driver of this kernel has none"},
		{driver.NIC{Driver: "igc", Says: single, MTU: 1600}, generic, "MTU of 1600"},
		{driver.NIC{Driver: "ixgbe", MTU: 1500}, zeroCopy, ""},
		{driver.NIC{Driver: "i40e", Says: chaining, MTU: 9000}, zeroCopy, ""},
		{driver.NIC{Driver: "ice", Says: chaining, MTU: 9702}, zeroCopy, ""},
		{driver.NIC{Driver: "another", Says: chaining, MTU: 16000}, copying, "MTU of 16000"},
		{driver.NIC{Driver: "mlx5_core", Says: nothing, Merges: true, MTU: 1500}, zeroCopy, ""},
		{driver.NIC{Driver: "mlx5_core", Says: copies, MTU: 9000}, copying, "MTU of 9000"},
		{driver.NIC{Driver: "virtio_net", Says: copies, MTU: 1500, BypassesDMA: true}, copying, "iommu_platform=on"},
		{driver.NIC{Driver: "ena", Says: native, MTU: 1500, Queues: 4, MaxQueues: 8}, copying, "has none"},
		{driver.NIC{Driver: "ena", Says: nothing, MTU: 1500, Queues: 8, MaxQueues: 8}, generic, "combined 4"},
		{driver.NIC{Driver: "ena", Says: native, MTU: 9001, Queues: 4, MaxQueues: 8}, generic, "MTU of 9001"},
		{driver.NIC{Driver: "e1000e", Says: nothing, MTU: 1500}, generic, "runs no XDP program"},
	} {
		var refused mode.Refusals
		facts := mode.Facts{ZeroCopy: true, Jumbo: test.nic.MTU+18 > packet.SmallMax}
		m, _, err := mode.Choose(facts, refused.Record(test.nic.Refuses))
		why := refused.Explain(m)
		if err != nil || m.String() != test.want || !strings.Contains(why, test.why) || (why == "") != (test.why == "") {
			t.Errorf("%+v: got %s (%s), %v; want %s (%s)", test.nic, m, why, err, test.want, test.why)
		}
	}
}
