// Package hosts measures a device between two Linux hosts in network namespaces, as its users meet
// it: with TCP, ping and the hosts' default offloads. It also has the devices that bmx is held against.
package hosts

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/bmx-switch/bmx/bench/internal/measure"
	"github.com/bmx-switch/bmx/internal/lab"
)

// Interfaces names the device's end of each host's link, by the port that the examples' entries give it.
var Interfaces = map[uint32]string{1: "p1", 2: "p2"}

// Pair is the two hosts of examples/router, and a namespace for the device between them.
type Pair struct {
	*lab.Lab
	From, To *lab.Host
}

// OnVeths makes the hosts and their links. The device starts afterwards.
func (p *Pair) OnVeths() (err error) {
	p.From, p.To, err = p.RouterHosts(lab.Wire{})
	return err
}

// OnTaps makes the hosts around the taps that the device has made.
func (p *Pair) OnTaps() error {
	var fromErr, toErr error
	p.From, fromErr = p.AddHostOnTap(lab.RouterHost(1))
	p.To, toErr = p.AddHostOnTap(lab.RouterHost(2))
	return cmp.Or(fromErr, toErr)
}

// AddressEachOther suits the hosts to a device that leaves Ethernet addresses as they are.
func (p *Pair) AddressEachOther() error {
	return cmp.Or(p.From.AddNeighbour(p.From.Gateway, p.To.MAC), p.To.AddNeighbour(p.To.Gateway, p.From.MAC))
}

// RouteInLinux makes the kernel the device.
func (p *Pair) RouteInLinux() error {
	for _, h := range []*lab.Host{p.From, p.To} {
		link, err := p.Switch.Link(h.Port)
		if err != nil {
			return err
		}
		address := &netlink.Addr{IPNet: &net.IPNet{IP: h.Gateway.AsSlice(), Mask: net.CIDRMask(h.Addresses[0].Bits(), 32)}}
		if err := cmp.Or(p.Switch.Netlink.LinkSetHardwareAddr(link, h.GatewayMAC), p.Switch.Netlink.AddrAdd(link, address)); err != nil {
			return err
		}
	}
	return p.Switch.Do(func() error { return os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("1"), 0) })
}

// RoundTrip returns the median microseconds of pings, which are far enough apart for the device to sleep.
func (p *Pair) RoundTrip(ctx context.Context, duration time.Duration) (float64, error) {
	ctx, cancel := context.WithTimeout(ctx, duration+patience)
	defer cancel()
	var trips []int64
	for start := time.Now(); time.Since(start) < duration; time.Sleep(time.Millisecond) {
		trip, err := p.From.Ping(ctx, p.To.Addr(), 56)
		if err != nil {
			return 0, err
		}
		trips = append(trips, int64(trip))
	}
	return float64(measure.Quantile(trips, 0.5)) / 1e3, nil
}

// patience is how long a device may be silent.
const patience = 20 * time.Second

var errSilent = errors.New("the device has stopped forwarding")

// The stream has the ports that the entries of examples/nat translate.
func (p *Pair) client() netip.AddrPort { return netip.AddrPortFrom(p.From.Addr(), 5000) }
func (p *Pair) server() netip.AddrPort { return netip.AddrPortFrom(p.To.Addr(), 80) }
