package lab_test

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/bmx-switch/bmx/internal/lab"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

func TestTrafficPassesOnlyOnceTheHostsAreJoined(t *testing.T) {
	l := lab.ForTest(t)
	var hosts []*lab.Host
	for _, n := range []string{"1", "2"} {
		h, err := l.AddHost(lab.HostConfig{Port: "p" + n, Addresses: []netip.Prefix{
			netip.MustParsePrefix("10.0.0." + n + "/24"), netip.MustParsePrefix("fd00::" + n + "/64"),
		}})
		check(t, err)
		hosts = append(hosts, h)
	}
	a, b := hosts[0], hosts[1]
	for _, p := range b.Addresses {
		check(t, a.AddNeighbour(p.Addr(), b.MAC))
	}
	if _, err := a.Ping(within(t, 50*time.Millisecond), b.Addr(), 56); err == nil {
		t.Fatal("a ping passed with nothing between the hosts")
	}

	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "bridge", Flags: net.FlagUp}}
	check(t, l.Switch.Netlink.LinkAdd(bridge))
	for _, h := range hosts {
		port, err := l.Switch.Link(h.Port)
		check(t, err)
		check(t, l.Switch.Netlink.LinkSetMaster(port, bridge))
	}
	ctx := within(t, 30*time.Second)
	for _, p := range b.Addresses {
		_, err := a.Ping(ctx, p.Addr(), 57)
		check(t, err)
		_, err = a.TCP(ctx, b, p.Addr(), 1<<20)
		check(t, err)
		check(t, a.UDP(ctx, b, p.Addr(), 1000))
	}
}

func TestRawFramesKeepTheirTags(t *testing.T) {
	l := lab.ForTest(t)
	h, _, err := l.RouterHosts(lab.Wire{Queues: 2})
	check(t, err)
	from, err := h.Raw(lab.HostInterface)
	check(t, err)
	defer from.Close()
	to, err := l.Switch.Raw(h.Port)
	check(t, err)
	defer to.Close()

	frame := append([]byte("dstmacsrcmac\x88\xa8\x20\x07\x88\xb5"), make([]byte, 50)...)
	check(t, from.Send(frame))
	got, err := to.Receive(within(t, 30*time.Second))
	check(t, err)
	if !bytes.Equal(got, frame) {
		t.Fatalf("got %x, want %x", got, frame)
	}
}

func TestDoReturnsToTheCallersNamespace(t *testing.T) {
	l := lab.ForTest(t)
	inner, err := l.NewNamespace()
	check(t, err)
	where := func() string { name, _ := os.Readlink("/proc/thread-self/ns/net"); return name }
	var before, inside, after string
	check(t, l.Switch.Do(func() error {
		before = where()
		defer func() { after = where() }()
		return inner.Do(func() error { inside = where(); return nil })
	}))
	if before != after || inside == before || where() == before {
		t.Fatalf("before %s, inside %s, after %s, at the end %s", before, inside, after, where())
	}
}
