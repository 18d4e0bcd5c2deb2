package xdp_test

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/port/porttest"
	"github.com/bmx-switch/bmx/xdp"
)

func TestHostsWithDefaultOffloadsTalk(t *testing.T) {
	tests := map[string]struct {
		wire    lab.Wire
		workers int
	}{
		"plain":                    {lab.Wire{MTU: 1500}, 1},
		"jumbo":                    {lab.Wire{MTU: 9500}, 1},
		"more queues than workers": {lab.Wire{MTU: 1500, Queues: 4}, 2},
		"more workers than queues": {lab.Wire{MTU: 9500}, 3},
	}
	eachMode(t, func(t *testing.T, mode string, o xdp.Options) {
		for name, test := range tests {
			t.Run(name, func(t *testing.T) {
				l := lab.ForTest(t)
				h := addHosts(t, l, 2, test.wire)
				w := startWire(t, l, 2, test.workers, o)
				if info := w.ports[0].Info(); info.Mode != mode || !info.Up {
					t.Fatalf("the port is %+v, want it up in mode %s", info, mode)
				}
				ctx := porttest.Patience(t)
				for _, to := range h[1].Addresses {
					_, err := h[0].Ping(ctx, to.Addr(), test.wire.MTU-48)
					porttest.Check(t, err)
					for range max(1, 2*test.wire.Queues) { // each flow picks its own queue
						_, err = h[0].TCP(ctx, h[1], to.Addr(), 500_000)
						porttest.Check(t, err)
					}
					for _, size := range []int{1, 18, 333, test.wire.MTU - 48, 20_000} {
						porttest.Check(t, h[0].UDP(ctx, h[1], to.Addr(), size))
					}
				}
				if n := w.dropped[drop.TooLong].Load(); n != 0 {
					t.Errorf("%d packets were left too long for the wire", n)
				}
			})
		}
	})
}

func TestFramesOfEverySizeArriveUnchangedAndInOrder(t *testing.T) {
	eachMode(t, func(t *testing.T, _ string, o xdp.Options) {
		l := lab.ForTest(t)
		_, raw := addSilentHosts(t, l, lab.Wire{MTU: 9500})
		startWire(t, l, 2, 1, o)
		sizes := []int{14, 15, 59, 60, 64, 1514, 1791, 1792, 1793, 1972, 1973, 2048, 2049, 3584, 3585, 4096, 4097, 9000, 9514}
		for round := range 100 { // enough for every ring to wrap
			for _, size := range sizes {
				porttest.Check(t, raw[0].Send(frame(size, round)))
			}
			for _, size := range sizes {
				expect(t, raw[1], frame(size, round))
			}
		}
	})
}

func TestAWrongChecksumPassesAsItIs(t *testing.T) {
	eachMode(t, func(t *testing.T, _ string, o xdp.Options) {
		l := lab.ForTest(t)
		_, raw := addSilentHosts(t, l, lab.Wire{})
		startWire(t, l, 2, 1, o)
		for _, protocol := range []byte{unix.IPPROTO_TCP, unix.IPPROTO_UDP} {
			f := frame(100, 1)
			copy(f[12:], []byte{8, 0, 0x45, 0, 0, 86, 0, 0, 0, 0, 64, protocol})
			porttest.Check(t, raw[0].Send(f))
			expect(t, raw[1], f)
		}
	})
}

// A bridge takes the tag out of each frame that it receives, and hands it to a veth beside the frame.
func TestVLANTagsSurviveAPeerThatStripsThem(t *testing.T) {
	eachMode(t, func(t *testing.T, _ string, o xdp.Options) {
		l := lab.ForTest(t)
		h, raw := addSilentHosts(t, l, lab.Wire{MTU: 9500})
		porttest.Check(t, lab.Connect(lab.End{Namespace: h[0].Namespace, Name: "source"}, lab.End{Namespace: h[0].Namespace, Name: "inlet"}, h[0].Wire))
		bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "bridge", Flags: net.FlagUp}, MulticastSnooping: new(false)}
		porttest.Check(t, h[0].Netlink.LinkAdd(bridge))
		for _, name := range []string{"inlet", lab.HostInterface} {
			link, err := h[0].Link(name)
			porttest.Check(t, err)
			porttest.Check(t, h[0].Netlink.LinkSetMaster(link, bridge))
		}
		source, err := h[0].Raw("source")
		porttest.Check(t, err)
		defer source.Close()

		w := startWire(t, l, 2, 1, o)
		senders := []*lab.Raw{raw[0], source}
		if w.said("VLAN tags") > 0 { // the port has said that it cannot
			senders = senders[:1]
		} else if o.Generic {
			t.Error("generic mode did not warn of lost tags")
		}
		t.Logf("%d of 2 senders", len(senders))
		for _, sender := range senders {
			for _, tags := range []string{"", "\x81\x00\xa0\x07", "\x81\x00\x00\x00", "\x88\xa8\x01\x23\x81\x00\x04\x56"} {
				for _, size := range []int{60, 1514, 9000} {
					f := slices.Insert(frame(size, len(tags)), 12, []byte(tags)...)
					porttest.Check(t, sender.Send(f))
					expect(t, raw[1], f)
				}
			}
		}
	})
}

func TestSegmentedUDPArrivesAsDatagrams(t *testing.T) {
	for _, o := range modes {
		l := lab.ForTest(t)
		h := addHosts(t, l, 2, lab.Wire{})
		startWire(t, l, 2, 1, o)
		ping(t, h[0], h[1])
		to := netip.AddrPortFrom(h[1].Addr(), 9)
		receiver, err := h[1].ListenUDP(to)
		porttest.Check(t, err)
		defer receiver.Close()
		sender, err := h[0].DialUDP(to)
		porttest.Check(t, err)
		defer sender.Close()
		conn, err := sender.SyscallConn()
		porttest.Check(t, err)
		porttest.Check(t, conn.Control(func(fd uintptr) { porttest.Check(t, unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, 1000)) }))

		data := frame(11_100, 0)
		for _, super := range [][]byte{data[:10_000], data[10_000:]} { // the second would fit the link uncut
			_, err = sender.Write(super)
			porttest.Check(t, err)
		}
		deadline, _ := porttest.Patience(t).Deadline()
		porttest.Check(t, receiver.SetDeadline(deadline))
		for want := range slices.Chunk(data, 1000) {
			got := make([]byte, len(data))
			n, err := receiver.Read(got)
			porttest.Check(t, err)
			if !slices.Equal(got[:n], want) {
				t.Fatalf("%v: a datagram of %d bytes differs from the %d sent", o.IO, n, len(want))
			}
		}
	}
}

func TestAPacketThatCannotLeaveIsCountedAndBlocksNoOther(t *testing.T) {
	eachMode(t, func(t *testing.T, _ string, o xdp.Options) {
		l := lab.ForTest(t)
		h, raw := addSilentHosts(t, l, lab.Wire{MTU: 9500})
		setMTU(t, l.Switch, "p1", 3000)
		setMTU(t, h[1].Namespace, lab.HostInterface, 1000)
		w := startWire(t, l, 2, 1, o)
		for _, size := range []int{3019, 1200, 100} {
			porttest.Check(t, raw[0].Send(frame(size, 0)))
		}
		expect(t, raw[1], frame(100, 0))
		porttest.Eventually(t, "the port has counted one packet and the kernel the other", func() bool {
			return w.dropped[drop.TooLong].Load() == 1 && w.ports[1].Info().Lost["tx_dropped"] == 1
		})
	})
}

func TestTheKernelsDropsAreCounted(t *testing.T) {
	eachMode(t, func(t *testing.T, _ string, o xdp.Options) {
		l := lab.ForTest(t)
		_, raw := addSilentHosts(t, l, lab.Wire{})
		o.RxRing = 64
		w := startWire(t, l, 2, 1, o)
		const sent = 200
		w.rounds.Lock() // holds the worker
		for i := range sent {
			porttest.Check(t, raw[0].Send(binary.BigEndian.AppendUint32(frame(60, 0), uint32(i))))
		}
		porttest.Eventually(t, "the ring has overflowed", func() bool { return w.ports[0].Info().Lost["rx_ring_full"] == sent-64 })
		w.rounds.Unlock()
		for i := range 64 {
			expect(t, raw[1], binary.BigEndian.AppendUint32(frame(60, 0), uint32(i)))
		}
	})
}
