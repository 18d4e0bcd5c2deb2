package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/lab"
)

// soakRoutes churns Linux's routes under the steady pair. It has a switch of its own, since one that
// follows the kernel keeps to one program.
func soakRoutes(ctx context.Context, out io.Writer, duration time.Duration, binary string) (err error) {
	w := &work{rig: &rig{binary: binary}}
	defer func() { err = w.close(err) }()
	if err := w.buildRouter(); err != nil {
		return err
	}
	var history []usage
	fmt.Fprintln(out, "round  route changes  RSS MB  heap MB  goroutines  descriptors")
	for round := range rounds {
		for first, end := true, time.Now().Add(duration/rounds); first || time.Now().Before(end); first = false {
			if err := errors.Join(ctx.Err(), w.churnKernel()); err != nil {
				return err
			}
		}
		m, err := w.scrape()
		if err != nil {
			return err
		}
		u := usageOf(m)
		history = append(history, u)
		fmt.Fprintf(out, "%5d %14d %7.1f %8.1f %11.0f %12.0f\n", round+1, w.updates, u.resident/1e6, u.heap/1e6, u.goroutines, u.descriptors)
	}
	fmt.Fprintf(out, "steady pair under route churn: %d packets, none lost or out of order\n", w.steady[0]+w.steady[1])
	return checkMemory(history[len(history)/3:])
}

func (w *work) buildRouter() (err error) {
	if w.lab, err = lab.New(); err != nil {
		return err
	}
	if w.folder, err = os.MkdirTemp("", "bmx-soak"); err != nil {
		return err
	}
	if err := os.WriteFile(w.program("edge"), example("edge"), 0o600); err != nil {
		return err
	}
	args := []string{w.program("edge"), "--socket", w.socket(), "--metrics", metricsAddr, "--host-ports", "256", "--follow-kernel"}
	for i, port := range ports[:2] {
		if err := w.addHost(i, port); err != nil {
			return err
		}
		link, err := w.lab.Switch.Link(portName(port))
		if err != nil {
			return err
		}
		if err := w.lab.Switch.Netlink.LinkSetHardwareAddr(link, w.hosts[i].GatewayMAC); err != nil {
			return err
		}
		args = append(args, "-i", fmt.Sprintf("%d@%s", port, portName(port)))
	}
	process, err := w.spawn(args...)
	if err != nil {
		return err
	}
	w.current.Store(process)
	if output, err := w.bmxctl(context.Background(), "wait").CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	return errors.Join(w.addressTwin(0), w.addressTwin(1), w.awaitMirror())
}

// addressTwin also fixes the host's neighbour entry, since packets that waited for ARP would be overtaken.
func (w *work) addressTwin(i int) error {
	host, kernel := w.hosts[i], w.lab.Switch.Netlink
	twin, err := w.lab.Switch.Link(fmt.Sprint("bmx0-", ports[i]))
	if err != nil {
		return err
	}
	return errors.Join(
		kernel.AddrAdd(twin, &netlink.Addr{IPNet: network(netip.PrefixFrom(host.Gateway, 24))}),
		kernel.NeighSet(&netlink.Neigh{LinkIndex: twin.Attrs().Index, IP: host.Addr().AsSlice(), HardwareAddr: host.MAC, State: netlink.NUD_PERMANENT}))
}

func network(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

// churnKernel adds and deletes routes of each kind, among them longer ones for the steady pair.
func (w *work) churnKernel() error {
	gateway := func(i int) net.IP { return w.hosts[i].Addr().AsSlice() }
	routes := map[netip.Prefix]*netlink.Route{}
	for i, host := range w.hosts[:2] {
		routes[netip.PrefixFrom(host.Addr(), 25+rand.IntN(8)).Masked()] = &netlink.Route{Gw: gateway(i), MTU: 1450 + rand.IntN(50)}
	}
	for range 200 {
		routes[netip.PrefixFrom(churnedAddr(), 12+rand.IntN(21)).Masked()] = []*netlink.Route{
			{Gw: gateway(rand.IntN(2))},
			{Type: unix.RTN_BLACKHOLE},
			{MultiPath: []*netlink.NexthopInfo{{Gw: gateway(0), Hops: rand.IntN(8)}, {Gw: gateway(1), Hops: rand.IntN(8)}}},
		}[rand.IntN(3)]
	}
	kernel := w.lab.Switch.Netlink
	for _, change := range []func(*netlink.Route) error{kernel.RouteAdd, kernel.RouteDel} {
		exchanged := make(chan error, 1)
		go func() { exchanged <- w.exchange() }()
		var err error
		for prefix, route := range routes {
			route.Dst = network(prefix)
			err = errors.Join(err, change(route))
		}
		if err := errors.Join(err, <-exchanged, w.awaitMirror()); err != nil {
			return err
		}
		w.updates += len(routes)
	}
	return nil
}

// awaitMirror waits until the switch has as many routes as Linux.
func (w *work) awaitMirror() error {
	routes, err := w.lab.Switch.Netlink.RouteList(nil, netlink.FAMILY_V4)
	if err != nil {
		return err
	}
	const local = 4 // each twin's own address and its broadcast address
	return eventually(func() error {
		output, err := w.bmxctl(context.Background(), "--json", "show_kernel").Output()
		var reply struct {
			Result struct {
				InSync bool `json:"in_sync"`
				Routes int  `json:"ipv4_routes"`
				Hosts  int  `json:"ipv4_neighbours"`
			}
		}
		err = errors.Join(err, json.Unmarshal(output, &reply))
		if got := reply.Result; err == nil && (!got.InSync || got.Routes != len(routes)+local || got.Hosts != 2) {
			return fmt.Errorf("the main table has %d routes, and the switch says %s", len(routes), output)
		}
		return err
	})
}
