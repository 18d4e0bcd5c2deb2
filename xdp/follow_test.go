package xdp_test

import (
	"context"
	"sync"
	"testing"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/port/porttest"
	"github.com/bmx-switch/bmx/xdp"
)

func setMTU(t *testing.T, n *lab.Namespace, name string, mtu int) {
	link, err := n.Link(name)
	porttest.Check(t, err)
	porttest.Check(t, n.Netlink.LinkSetMTU(link, mtu))
}

// ethtool makes a request whose structure is all words.
func ethtool(t *testing.T, n *lab.Namespace, name string, words ...uint32) []uint32 {
	t.Helper()
	porttest.Check(t, n.Do(func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		porttest.Check(t, err)
		defer unix.Close(fd)
		request := struct {
			name [unix.IFNAMSIZ]byte
			data [3]*uint32
		}{data: [3]*uint32{&words[0]}}
		copy(request.name[:], name)
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
			return errno
		}
		return nil
	}))
	return words
}

func setQueues(t *testing.T, n *lab.Namespace, name string, rx, tx uint32) {
	t.Helper()
	ethtool(t, n, name, unix.ETHTOOL_SCHANNELS, 0, 0, 0, 0, rx, tx, 0, 0)
}

func TestALinkFailsAndReturnsWhileOthersGoOn(t *testing.T) {
	eachMode(t, func(t *testing.T, mode string, o xdp.Options) {
		l := lab.ForTest(t)
		h := addHosts(t, l, 4, lab.Wire{})
		w := startWire(t, l, 4, 2, o)
		talker, err := h[1].Raw(lab.HostInterface)
		porttest.Check(t, err)
		defer talker.Close()
		// The UMEM was registered through p0, so this also shows that it outlives that socket.
		for i, fault := range []struct {
			name       string
			fail, mend func() error
		}{
			{"down", func() error { return l.Switch.SetUp("p0", false) }, func() error { return l.Switch.SetUp("p0", true) }},
			{"no carrier", func() error { return h[0].SetUp(lab.HostInterface, false) }, func() error { return h[0].SetUp(lab.HostInterface, true) }},
			{"deleted", func() error { return l.Switch.Delete("p0") }, h[0].Plug},
			{"deleted again", func() error { return l.Switch.Delete("p0") }, h[0].Plug},
		} {
			ping(t, h[0], h[1])
			porttest.Check(t, fault.fail())
			porttest.Eventually(t, fault.name+" is reported", func() bool { return w.said("0 up=false") == i+1 && !w.ports[0].Info().Up })
			before := w.dropped[drop.LinkDown].Load()
			porttest.Check(t, talker.Send(frame(60, 0)))
			porttest.Eventually(t, fault.name+" costs a counted drop", func() bool { return w.dropped[drop.LinkDown].Load() > before })
			ping(t, h[2], h[3])
			porttest.Eventually(t, "the workers sleep with the link "+fault.name, func() bool {
				before := w.sleeps.Load()
				<-time.After(10 * time.Millisecond)
				return w.sleeps.Load() == before
			})
			porttest.Check(t, fault.mend())
			porttest.Eventually(t, "the return is reported", func() bool { return w.said("0 up=true") == i+1 })
		}
		ping(t, h[0], h[1])
		if got := w.ports[0].Info().Mode; got != mode {
			t.Errorf("the port came back as %s", got)
		}
	})
}

func TestAPortStartsOnALinkThatIsDown(t *testing.T) {
	eachMode(t, func(t *testing.T, _ string, o xdp.Options) {
		l := lab.ForTest(t)
		h := addHosts(t, l, 2, lab.Wire{})
		porttest.Check(t, l.Switch.SetUp("p0", false))
		w := startWire(t, l, 2, 1, o)
		if w.said("ip link set p0 up") != 1 {
			t.Error("the log does not say what to do")
		}
		porttest.Check(t, l.Switch.SetUp("p0", true))
		ping(t, h[0], h[1])
	})
}

func TestAPortFollowsItsMTU(t *testing.T) {
	eachMode(t, func(t *testing.T, _ string, o xdp.Options) {
		l := lab.ForTest(t)
		hosts := addHosts(t, l, 2, lab.Wire{})
		startWire(t, l, 2, 1, o)
		for _, h := range hosts {
			setMTU(t, l.Switch, h.Port, 9000)
			setMTU(t, h.Namespace, lab.HostInterface, 9000)
		}
		_, err := hosts[0].Ping(porttest.Patience(t), hosts[1].Addr(), 8972)
		porttest.Check(t, err)
	})
}

func TestAPortFollowsItsQueues(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	h := addHosts(t, l, 2, lab.Wire{Queues: 4})
	setQueues(t, h[0].Namespace, lab.HostInterface, 4, 1)
	setQueues(t, l.Switch, "p0", 1, 1)
	w := startWire(t, l, 2, 2, xdpIfItCan)
	ping(t, h[0], h[1])

	setQueues(t, l.Switch, "p0", 4, 2)
	setQueues(t, h[0].Namespace, lab.HostInterface, 4, 4)
	porttest.Eventually(t, "every queue has a socket", func() bool { return w.ports[0].Info().Queues == 4 })
	for range 32 { // each flow picks its own queue
		porttest.Check(t, h[0].UDP(porttest.Patience(t), h[1], h[1].Addr(), 100))
		porttest.Check(t, h[1].UDP(porttest.Patience(t), h[0], h[0].Addr(), 100))
	}
}

func TestAShapedPortGoesThroughItsQdisc(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	h := addHosts(t, l, 2, lab.Wire{})
	porttest.Check(t, l.Switch.Shape("p1", 100e6))
	w := startWire(t, l, 2, 1, xdpIfItCan)
	modeIs := func(port int, want string) func() bool {
		return func() bool { return w.ports[port].Info().Mode == want }
	}
	if !modeIs(0, "af_xdp native copy")() || !modeIs(1, "af_packet")() || w.said("p1: ") != 1 || w.said("shaped by tc (tbf)") != 1 {
		t.Fatal("want AF_PACKET on p1 alone, and one line that says why")
	}
	const size = 1 << 20
	_, err := h[0].TCP(porttest.Patience(t), h[1], h[1].Addr(), size)
	porttest.Check(t, err)
	p1, err := l.Switch.Link("p1")
	porttest.Check(t, err)
	qdiscs, err := l.Switch.Netlink.QdiscList(p1)
	porttest.Check(t, err)
	if passed := qdiscs[0].Attrs().Statistics.Basic.Bytes; passed < size {
		t.Errorf("only %d bytes passed the qdisc", passed)
	}

	porttest.Check(t, l.Switch.Netlink.QdiscDel(qdiscs[0]))
	porttest.Check(t, l.Switch.Shape("p0", 100e6))
	porttest.Eventually(t, "the port without a qdisc uses AF_XDP", modeIs(1, "af_xdp native copy"))
	porttest.Eventually(t, "the port with one does not", modeIs(0, "af_packet"))
	ping(t, h[0], h[1])
}

// occupy attaches an XDP program that passes every packet.
func occupy(t *testing.T, n *lab.Namespace, name string) link.Link {
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 2), asm.Return()}})
	porttest.Check(t, err)
	defer program.Close()
	var attached link.Link
	porttest.Check(t, n.Do(func() error {
		iface, err := netlink.LinkByName(name)
		porttest.Check(t, err)
		attached, err = link.AttachXDP(link.XDPOptions{Program: program, Interface: iface.Attrs().Index})
		return err
	}))
	t.Cleanup(func() { _ = attached.Close() })
	return attached
}

func TestAnotherXDPProgramIsLeftInPlace(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	h := addHosts(t, l, 2, lab.Wire{})
	other := occupy(t, l.Switch, "p0")
	w := startWire(t, l, 2, 1, xdpIfItCan)
	if w.ports[0].Info().Mode != "af_packet" || w.said("p0: ") != 1 || w.said("XDP program already") != 1 {
		t.Fatal("want AF_PACKET on p0, and one line that says why")
	}
	_, err := h[0].TCP(porttest.Patience(t), h[1], h[1].Addr(), 1<<20)
	porttest.Check(t, err)

	porttest.Check(t, other.Close())
	porttest.Eventually(t, "the port takes the program's place", func() bool { return w.ports[0].Info().Mode == "af_xdp native copy" })
	ping(t, h[0], h[1])
}

func TestSocketsAreReplacedUnderTrafficAndNoFrameIsLost(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	_, raw := addSilentHosts(t, l, lab.Wire{MTU: 9000, Queues: 2})
	w := startWire(t, l, 2, 3, xdpIfItCan)
	ctx, stop := context.WithCancel(porttest.Patience(t))
	var senders sync.WaitGroup
	defer senders.Wait()
	defer stop()
	for _, r := range raw {
		senders.Go(func() {
			for frames := [][]byte{frame(60, 0), frame(5000, 0)}; ctx.Err() == nil; <-time.After(time.Millisecond) {
				for i := range 20 {
					_ = r.Send(frames[i%2]) // the far end may be changing
				}
			}
		})
	}
	flowsAs := func(mode string) {
		porttest.Eventually(t, "the port is "+mode, func() bool { return w.ports[0].Info().Mode == mode })
		before := w.received.Load()
		porttest.Eventually(t, "packets flow", func() bool { return w.received.Load() > before+200 })
	}
	p0, err := l.Switch.Link("p0")
	porttest.Check(t, err)
	for range 4 {
		porttest.Check(t, l.Switch.Shape("p0", 10e6))
		flowsAs("af_packet")
		qdiscs, err := l.Switch.Netlink.QdiscList(p0)
		porttest.Check(t, err)
		porttest.Check(t, l.Switch.Netlink.QdiscDel(qdiscs[0]))
		flowsAs("af_xdp native copy")
	}
	w.stop(t)
}
