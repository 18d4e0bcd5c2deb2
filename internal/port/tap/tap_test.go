package tap_test

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/porttest"
	"github.com/bmx-switch/bmx/internal/port/tap"
)

var check, eventually, patience = porttest.Check, porttest.Eventually, porttest.Patience

func open(l *lab.Lab, name string, o tap.Options) (p *tap.Port, err error) {
	err = l.Switch.Do(func() error { p, err = tap.Open(name, o); return err })
	return p, err
}

// startWire joins the taps "p0" and "p1".
func startWire(t *testing.T, l *lab.Lab, workers int) (w *porttest.Wire, ports [2]*tap.Port) {
	w = new(porttest.Wire)
	for i := range ports {
		var err error
		ports[i], err = open(l, fmt.Sprint("p", i), tap.Options{Log: w.Log})
		check(t, err)
	}
	w.Start(t, workers, ports[0], ports[1])
	return w, ports
}

func addHost(t *testing.T, l *lab.Lab, i, mtu int) *lab.Host {
	h, err := l.AddHostOnTap(lab.HostConfig{
		Port: fmt.Sprint("p", i), Wire: lab.Wire{MTU: mtu}, MAC: net.HardwareAddr{2, 0, 0, 0, 0, byte(i + 1)},
		Addresses: []netip.Prefix{
			netip.MustParsePrefix(fmt.Sprintf("10.0.0.%d/24", i+1)), netip.MustParsePrefix(fmt.Sprintf("fd00::%d/64", i+1)),
		},
	})
	check(t, err)
	return h
}

func TestContainersTalkInSuperPackets(t *testing.T) {
	for _, test := range []struct{ workers, mtu int }{{1, 1500}, {3, 1500}, {2, 9000}} {
		t.Run(fmt.Sprint(test), func(t *testing.T) {
			t.Parallel()
			l := lab.ForTest(t)
			w, ports := startWire(t, l, test.workers)
			a, b := addHost(t, l, 0, test.mtu), addHost(t, l, 1, test.mtu)
			if info := ports[0].Info(); info.Queues != test.workers || !info.Up || info.Mode != "tap" {
				t.Errorf("the port is %+v", info)
			}
			const size = 2 << 20
			for _, to := range b.Addresses {
				check(t, a.UDP(patience(t), b, to.Addr(), 333))
				_, err := a.TCP(patience(t), b, to.Addr(), size)
				check(t, err)
			}
			stats, err := b.Stats(lab.HostInterface)
			check(t, err)
			segments := 2 * size / test.mtu
			if int(w.Received.Load()) < segments || int(stats.RxPackets) > segments*3/4 {
				t.Errorf("of about %d segments the switch saw %d, and the host got them in %d packets", segments, w.Received.Load(), stats.RxPackets)
			}
		})
	}
}

func TestADeletedTapComesBack(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	w, _ := startWire(t, l, 2)
	a, b := addHost(t, l, 0, 0), addHost(t, l, 1, 0)
	check(t, b.Delete(lab.HostInterface))
	eventually(t, "the port has made another", func() bool { return w.Said("made again") == 1 })
	if w.Said("1 up=false") == 0 || w.Sleeps.Load() > 1000 {
		t.Errorf("the link's fall was reported %d times, and the workers woke %d times", w.Said("1 up=false"), w.Sleeps.Load())
	}
	b = addHost(t, l, 1, 0)
	_, err := a.Ping(patience(t), b.Addr(), 56)
	check(t, err)
}

func TestAStreamGoesOnThroughTakeOvers(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	w, _ := startWire(t, l, 2)
	a, b := addHost(t, l, 0, 0), addHost(t, l, 1, 0)
	done := make(chan error)
	go func() {
		_, err := a.TCP(patience(t), b, b.Addr(), 64<<20)
		done <- err
	}()
	for _, workers := range []int{1, 3, 2} {
		w = w.TakeOver(t, workers, func(p handover.Parcel, log func(string)) (packet.Port, error) { return tap.Inherit(p, log) })
	}
	check(t, <-done)
	check(t, b.Delete(lab.HostInterface))
	eventually(t, "the last heir has made another tap", func() bool { return w.Said("made again") == 1 })
	_, err := l.Switch.Link("p1")
	check(t, err)
}

func TestDropsAreCounted(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	w, ports := startWire(t, l, 1)
	check(t, l.Switch.SetUp("p1", false))
	raw, err := l.Switch.Raw("p0")
	check(t, err)
	defer raw.Close()
	const sent = 1500 // more than a tap's queue holds
	release := w.Hold()
	for range sent {
		_ = raw.Send(make([]byte, 60)) // the last ones fail
	}
	release()
	eventually(t, "every packet is accounted for", func() bool {
		overrun := ports[0].Info().Lost["rx_ring_full"]
		return overrun > 0 && int64(overrun)+w.Dropped[drop.LinkDown].Load() == sent
	})
	if ports[1].Info().Up {
		t.Error("a tap that is down is reported as up")
	}
}

func TestTheInterfaceTakesAnAddressAnMTUAndACarrier(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	p, err := open(l, "twin", tap.Options{MAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, MTU: 2000})
	check(t, err)
	expect := func(want string) {
		t.Helper()
		link, err := l.Switch.Link("twin")
		check(t, err)
		index, err := p.Index()
		check(t, err)
		a := link.Attrs()
		if got := fmt.Sprint(a.HardwareAddr, a.MTU, a.RawFlags&unix.IFF_LOWER_UP != 0); got != want || index != a.Index {
			t.Errorf("got %s with index %d, want %s with %d", got, index, want, a.Index)
		}
	}
	expect("02:00:00:00:00:01 2000 true")
	check(t, p.Configure(net.HardwareAddr{2, 0, 0, 0, 0, 2}, 0))
	check(t, p.SetCarrier(false))
	expect("02:00:00:00:00:02 2000 false")
	check(t, p.Close())
	if _, err := l.Switch.Link("twin"); err == nil {
		t.Error("the interface outlived its port")
	}
}

func TestAnIdlePersistentTapIsTakenAndLeft(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	idle := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "p0"}, Mode: netlink.TUNTAP_MODE_TAP}
	check(t, l.Switch.Do(func() error { return netlink.LinkAdd(idle) }))
	w, _ := startWire(t, l, 2)
	a, b := addHost(t, l, 0, 0), addHost(t, l, 1, 0)
	_, err := a.Ping(patience(t), b.Addr(), 56)
	check(t, err)
	w.Stop(t)
	_, err = a.Link(lab.HostInterface)
	check(t, err)
}

func TestARefusalNamesTheCause(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	startWire(t, l, 1)
	for name, cause := range map[string]string{
		"p0": "another program holds it", "lo": "is not a tap", "tap%d": "percent", "a-name-that-is-too-long": "1 to 15 bytes",
	} {
		if _, err := open(l, name, tap.Options{}); err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %v, want %q", name, err, cause)
		}
	}
}
