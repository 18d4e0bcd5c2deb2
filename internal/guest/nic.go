package guest

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/vishvananda/netlink"

	"github.com/bmx-switch/bmx/internal/lab"
)

// Driver is the Linux driver of an emulated NIC.
type Driver string

// The drivers.
const (
	Virtio Driver = "virtio_net"
	IGB    Driver = "igb"
	E1000E Driver = "e1000e" // has no XDP
)

// NIC is an emulated NIC, and the tap that is its wire.
type NIC struct {
	Name   string // in the guest
	Driver Driver
	Queues int // the most queue pairs of a virtio NIC; 0 means 1. An igb has up to 8
	// Properties are more of QEMU's properties for the device, such as "iommu_platform=off".
	Properties string
	// Tap is made by Boot. Its namespace may be a host's, or the switch's.
	Tap lab.End
}

// MAC returns the address of the NIC with that index in Config.NICs.
func MAC(index int) net.HardwareAddr { return net.HardwareAddr{0x52, 0x54, 0, 0, 0, byte(index + 1)} }

// openTap makes the tap, which lasts while one of the files is open.
func (n NIC) openTap() ([]*os.File, error) {
	tap := &netlink.Tuntap{
		LinkAttrs: netlink.LinkAttrs{Name: n.Tap.Name}, Mode: netlink.TUNTAP_MODE_TAP, NonPersist: true,
		Queues: max(1, n.Queues), Flags: netlink.TUNTAP_NO_PI | netlink.TUNTAP_VNET_HDR,
	}
	if n.Queues > 1 {
		tap.Flags |= netlink.TUNTAP_MULTI_QUEUE
	}
	ns := n.Tap.Namespace
	if err := ns.Do(func() error { return ns.Netlink.LinkAdd(tap) }); err != nil {
		return nil, fmt.Errorf("making the tap %s: %w", n.Tap.Name, err)
	}
	if n.Tap.MAC != nil {
		if err := ns.Netlink.LinkSetHardwareAddr(tap, n.Tap.MAC); err != nil {
			return tap.Fds, err
		}
	}
	return tap.Fds, ns.SetUp(n.Tap.Name, true)
}

// arguments returns QEMU's arguments for the NIC, whose tap has the descriptors from firstFD on.
func (n NIC) arguments(index, firstFD int) []string {
	var fds []string
	for q := range max(1, n.Queues) {
		fds = append(fds, fmt.Sprint(firstFD+q))
	}
	device := string(n.Driver)
	if n.Driver == Virtio {
		// The driver has zero-copy only where it uses the DMA API, which iommu_platform makes it do.
		device = "virtio-net-pci,disable-legacy=on,iommu_platform=on"
		if n.Queues > 1 {
			device += fmt.Sprintf(",mq=on,vectors=%d", 2*n.Queues+2)
		}
	}
	device += fmt.Sprintf(",id=%[1]s,netdev=tap%[2]d,bus=slot%[2]d,mac=%[3]s,romfile=", n.Name, index, MAC(index))
	return []string{
		"-netdev", fmt.Sprintf("tap,id=tap%d,fds=%s", index, strings.Join(fds, ":")),
		"-device", fmt.Sprintf("pcie-root-port,id=slot%d,chassis=%d,io-reserve=0", index, index+1),
		"-device", strings.TrimSuffix(device+","+n.Properties, ","),
	}
}

// NewHost makes a host whose interface will be a NIC's tap. Give the NIC to Boot, and then call the
// host's Configure.
func NewHost(l *lab.Lab, c lab.HostConfig, n NIC) (*lab.Host, NIC, error) {
	ns, err := l.NewNamespace()
	n.Name, n.Tap = cmp.Or(n.Name, c.Port), lab.End{Namespace: ns, Name: lab.HostInterface, MAC: c.MAC}
	return &lab.Host{Namespace: ns, HostConfig: c}, n, err
}
