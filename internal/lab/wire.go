package lab

import (
	"cmp"
	"fmt"
	"net"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Wire describes a veth pair. Its offloads stay at the kernel's defaults.
type Wire struct {
	MTU    int // 0 means 1500
	Queues int // in each direction; 0 means 1
}

// End is one end of a veth pair.
type End struct {
	Namespace *Namespace
	Name      string
	MAC       net.HardwareAddr // nil means a random one
}

// Connect makes a veth pair, and returns once both ends can send.
func Connect(a, b End, w Wire) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.HardwareAddr, attrs.MTU = a.Name, a.MAC, cmp.Or(w.MTU, 1500)
	attrs.NumRxQueues, attrs.NumTxQueues = max(1, w.Queues), max(1, w.Queues)
	veth := netlink.NewVeth(attrs)
	veth.PeerName, veth.PeerHardwareAddr = b.Name, b.MAC
	veth.PeerNamespace = netlink.NsFd(b.Namespace.handle)
	if err := a.Namespace.Netlink.LinkAdd(veth); err != nil {
		return fmt.Errorf("making the veth pair %s, %s: %w", a.Name, b.Name, err)
	}
	for _, e := range []End{a, b} {
		if err := e.Namespace.SetUp(e.Name, true); err != nil {
			return err
		}
	}
	return cmp.Or(a.Namespace.AwaitCarrier(a.Name), b.Namespace.AwaitCarrier(b.Name))
}

// AwaitCarrier returns once the kernel has acted on an interface's carrier. Until then it drops
// what is sent there.
func (n *Namespace) AwaitCarrier(name string) error {
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		link, err := n.Link(name)
		if err != nil || link.Attrs().OperState == netlink.OperUp {
			return err
		}
	}
	return fmt.Errorf("interface %s has no carrier", name)
}

// TurnOffloadsOff makes Linux itself sum and cut what an interface sends.
func (n *Namespace) TurnOffloadsOff(name string) error {
	return n.Do(func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		// A struct ifreq that points at a struct ethtool_value. Segmentation goes with checksums.
		request := struct {
			name  [unix.IFNAMSIZ]byte
			value *[2]uint32
			_     [16]byte
		}{value: &[2]uint32{unix.ETHTOOL_STXCSUM, 0}}
		copy(request.name[:unix.IFNAMSIZ-1], name)
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
			return errno
		}
		return nil
	})
}

// Shape limits what an interface sends to that many bits a second, with a tbf qdisc.
func (n *Namespace) Shape(name string, bitsPerSecond uint64) error {
	link, err := n.Link(name)
	if err != nil {
		return err
	}
	const burst = 16 << 10
	return n.Netlink.QdiscReplace(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       bitsPerSecond / 8,
		Limit:      8 * burst,
		Buffer:     netlink.Xmittime(bitsPerSecond/8, burst),
	})
}
