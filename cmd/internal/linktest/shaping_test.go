package linktest

import (
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/xdp"
)

const slowLink = 2e6 // bits a second

// shapeAsMininet does what a TCLink with a bandwidth does.
func shapeAsMininet(t *testing.T, n *lab.Namespace, name string) {
	index := must(n.Link(name)).Attrs().Index
	root := netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: index, Handle: netlink.MakeHandle(5, 0), Parent: netlink.HANDLE_ROOT})
	root.Defcls = 1
	check(t, n.Netlink.QdiscAdd(root))
	check(t, n.Netlink.ClassAdd(netlink.NewHtbClass(
		netlink.ClassAttrs{LinkIndex: index, Parent: root.Handle, Handle: netlink.MakeHandle(5, 1)},
		netlink.HtbClassAttrs{Rate: slowLink, Buffer: 15 << 10})))
}

func TestTheBacklogOfAShapedLinkWaitsInTheSwitch(t *testing.T) {
	for name, shape := range map[string]func(*testing.T, *lab.Namespace, string){
		"tbf": func(t *testing.T, n *lab.Namespace, name string) { check(t, n.Shape(name, slowLink)) },
		"htb": shapeAsMininet,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			expectBacklogInSwitch(t, shape, 2)
		})
	}
}

// expectBacklogInSwitch sends a burst that a qdisc would hold whole, and the switch's queue does not.
func expectBacklogInSwitch(t *testing.T, shape func(*testing.T, *lab.Namespace, string), mostInQdisc uint32) {
	l := lab.ForTest(t)
	h1, h2 := must(l.AddHost(lab.HostConfig{Port: "p1"})), must(l.AddHost(lab.HostConfig{Port: "p2"}))
	shape(t, l.Switch, "p2")
	const depth, burst = 30, 80
	sw, _ := start(t, example("wire/wire.json"), "set_queue_depth 30",
		openInterface(t, l, "p1", xdp.Options{}), openInterface(t, l, "p2", xdp.Options{}))
	source := openRaw(t, h1.Raw, lab.HostInterface)
	for range burst {
		check(t, source.Send(append(endMark, make([]byte, 1400)...)))
	}
	var totals engine.Totals
	var inQdisc uint32
	eventually(t, "every packet has arrived or is dropped", func() bool {
		for _, q := range must(l.Switch.Netlink.QdiscList(must(l.Switch.Link("p2")))) {
			inQdisc = max(inQdisc, q.Attrs().Statistics.Queue.Qlen)
		}
		totals = sw.Totals()
		return must(h2.Stats(lab.HostInterface)).RxPackets+totals.Drops["queue_full"] == burst
	})
	if inQdisc > mostInQdisc || totals.Sent < depth {
		t.Errorf("the qdisc held up to %d packets, and the switch sent %d", inQdisc, totals.Sent)
	}
}
