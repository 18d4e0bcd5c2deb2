package xdp_test

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/porttest"
	"github.com/bmx-switch/bmx/xdp"
)

// attach starts a port that has no worker: the test calls its endpoint.
func attach(t *testing.T, l *lab.Lab, name string, o xdp.Options) (end packet.Endpoint, cache *packet.Cache, err error) {
	var p *xdp.Port
	if err := l.Switch.Do(func() error { p, err = xdp.Open(name, o); return err }); err != nil {
		return nil, nil, err
	}
	pool, err := packet.NewPool(packet.Config{Small: p.Info().Frames + 1024, Large: 4})
	porttest.Check(t, err)
	t.Cleanup(func() { porttest.Check(t, p.Close()); porttest.Check(t, pool.Close()) })
	ends, err := p.Attach(packet.Attachment{Pool: pool, Workers: 1, Wake: func(int) {}, Synchronize: func() {}})
	if err != nil {
		return nil, nil, err
	}
	return ends[0], pool.NewCache(), nil
}

func TestARefusalNamesTheInterfaceTheCauseAndTheRemedy(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	addHosts(t, l, 3, lab.Wire{})
	_, _, err := attach(t, l, "p0", xdpIfItCan)
	porttest.Check(t, err)
	occupy(t, l.Switch, "p1")
	for _, test := range []struct {
		name          string
		options       xdp.Options
		cause, remedy string
	}{
		{"eth9", xdp.Options{}, "no such interface", "ip link"},
		{"", xdp.Options{}, "no such interface", "ip link"},
		{strings.Repeat("x", 200), xdp.Options{}, "no such interface", "ip link"},
		{"p0", xdp.Options{}, "another bmx port", "stop that switch"},
		{"p1", xdp.Options{IO: xdp.AFXDP}, "XDP program already", "xdp off"},
		{"p2", xdp.Options{RxRing: 100}, "100 entries", "power of two"},
	} {
		_, _, err := attach(t, l, test.name, test.options)
		got := fmt.Sprint(err)
		if !strings.Contains(got, fmt.Sprintf("%q", test.name)) || !strings.Contains(got, test.cause) ||
			!strings.Contains(got, test.remedy) || strings.Contains(got, "\n") {
			t.Errorf("%q: got %q, want one line with %q and %q", test.name, got, test.cause, test.remedy)
		}
	}
}

func TestClosingLeavesTheInterfaceAsItWasAndFreeForTheNext(t *testing.T) {
	eachMode(t, func(t *testing.T, mode string, o xdp.Options) {
		l := lab.ForTest(t)
		h := addHosts(t, l, 2, lab.Wire{Queues: 2})
		describe := func() string {
			link, err := l.Switch.Link("p0")
			porttest.Check(t, err)
			a := link.Attrs()
			return fmt.Sprintf("promiscuous=%d program=%d flags=%x offloads=%x",
				a.Promisc, a.Xdp.ProgId, a.RawFlags, ethtool(t, l.Switch, "p0", unix.ETHTOOL_GFLAGS, 0)[1])
		}
		before := describe()
		for range 3 {
			w := startWire(t, l, 2, 1, o)
			if during := describe(); !strings.HasPrefix(during, "promiscuous=1") || w.ports[0].Info().Mode != mode {
				t.Errorf("the port is %s, and the interface %s", w.ports[0].Info().Mode, during)
			}
			ping(t, h[0], h[1])
			w.stop(t)
			if after := describe(); after != before {
				t.Fatalf("the interface was %s, and is left %s", before, after)
			}
		}
	})
}

func TestThePacketPathAllocatesNothing(t *testing.T) {
	for mode, o := range modes {
		l := lab.ForTest(t)
		porttest.Check(t, lab.Connect(lab.End{Namespace: l.Switch, Name: "a"}, lab.End{Namespace: l.Switch, Name: "b"}, lab.Wire{MTU: 9500}))
		from, out, err := attach(t, l, "a", o)
		porttest.Check(t, err)
		to, in, err := attach(t, l, "b", o)
		porttest.Check(t, err)
		frames := [][]byte{frame(60, 0), frame(9000, 0), frame(13, 0)}
		batch, short, ctx := make([]packet.Packet, len(frames)), 0, porttest.Patience(t)
		lost := func(_ packet.Packet, why drop.Reason) {
			if why == drop.TooShort {
				short++
			}
		}
		const runs = 5000 // so many that what the ports' own goroutines allocate rounds down
		allocations := testing.AllocsPerRun(runs, func() {
			for i, f := range frames {
				batch[i], _ = out.From(f)
			}
			from.Transmit(out, batch[:min(len(batch), from.Room(out))], lost)
			for got := 0; got < 2 && ctx.Err() == nil; {
				from.Service(out)
				n := to.Receive(in, batch)
				in.FreeAll(batch[:n])
				to.Service(in)
				got += n
			}
		})
		porttest.Check(t, ctx.Err())
		if allocations != 0 || short != runs+1 {
			t.Errorf("%s: %v allocations a batch, and %d packets too short", mode, allocations, short)
		}
	}
}

func TestParseIO(t *testing.T) {
	for _, io := range []xdp.IO{xdp.Auto, xdp.AFXDP, xdp.AFPacket} {
		if got, err := xdp.ParseIO(io.String()); got != io || err != nil {
			t.Errorf("%v reads back as %v, %v", io, got, err)
		}
	}
	if _, err := xdp.ParseIO("dpdk"); err == nil || !strings.Contains(err.Error(), "af_packet") {
		t.Errorf("got %v, want the list of names", err)
	}
}
