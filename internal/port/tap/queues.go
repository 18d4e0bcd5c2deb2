package tap

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/port/namespace"
)

var errGone = errors.New("the interface is gone")

// queues is the descriptors of a tap. They follow it through every rename and move.
type queues []int

const baseFlags = unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_VNET_HDR

// openFirstQueue makes a tap in the calling thread's namespace, or takes an idle one.
func openFirstQueue(name string) (int, error) {
	// Linux would read a % as the place for a number of its choice.
	if name == "" || len(name) >= unix.IFNAMSIZ || strings.ContainsAny(name, "%/: \t\n\x00") || name == "." || name == ".." {
		return -1, fmt.Errorf("an interface's name has 1 to %d bytes, and no space, slash, colon or percent sign", unix.IFNAMSIZ-1)
	}
	fd, err := openQueue(name, baseFlags|unix.IFF_MULTI_QUEUE|unix.IFF_TUN_EXCL)
	if errors.Is(err, unix.EBUSY) {
		fd, err = openExisting(name)
	}
	if errors.Is(err, unix.EPERM) {
		return -1, fmt.Errorf("%w: run as root, or grant CAP_NET_ADMIN", err)
	} else if err != nil {
		return -1, err
	}
	const (
		tcp = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6 | unix.TUN_F_TSO_ECN
		udp = unix.TUN_F_USO4 | unix.TUN_F_USO6 // from Linux 6.2
	)
	if unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, tcp|udp) != nil {
		err = unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, tcp)
	}
	// A persistent tap keeps the size that its last holder chose.
	if err := cmp.Or(err, unix.IoctlSetPointerInt(fd, unix.TUNSETVNETHDRSZ, headerSize)); err != nil {
		_ = unix.Close(fd)
		return -1, fmt.Errorf("turning offloads on: %w", err)
	}
	return fd, nil
}

// openExisting takes a persistent tap, such as `ip tuntap add` makes.
func openExisting(name string) (int, error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return -1, err
	}
	existing, isTap := link.(*netlink.Tuntap)
	if !isTap || existing.Mode != netlink.TUNTAP_MODE_TAP {
		return -1, errors.New("an interface of that name exists and is not a tap: pick another name, or leave out tap: to use that interface")
	}
	errHeld := errors.New("another program holds it: pick another name, or leave out tap: to be that program's link")
	if existing.Queues+existing.DisabledQueues > 0 {
		return -1, errHeld
	}
	fd, err := openQueue(name, baseFlags|uint16(existing.Flags&netlink.TUNTAP_MULTI_QUEUE))
	if errors.Is(err, unix.EBUSY) {
		return -1, errHeld
	}
	return fd, err
}

func openQueue(name string, flags uint16) (int, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return -1, err
	}
	request.SetUint16(flags)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("opening /dev/net/tun: %w (a container needs --device /dev/net/tun)", err)
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		_ = unix.Close(fd)
		return -1, fmt.Errorf("opening a queue: %w", err)
	}
	return fd, nil
}

// grow opens queues until there are n, if the tap can have several.
func (q *queues) grow(n int) error {
	if len(*q) >= n {
		return nil
	}
	return q.withLink(func(link netlink.Link) error {
		tap, isTap := link.(*netlink.Tuntap)
		for isTap && tap.Flags&netlink.TUNTAP_MULTI_QUEUE != 0 && len(*q) < n {
			fd, err := openQueue(tap.Name, baseFlags|unix.IFF_MULTI_QUEUE)
			if err != nil {
				return err
			}
			*q = append(*q, fd)
		}
		return nil
	})
}

// withLink calls f in the namespace where the tap is now. It keeps no hold on that namespace, which
// would keep a container's alive.
func (q queues) withLink(f func(netlink.Link) error) error {
	if len(q) == 0 {
		return errGone
	}
	var request unix.Ifreq
	if unix.IoctlIfreq(q[0], unix.TUNGETIFF, &request) != nil {
		return errGone
	}
	// Asking takes CAP_NET_ADMIN. Whoever lacks that cannot have moved the tap.
	where := netns.None()
	if fd, err := unix.IoctlRetInt(q[0], unix.TUNGETDEVNETNS); err == nil {
		where = netns.NsHandle(fd)
		defer where.Close()
	}
	return namespace.Within(where, func() error {
		link, err := netlink.LinkByName(request.Name())
		if err != nil {
			return err
		}
		return f(link)
	})
}

func (q queues) close() {
	for _, fd := range q {
		_ = unix.Close(fd)
	}
}
