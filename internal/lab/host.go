package lab

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// HostInterface is the name of every host's interface.
const HostInterface = "eth0"

// HostConfig describes a host and its wire to the switch.
type HostConfig struct {
	Port       string // the name of the wire's end in the switch's namespace
	Wire       Wire
	MAC        net.HardwareAddr // nil means a random one
	Addresses  []netip.Prefix   // IPv4 or IPv6; without any, the host sends nothing by itself
	Gateway    netip.Addr       // the default route, if valid
	GatewayMAC net.HardwareAddr // a static neighbour entry for the gateway, if not nil
}

// Host is a namespace with one interface, which is wired to the switch's namespace.
type Host struct {
	*Namespace
	HostConfig
	lab *Lab
}

// AddHost makes a host and plugs it in.
func (l *Lab) AddHost(c HostConfig) (*Host, error) {
	n, err := l.NewNamespace()
	if err != nil {
		return nil, err
	}
	h := &Host{Namespace: n, HostConfig: c, lab: l}
	if err := h.Plug(); err != nil {
		return nil, fmt.Errorf("host on %s: %w", c.Port, err)
	}
	return h, nil
}

// Plug makes the host's wire and configures its interface. Call it again after deleting the wire.
func (h *Host) Plug() error {
	if err := Connect(End{h.Namespace, HostInterface, h.MAC}, End{h.lab.Switch, h.Port, nil}, h.Wire); err != nil {
		return err
	}
	return h.Configure()
}

// Configure gives the interface its addresses and its gateway.
func (h *Host) Configure() error {
	link, err := h.Link(HostInterface)
	if err != nil {
		return err
	}
	h.MAC = link.Attrs().HardwareAddr
	for _, p := range h.Addresses {
		if err := h.addAddress(link, p); err != nil {
			return fmt.Errorf("address %s: %w", p, err)
		}
	}
	if h.GatewayMAC != nil {
		if err := h.AddNeighbour(h.Gateway, h.GatewayMAC); err != nil {
			return err
		}
	}
	if !h.Gateway.IsValid() {
		return nil
	}
	return h.Netlink.RouteAdd(&netlink.Route{LinkIndex: link.Attrs().Index, Gw: h.Gateway.AsSlice()})
}

func (h *Host) addAddress(link netlink.Link, p netip.Prefix) error {
	addr := &netlink.Addr{IPNet: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}}
	if p.Addr().Is6() {
		addr.Flags = unix.IFA_F_NODAD
		if err := h.Do(func() error { return allowIPv6(HostInterface, true) }); err != nil {
			return err
		}
	}
	return h.Netlink.AddrAdd(link, addr)
}

// Addr returns the host's first address.
func (h *Host) Addr() netip.Addr { return h.Addresses[0].Addr() }

// AddNeighbour adds a static ARP or neighbour discovery entry.
func (h *Host) AddNeighbour(addr netip.Addr, mac net.HardwareAddr) error {
	link, err := h.Link(HostInterface)
	if err != nil {
		return err
	}
	return h.Netlink.NeighSet(&netlink.Neigh{
		LinkIndex: link.Attrs().Index, State: netlink.NUD_PERMANENT, IP: addr.AsSlice(), HardwareAddr: mac,
	})
}
