package xdp_test

import (
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/port/porttest"
	"github.com/bmx-switch/bmx/xdp"
)

// A bridge has no native XDP, and hands over what its hosts sent unsegmented.
func TestADriverWithoutNativeXDPGetsGenericMode(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	h := addHosts(t, l, 2, lab.Wire{})
	veth, err := l.Switch.Link("p0")
	porttest.Check(t, err)
	porttest.Check(t, l.Switch.SetUp("p0", false))
	porttest.Check(t, l.Switch.Netlink.LinkSetName(veth, "below"))
	porttest.Check(t, l.Switch.SetUp("below", true))
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "p0", Flags: net.FlagUp}}
	porttest.Check(t, l.Switch.Netlink.LinkAdd(bridge))
	porttest.Check(t, l.Switch.Netlink.LinkSetMaster(veth, bridge))

	w := startWire(t, l, 2, 1, xdpIfItCan)
	if got := w.ports[0].Info().Mode; got != "af_xdp generic copy" {
		t.Fatalf("the bridge is in mode %s", got)
	}
	_, err = h[0].TCP(porttest.Patience(t), h[1], h[1].Addr(), 1<<20)
	porttest.Check(t, err)
}

func TestAVethWithTooFewQueuesGetsAFPacket(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	h := addHosts(t, l, 2, lab.Wire{Queues: 2})
	setQueues(t, l.Switch, "p0", 1, 1)
	w := startWire(t, l, 2, 1, xdpIfItCan)
	if got := w.ports[0].Info().Mode; got != "af_packet" || w.said("p0: ") != 1 || w.said("ethtool -L") != 1 {
		t.Fatalf("want AF_PACKET and one line with the remedy, got %s", got)
	}
	ping(t, h[0], h[1])
}

func TestOnlyEthernetCanBeAPort(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	for name, mode := range map[string]netlink.TuntapMode{"tun": netlink.TUNTAP_MODE_TUN, "tap": netlink.TUNTAP_MODE_TAP} {
		porttest.Check(t, l.Switch.Do(func() error {
			return netlink.LinkAdd(&netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: name}, Mode: mode})
		}))
	}
	if _, _, err := attach(t, l, "tun", xdp.Options{}); err == nil || !strings.Contains(err.Error(), "Ethernet") {
		t.Errorf("a tun: got %v", err)
	}
	_, _, err := attach(t, l, "tap", xdp.Options{IO: xdp.AFXDP})
	porttest.Check(t, err)
}

func TestHostsTalkThroughTheirOwnTunnel(t *testing.T) {
	eachMode(t, func(t *testing.T, _ string, o xdp.Options) {
		l := lab.ForTest(t)
		h := addHosts(t, l, 2, lab.Wire{})
		inner := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 9, 0, byte(i + 1)}) }
		for i, host := range h {
			tunnel := &netlink.Vxlan{
				LinkAttrs: netlink.LinkAttrs{Name: "tunnel", MTU: 1450, Flags: net.FlagUp},
				VxlanId:   7, Port: 4789, Group: h[1-i].Addr().AsSlice(), UDPCSum: i == 0,
			}
			porttest.Check(t, host.Netlink.LinkAdd(tunnel))
			porttest.Check(t, host.Netlink.AddrAdd(tunnel, &netlink.Addr{IPNet: &net.IPNet{IP: inner(i).AsSlice(), Mask: net.CIDRMask(24, 32)}}))
		}
		w := startWire(t, l, 2, 1, o)
		for i := range h {
			_, err := h[i].TCP(porttest.Patience(t), h[1-i], inner(1-i), 1<<20)
			porttest.Check(t, err)
		}
		if n := w.dropped[drop.TooLong].Load(); n != 0 {
			t.Errorf("%d packets were left too long for the wire", n)
		}
	})
}
