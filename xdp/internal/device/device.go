// Package device reads, changes and watches a network interface. It follows the interface by name,
// in the network namespace where it was opened.
package device

import (
	"errors"
	"fmt"
	"net"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/namespace"
)

// ErrGone means that no interface has the name.
var ErrGone = errors.New("no such interface")

// Device is a handle on an interface.
type Device struct {
	name      string
	namespace netns.NsHandle // not open where /proc is not mounted
	netlink   *netlink.Handle
	ioctl     int
}

// Open takes the name in the calling thread's network namespace. The interface need not exist.
func Open(name string) (*Device, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	d := &Device{name: name, netlink: handle}
	d.namespace, _ = netns.Get()
	if d.ioctl, err = unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
		d.Close()
		return nil, fmt.Errorf("opening a socket: %w", err)
	}
	return d, nil
}

// Close closes the handle.
func (d *Device) Close() {
	d.netlink.Close()
	_ = unix.Close(d.ioctl)
	if d.namespace.IsOpen() {
		_ = d.namespace.Close()
	}
}

// Within runs f in the interface's namespace. That takes no privilege if the thread is there.
func (d *Device) Within(f func() error) error { return namespace.Within(d.namespace, f) }

// State is what matters to a port about its interface.
type State struct {
	Index              int
	Kind               string // "veth", "tuntap" and so on, or "device" for hardware
	Ethernet           bool
	MTU                int
	RxQueues, TxQueues int
	Enabled, Carrier   bool
	Program            uint32 // the id of its XDP program, or 0
	Shaper             string // the kind of a qdisc that someone has put on it, or ""
	Rate               uint64 // the bytes a second to which that limits one plain queue, or 0
	Delays             bool   // netem delays packets
	Missed             uint64 // packets for which the hardware had no room
}

// Hardware reports whether packets come from a wire, not from another network stack.
func (s State) Hardware() bool { return s.Kind == "device" }

// ToHost reports whether the far end is the network stack of a container or a virtual machine.
func (s State) ToHost() bool { return s.Kind == "veth" || s.Kind == "tuntap" || s.Kind == "netkit" }

// MaxFrame returns the length of the longest frame, with its Ethernet header and one VLAN tag.
func (s State) MaxFrame() int { return s.MTU + 18 }

// Jumbo reports whether a frame may be too long for one of the UMEM's.
func (s State) Jumbo() bool { return s.MaxFrame() > packet.SmallMax }

// Usable returns the state of an interface that can be a port.
func (d *Device) Usable() (State, error) {
	s, err := d.State()
	switch {
	case errors.Is(err, ErrGone):
		return s, fmt.Errorf("%w: `ip link` lists the interfaces of this network namespace", err)
	case err == nil && !s.Ethernet:
		return s, errors.New("it does not carry Ethernet frames: use a NIC, a veth or a tap")
	}
	return s, err
}

// Address returns an IP address that this machine has on the interface, or "". The link-local address
// that IPv6 gives every interface does not count.
func (d *Device) Address() string {
	link, err := d.link()
	if err != nil {
		return ""
	}
	addresses, _ := d.netlink.AddrList(link, unix.AF_UNSPEC)
	for _, a := range addresses {
		if a.IP.To4() != nil || !a.IP.IsLinkLocalUnicast() {
			return a.IPNet.String()
		}
	}
	return ""
}

// State reads the interface's state.
func (d *Device) State() (State, error) {
	link, err := d.link()
	if err != nil {
		return State{}, err
	}
	a := link.Attrs()
	s := State{
		Index: a.Index, Kind: link.Type(), MTU: a.MTU, Ethernet: a.EncapType == "ether" || a.EncapType == "loopback",
		Enabled: a.Flags&net.FlagUp != 0, Carrier: a.RawFlags&unix.IFF_LOWER_UP != 0,
	}
	if a.EncapType == "loopback" {
		s.Kind = "loopback"
	}
	s.RxQueues, s.TxQueues = d.Queues()
	if a.Xdp != nil && a.Xdp.Attached {
		s.Program = a.Xdp.ProgId
	}
	if a.Statistics != nil {
		s.Missed = a.Statistics.RxMissedErrors
	}
	err = d.readShaping(link, &s)
	return s, err
}

func (d *Device) link() (netlink.Link, error) {
	link, err := d.netlink.LinkByName(d.name)
	// A name that no interface could have gives one of the two numbers.
	if errors.As(err, new(netlink.LinkNotFoundError)) || errors.Is(err, unix.ERANGE) || errors.Is(err, unix.EINVAL) {
		return nil, ErrGone
	}
	return link, err
}

// Promiscuous makes the interface with that index accept every frame until the returned descriptor
// is closed. The kernel counts such requests, so even a killed process leaves nothing behind.
func Promiscuous(ifindex int) (fd int, err error) {
	if fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); err == nil {
		request := unix.PacketMreq{Ifindex: int32(ifindex), Type: unix.PACKET_MR_PROMISC}
		if err = unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &request); err == nil {
			return fd, nil
		}
		_ = unix.Close(fd)
	}
	return -1, fmt.Errorf("turning promiscuous mode on: %w", err)
}
