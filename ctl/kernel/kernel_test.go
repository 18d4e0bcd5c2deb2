package kernel_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/kernel"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
)

func TestPacketsFollowEachKindOfRoute(t *testing.T) {
	t.Parallel()
	r := newRouter(t, edge(t))
	for _, step := range []struct{ commands, dst, fates string }{
		{"", "10.0.2.3", "2.3"},
		{"", "fd00:3::4", "3.4"},
		{"", "10.0.2.1", "host"},
		{"", "10.0.2.99", "host"},
		{"route add default via 10.0.3.5", "20.1.1.1", "3.5"},
		{"", "224.0.0.5", "host"},
		{"", "10.0.2.255", "host"},
		{"route add 20.0.0.0/8 via 10.0.2.2 metric 20", "20.1.1.1", "2.2"},
		{"route add 20.0.0.0/8 via 10.0.2.3 metric 10", "20.1.1.1", "2.3"},
		{"route replace 20.0.0.0/8 via inet6 fd00:3::2 metric 10", "20.1.1.1", "3.2"},
		{"route del 20.0.0.0/8 metric 10", "20.1.1.1", "2.2"},
		{"neighbour replace 10.0.2.2 lladdr 02:00:00:00:02:09 dev t2", "20.1.1.1", "2.9"},
		{"neighbour del 10.0.2.2 dev t2", "20.1.1.1", "host"},
		{"route add blackhole 20.1.0.0/16", "20.1.1.1", "drop"},
		{"route replace unreachable 20.1.0.0/16", "20.1.1.1", "host"},
		{"route replace 20.1.0.0/16 nexthop via 10.0.2.3 nexthop via 10.0.3.3", "20.1.1.1", "2.3 3.3"},
		{"route add 20.1.0.0/16 tos 0x10 via 10.0.2.4", "20.1.1.1", "host"},
		{"route add 21.0.0.0/8 dev lo", "21.1.1.1", "host"},
		{"route add 2001:db8::/32 via fd00:2::3; route append 2001:db8::/32 via fd00:3::3", "2001:db8::1", "2.3 3.3"},
		{"route del 2001:db8::/32 via fd00:2::3", "2001:db8::1", "3.3"},
		{"route add local 2001::/16 dev lo", "2001:db8::1", "host"},
		{"route del local 2001::/16 dev lo", "2001:db8::1", "3.3"},
		{"route add 2001:db8::/48 via fd00:2::4 expires 2", "2001:db8::1", "2.4"},
		{"", "2001:db8::1", "3.3"},
		{"nexthop add id 1 via 10.0.2.4 dev t2; nexthop add id 2 via 10.0.3.4 dev t3; nexthop add id 3 group 1/2; " +
			"route add 22.0.0.0/8 nhid 3", "22.1.1.1", "2.4 3.4"},
		{"nexthop replace id 1 via 10.0.2.5 dev t2", "22.1.1.1", "2.5 3.4"},
		{"nexthop del id 2", "22.1.1.1", "2.5"},
		{"nexthop replace id 1 blackhole", "22.1.1.1", "drop"},
		{"nexthop del id 1; nexthop add id 3 via 10.0.2.4 dev t2", "22.1.1.1", "3.5"},
		{"rule add to 22.0.0.0/8 lookup 7", "22.1.1.1", "host"},
		{"rule add fwmark 1 lookup 7; rule add iif lo lookup 7; route add 23.0.0.0/8 via 10.0.2.4", "23.1.1.1", "2.4"},
		{"rule add from 9.9.9.9 lookup 7", "23.1.1.1", "host"},
		{"rule del from 9.9.9.9 lookup 7", "23.1.1.1", "2.4"},
		{"address del 10.0.2.1/24 dev t2", "23.1.1.1", "3.5"},
		{"link set t3 down", "23.1.1.1", "host"},
	} {
		t.Log(step.commands)
		r.ip(strings.Split(step.commands, "; ")...)
		r.expect(step.dst, strings.Fields(step.fates)...)
	}
	reply, err := r.api.Run("show_kernel")
	for _, want := range []string{"22.0.0.0/8  a rule of policy routing", "21.0.0.0/8  the route leaves by", "259        t3         down"} {
		if err != nil || !strings.Contains(reply, want) {
			t.Errorf("no %q in:\n%s%v", want, reply, err)
		}
	}
}

func TestALinkWithoutCarrierLosesItsTrafficAndGetsItBack(t *testing.T) {
	t.Parallel()
	r := newRouter(t, edge(t))
	r.ip("route add 20.0.0.0/8 nexthop via 10.0.2.2 weight 3 nexthop via 10.0.3.2",
		"route add 2001:db8::/32 via fd00:2::2 metric 1", "route add 2001:db8::/32 via fd00:3::2 metric 2")
	r.expect("20.1.1.1", "2.2", "3.2")
	if got := r.fates(netip.MustParseAddr("20.1.1.1"), 1000)["2.2"]; got < 700 || got > 800 {
		t.Errorf("three quarters of the weight got %d of 1000 flows", got)
	}
	must(t, r.twins[2].Resemble(nil, 0, false))
	r.expect("20.1.1.1", "3.2")
	r.expect("2001:db8::1", "3.2")
	must(t, r.twins[2].Resemble(nil, 0, true))
	r.expect("20.1.1.1", "2.2", "3.2")
	r.expect("2001:db8::1", "2.2")
}

func TestEdgeLeavesToLinuxWhatOnlyLinuxHandles(t *testing.T) {
	t.Parallel()
	r := newRouter(t, edge(t))
	r.ip("route add 20.0.0.0/8 via 10.0.2.2 mtu 1000")
	r.expect("20.1.1.1", "2.2")
	v4, v6 := netip.MustParseAddr("10.0.2.2"), netip.MustParseAddr("fd00:2::2")
	with := func(frame []byte, at int, value byte) []byte {
		frame[at] = value
		return frame
	}
	for name, frame := range map[string][]byte{
		"an expiring TTL":       withChecksum(with(udp(v4, 1, 100), 22, 1)),
		"options":               withChecksum(with(udp(v4, 1, 100), 14, 0x46)),
		"a bad checksum":        with(udp(v4, 1, 100), 19, 1),
		"a loopback source":     withChecksum(with(udp(v4, 1, 100), 26, 127)),
		"another's MAC address": with(udp(v4, 1, 100), 5, 9),
		"ARP":                   with(udp(v4, 1, 100), 13, 6),
		"over the link's MTU":   udp(v4, 1, 1501),
		"over the route's MTU":  udp(netip.MustParseAddr("20.1.1.1"), 1, 1001),
		"IPv6 over the MTU":     udp(v6, 1, 1501),
		"an expiring hop limit": with(udp(v6, 1, 100), 21, 1),
		"hop-by-hop options":    with(udp(v6, 1, 100), 20, 0),
		"a link-local source":   with(with(udp(v6, 1, 100), 22, 0xfe), 23, 0x80),
	} {
		if fate := r.fate(frame); fate != "host" {
			t.Errorf("%s: %s", name, fate)
		}
	}
	for _, dst := range []netip.Addr{v4, v6} {
		want := append(append(station(2, 2), station(2, 1)...), udp(dst, 1, 1500)[12:]...)
		if dst.Is4() {
			withChecksum(with(want, 22, 63))
		} else {
			with(want, 21, 63)
		}
		if out, err := r.sw.Inject(engine.Frame{Port: 1, Data: udp(dst, 1, 1500)}); len(out) != 1 || !bytes.Equal(out[0].Data, want) {
			t.Errorf("a packet that just fits became %x, %v", out, err)
		}
	}
}

func TestEdgeDeniesAndLimits(t *testing.T) {
	t.Parallel()
	r := newRouter(t, edge(t))
	r.expect("10.0.2.2", "2.2")
	must(t, r.api.RunScript("test", strings.NewReader("table_add ipv4_acl deny 0&&&0 10.0.2.3&&&255.255.255.255 0&&&0 0&&&0 => 1\n"+
		"table_set_default sender_limit limit 400000000 4000000000"), nil))
	if got := r.fates(netip.MustParseAddr("10.0.2.3"), 5); got["drop"] != 5 {
		t.Errorf("denied packets went to %v", got)
	}
	for _, dst := range []string{"10.0.2.2", "fd00:2::2"} { // from two senders
		if got := r.fates(netip.MustParseAddr(dst), 50); got["2.2"] < 10 || got["drop"] < 30 {
			t.Errorf("with a burst of 10, the packets to %s went to %v", dst, got)
		}
	}
}

func TestTablesAreMendedAfterARestartASwapAndAUsersEdit(t *testing.T) {
	t.Parallel()
	r := newRouter(t, edge(t))
	r.ip("route add 20.0.0.0/8 via 10.0.2.2", "route add 21.0.0.0/8 via 10.0.2.3")
	r.expect("21.1.1.1", "2.3")
	must(t, r.follower.Close())
	r.ip("route del 20.0.0.0/8", "route replace 21.0.0.0/8 via 10.0.3.3")
	r.follow()
	r.expect("20.1.1.1", "host")
	r.expect("21.1.1.1", "3.3")
	for _, script := range []string{
		"table_clear kernel_ipv4_routes", "reset_state", "load_new_config_file ../../examples/edge/edge.json\nswap_configs",
	} {
		must(t, r.api.RunScript("test", strings.NewReader(script), nil))
		r.expect("21.1.1.1", "3.3")
	}
}

func TestAFullTableNeverForwardsByACoveringRoute(t *testing.T) {
	t.Parallel()
	r := newRouter(t, bytes.ReplaceAll(edge(t), []byte("4194304"), []byte("20")))
	r.ip("route add default via 10.0.3.2")
	r.expect("20.0.0.1", "3.2")
	for _, verb := range []string{"add", "del"} {
		for n := range 20 {
			r.ip(fmt.Sprintf("route %s 20.%d.0.0/16 via 10.0.2.2", verb, n))
		}
		if verb == "add" {
			r.expect("20.19.0.1", "host")
			r.expect("20.0.0.1", "2.2")
		}
	}
	r.expect("20.19.0.1", "3.2")
}

func TestAllIsReadAgainAfterAnOverrun(t *testing.T) {
	t.Parallel()
	r := newRouter(t, edge(t))
	r.expect("10.0.2.2", "2.2")
	kernel.ShrinkSocket(t, r.follower)
	must(t, (*device.Device)(r.api).Alone(func() error {
		for n := 0; r.status().Overruns == 0 && n < 200; n++ {
			var lines []string
			for i := range 250 {
				lines = append(lines, fmt.Sprintf("route add 20.%d.%d.0/24 via 10.0.2.2", n, i))
			}
			r.ip(lines...)
		}
		return r.try("route add 21.0.0.0/8 via 10.0.3.2")
	}))
	r.expect("21.0.0.1", "3.2")
	r.eventually(func() string { return r.differences(randomAddresses(1, 300)) })
	if status := r.status(); status.Overruns == 0 || status.Reads < 2 {
		t.Errorf("the test made no overrun: %+v", status)
	}
}

func TestAProgramWithoutTheTablesIsToldWhatToInclude(t *testing.T) {
	sw, err := engine.New(engine.Config{Architectures: []engine.Architecture{v1model.New(v1model.Config{})}, Mode: engine.Synchronous})
	must(t, err)
	defer sw.Close()
	text, err := os.ReadFile("../../examples/router/router.json")
	must(t, err)
	must(t, sw.Load(text))
	api := ctl.New(sw, ctl.Config{})
	defer api.Close()
	if _, err := kernel.Follow(api, kernel.Config{}); err == nil || !strings.Contains(err.Error(), "#include kernel.p4") {
		t.Errorf("got %v", err)
	}
}
