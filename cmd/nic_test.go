//go:build guest

package cmd_test

import (
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/bmx-switch/bmx/internal/guest"
	"github.com/bmx-switch/bmx/internal/lab"
)

// Going round these, traffic passes between two NICs of each driver and from each driver to the other.
var mixedNICs = []string{"igb0", "igb1", "vio0", "vio1"}

func twoOfEachDriver(more ...guest.NIC) []guest.NIC {
	return append([]guest.NIC{
		{Name: "igb0", Driver: guest.IGB}, {Name: "igb1", Driver: guest.IGB},
		{Name: "vio0", Driver: guest.Virtio, Queues: 4}, {Name: "vio1", Driver: guest.Virtio, Queues: 4},
	}, more...)
}

// steps runs subtests that share a guest, until one fails.
type steps struct {
	*testing.T
	rig *nicRig
}

func (s steps) run(name string, step func(*testing.T)) {
	if !s.Run(name, step) || s.rig.KernelFault() != nil {
		s.FailNow()
	}
}

// forwardingSteps is what must hold in zero-copy and in copy mode. With fewer than four queues in use,
// virtio_net has spare pairs, which it gives to an XDP program.
func forwardingSteps(all steps, mode string) {
	r := all.rig
	all.run("one queue and one worker", func(t *testing.T) {
		r.setQueues(t, "igb0=1", "igb1=1", "vio0=1", "vio1=1")
		s := r.run(t, "--workers 1", mixedNICs...)
		s.expectMode(mode)
		s.expectTraffic()
		s.expectSentWasReceived()
		s.stop()
	})
	all.run("one queue and two workers, after SIGTERM", func(t *testing.T) {
		s := r.run(t, "--workers 2", mixedNICs...)
		s.expectMode(mode)
		s.expectTraffic()
		s.expectSentWasReceived()
		must(t, s.Signal(syscall.SIGKILL))
	})
	all.run("busy polling, after SIGKILL", func(t *testing.T) {
		s := r.run(t, "--workers 1 --busy-poll", mixedNICs...)
		s.expectMode(mode)
		s.expectTraffic()
		s.expectSentWasReceived()
		s.stop()
	})
	all.run("several queues and two workers, and links that flap", func(t *testing.T) {
		r.setQueues(t, "igb0=4", "igb1=2", "vio0=4", "vio1=2")
		s := r.run(t, "--workers 2", mixedNICs...)
		s.expectMode(mode)
		for _, up := range []bool{false, true} {
			must(t, r.SetCarrier("igb0", up))
			must(t, r.SetCarrier("vio0", up))
			r.Must(t, fmt.Sprintf("ip link set igb1 %[1]s && ip link set vio1 %[1]s", map[bool]string{false: "down", true: "up"}[up]))
			s.eventually(func(p nicPort) string {
				if p.Up != up {
					return fmt.Sprintf("%s has up=%v. ", p.Name, p.Up)
				}
				return ""
			})
		}
		s.awaitTraffic()
		s.expectMode(mode)
		s.expectTraffic()
		s.expectSentWasReceived()
		s.stop()
	})
	all.run("the doctor agrees, and tests a cable", func(t *testing.T) {
		r.joinByCable(t, "igb0", "vio0")
		wantParts(t, r.Must(t, "bmx doctor igb0"), "should run as "+mode)
		wantParts(t, r.Must(t, "bmx doctor vio0"), "should run as "+mode)
		wantParts(t, r.Must(t, "bmx doctor --cable igb0 vio0"), "igb0: "+mode, "vio0: "+mode,
			"igb0 to vio0: ok, every length from 14 to 1514 bytes, sent on 4 queue(s) and received on 4 of 4",
			"vio0 to igb0: ok, every length from 14 to 1514 bytes, sent on 4 queue(s) and received on 4 of 4")
	})
}

func TestGuestForwardsInZeroCopy(t *testing.T) {
	r := bootNICs(t, guest.NewKernel, twoOfEachDriver()...)
	forwardingSteps(steps{t, r}, zeroCopyMode)
	upgradeSteps(steps{t, r})
}

func TestGuestWithAnOldKernelForwardsInCopyMode(t *testing.T) {
	r := bootNICs(t, guest.OldKernel, twoOfEachDriver()...)
	wantParts(t, r.Must(t, "bmx doctor igb0"), "the igb driver of this kernel has none")
	forwardingSteps(steps{t, r}, copyMode)
}

func (r *nicRig) setMTU(t *testing.T, mtu int, nics ...string) {
	t.Helper()
	for _, nic := range nics {
		r.Must(t, fmt.Sprintf("ip link set %s mtu %d", nic, mtu))
		link, err := r.hosts[nic].Link(lab.HostInterface)
		must(t, err)
		must(t, r.hosts[nic].Netlink.LinkSetMTU(link, mtu))
	}
}

// availableMegabytes also shows the memory that the kernel keeps for a switch's sockets.
func (r *nicRig) availableMegabytes(t *testing.T) int {
	line := strings.Fields(r.Must(t, "grep MemAvailable /proc/meminfo"))
	kilobytes, err := strconv.Atoi(line[1])
	must(t, err)
	return kilobytes >> 10
}

func TestGuestPortsGetTheBestModeAndSayWhy(t *testing.T) {
	r := bootNICs(t, guest.NewKernel,
		guest.NIC{Name: "igb0", Driver: guest.IGB},
		guest.NIC{Name: "vio0", Driver: guest.Virtio},
		guest.NIC{Name: "nodma", Driver: guest.Virtio, Properties: "iommu_platform=off"},
		guest.NIC{Name: "noxdp", Driver: guest.E1000E},
		guest.NIC{Name: "wide0", Driver: guest.Virtio, Queues: 64, Properties: "rss=on"},
		guest.NIC{Name: "wide1", Driver: guest.Virtio, Queues: 64},
	)
	all := steps{t, r}
	all.run("slower modes", func(t *testing.T) {
		const noDMA, noXDP = "iommu_platform=on", "the e1000e driver of this kernel runs no XDP program"
		wantParts(t, r.Must(t, "bmx doctor nodma"), "should run as "+copyMode, noDMA)
		wantParts(t, r.Must(t, "bmx doctor noxdp"), "should run as "+genericMode, noXDP)
		s := r.run(t, "", "vio0", "nodma", "noxdp")
		s.expectMode(zeroCopyMode, "vio0")
		s.expectMode(copyMode, "nodma")
		s.expectMode(genericMode, "noxdp")
		s.expectLog(noDMA, noXDP)
		s.expectTraffic()
		s.stop()
	})
	all.run("the MTU rises and falls", func(t *testing.T) {
		r.setMTU(t, 9000, "igb0")
		wantParts(t, r.Must(t, "bmx doctor igb0"), "should run as "+genericMode, "MTU of 9000")
		s := r.run(t, "", "igb0", "vio0")
		s.expectMode(genericMode, "igb0")
		expect := func(mtu int, igb, virtio string) {
			s.expectMode(igb, "igb0")
			s.expectMode(virtio, "vio0")
			s.awaitTraffic()
			s.expectLengths("igb0", "vio0", mtu+14, 37)
			s.expectLengths("vio0", "igb0", mtu+14, 37)
		}
		r.setMTU(t, 9000, "vio0")
		expect(9000, genericMode, copyMode)
		r.setMTU(t, 1500, "igb0", "vio0")
		expect(1500, zeroCopyMode, zeroCopyMode)
		// This is the way that ports.md gives, since igb refuses a higher MTU under an XDP program.
		r.Must(t, "! ip link set igb0 mtu 3000 && bmxctl port_remove 1")
		r.setMTU(t, 3000, "igb0", "vio0")
		r.Must(t, "bmxctl port_add igb0 1")
		expect(3000, copyMode, copyMode)
		r.setMTU(t, 1500, "igb0", "vio0")
		expect(1500, zeroCopyMode, zeroCopyMode)
		s.expectLog("vio0: no zero-copy: the virtio_net driver has none at an MTU of 9000")
		s.stop()
	})
	all.run("a port that comes later, and one of each kind", func(t *testing.T) {
		s := r.run(t, "--io af_packet", "nodma", "vio0")
		r.Must(t, "bmxctl port_remove 2 && bmxctl port_add af_xdp:vio0 2")
		s.expectMode("af_packet", "nodma")
		s.expectMode(zeroCopyMode, "vio0")
		s.awaitTraffic()
		s.expectTraffic()
		s.stop()
	})
	all.run("64 queues, with and without steering", func(t *testing.T) {
		r.setQueues(t, "wide0=64", "wide1=64")
		table := r.Must(t, "ethtool -x wide0")
		before := r.availableMegabytes(t)
		s := r.run(t, "--workers 2", "wide0", "wide1")
		s.expectMode(zeroCopyMode)
		s.expectLog("wide0: steering flows to 2 of its 64 receive queues")
		s.expectFlows("wide0", "wide1", 300)
		s.expectFlows("wide1", "wide0", 300)
		s.expectSentWasReceived()
		megabytes := before - r.availableMegabytes(t)
		t.Logf("bmx takes %d MB", megabytes)
		if megabytes >= 256 {
			t.Errorf("bmx takes %d MB", megabytes)
		}
		s.stop()
		if after := r.Must(t, "ethtool -x wide0"); after != table {
			t.Errorf("the NIC's table was\n%s\nand is left\n%s", table, after)
		}
	})
}
