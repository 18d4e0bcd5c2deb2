package lab

import (
	"cmp"
	"fmt"

	"github.com/vishvananda/netlink"
)

// AddHostOnTap makes a host whose interface is the tap c.Port, which it takes from the switch's
// namespace as a container runtime would.
func (l *Lab) AddHostOnTap(c HostConfig) (*Host, error) {
	n, err := l.NewNamespace()
	if err != nil {
		return nil, err
	}
	h := &Host{Namespace: n, HostConfig: c, lab: l}
	if err := h.takeTap(); err != nil {
		return nil, fmt.Errorf("host on %s: %w", c.Port, err)
	}
	return h, nil
}

func (h *Host) takeTap() error {
	link, err := h.lab.Switch.Link(h.Port)
	if err != nil {
		return err
	}
	if err := h.lab.Switch.Netlink.LinkSetNsFd(link, int(h.handle)); err != nil {
		return err
	}
	if link, err = h.Link(h.Port); err != nil {
		return err
	}
	if h.MAC != nil {
		err = h.Netlink.LinkSetHardwareAddr(link, h.MAC)
	}
	return cmp.Or(err, h.Netlink.LinkSetName(link, HostInterface), h.Netlink.LinkSetMTU(link, cmp.Or(h.Wire.MTU, 1500)),
		h.Netlink.LinkSetUp(link), h.Configure())
}

// Stats returns an interface's counters.
func (n *Namespace) Stats(name string) (*netlink.LinkStatistics, error) {
	link, err := n.Link(name)
	if err != nil {
		return nil, err
	}
	return link.Attrs().Statistics, nil
}
