package bench

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"

	"github.com/bmx-switch/bmx/bench/internal/craft"
	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/bench/internal/wire"
	"github.com/bmx-switch/bmx/bench/internal/workload"
)

const (
	ethernetHeader = 14
	usualMTU       = 1500
)

// wirePlan is the packets for each search, and what a lab needs to carry them.
type wirePlan struct {
	subject rig.Subject
	lists   []*traffic.List
	out     uint32 // the port that they all leave by
	mtu     int
}

func (b *Bench) planWire(ctx context.Context, w Wire) (p wirePlan, err error) {
	var given *offering
	if p.subject, given, err = w.read(ctx, b.Warn); err != nil {
		return p, err
	}
	if given != nil {
		if given.packets, err = tagged(given.packets, w.Port); err != nil {
			return p, err
		}
	}
	switch {
	case w.Program == "" && w.Lab:
		spec := workload.Router
		spec.Outputs, spec.Packets = []uint32{2}, 1
		if _, p.subject, err = makeWorkload(spec); err != nil {
			return p, err
		}
	case w.Program == "" && given != nil:
		p.lists = append(p.lists, given.packets[w.Port])
		return p, nil
	case w.Program == "":
		p.lists, err = w.plainUDP()
		return p, err
	}
	sw, err := b.builder().InMemory(p.subject, nil)
	if err != nil {
		return p, w.blame(err)
	}
	defer sw.Close()
	return p, b.choosePackets(ctx, w, sw, given, &p)
}

// tagged returns a port's packets, each padded to the smallest frame and ending in a tag.
func tagged(packets traffic.Set, port uint32) (traffic.Set, error) {
	set := traffic.Set{}
	for in, data := range packets.All() {
		if in == port {
			data = append(data, make([]byte, max(0, smallestFrame-wire.CheckSequence-len(data)))...)
			set.Add(port, slices.Concat(data[:len(data)-wire.TagSize], wire.BlankTag()))
		}
	}
	if set.Len() == 0 {
		return nil, fmt.Errorf("no packet of the script enters at port %d; name its port with --port", port)
	}
	return set, nil
}

func (w Wire) plainUDP() (lists []*traffic.List, err error) {
	a := wire.Addresses{SourceMAC: w.SourceMAC, DestMAC: w.DestMAC}
	if a.SourceMAC == nil {
		a.SourceMAC = net.HardwareAddr{2, 0, 0, 0, 0, 1}
	}
	if a.DestMAC == nil {
		a.DestMAC = net.HardwareAddr{2, 0, 0, 0, 0, 2}
	}
	source, dest := "198.18.0.2", "198.19.0.2"
	if w.Source.Is6() || w.Dest.Is6() {
		source, dest = "2001:2::2", "2001:2:0:1::2"
	}
	a.Source, a.Dest = cmp.Or(w.Source, netip.MustParseAddr(source)), cmp.Or(w.Dest, netip.MustParseAddr(dest))
	if a.Source.Is6() != a.Dest.Is6() {
		return nil, fmt.Errorf("%v cannot send to %v; give two IPv4 or two IPv6 addresses", a.Source, a.Dest)
	}
	for _, size := range w.Sizes {
		list, err := a.UDP(w.flows(), size-wire.CheckSequence)
		if err != nil {
			return nil, err
		}
		lists = append(lists, list)
	}
	return lists, nil
}

// choosePackets keeps to packets that the program sends, once and with their tag, out of one port.
// Any other would count as lost.
func (b *Bench) choosePackets(ctx context.Context, w Wire, sw *rig.Switch, given *offering, p *wirePlan) (err error) {
	p.mtu = usualMTU
	exit := func(port uint32, data []byte) (uint32, bool) {
		caused := sw.Probe(ctx, port, data)
		if len(caused) != 1 || !bytes.HasSuffix(caused[0].Data, data[len(data)-wire.TagSize:]) {
			return 0, false
		}
		p.mtu = max(p.mtu, len(data)-ethernetHeader, len(caused[0].Data)-ethernetHeader)
		return caused[0].Port, true
	}
	order := func(size int, wanted func(out uint32) bool) craft.Order {
		return craft.Order{Size: size - wire.CheckSequence, OnlyPort: true, Tail: wire.BlankTag(), Forwards: func(port uint32, data []byte) bool {
			out, ok := exit(port, data)
			return ok && wanted(out)
		}}
	}
	if given == nil {
		const pilotFlows = 256
		pilot := w.Job
		pilot.Flows = pilotFlows
		packets, err := b.makePackets(ctx, sw, pilot, order(w.Sizes[0], func(uint32) bool { return true }))
		if err != nil {
			return err
		}
		given, p.lists = &offering{packets: packets}, make([]*traffic.List, len(w.Sizes))
	}
	byExit := traffic.Set{}
	for port, data := range given.packets.All() {
		if out, ok := exit(port, data); ok {
			byExit.Add(out, data)
		}
	}
	if len(byExit) == 0 {
		return fmt.Errorf("no packet was found that enters %s at port %d and leaves whole by one port; load entries with --commands, or name another --port",
			w.Program, w.Port)
	}
	// The ingress port is the last choice: two links are what a device under test usually has.
	weight := func(out uint32) int {
		if out == w.Port {
			return 0
		}
		return len(byExit[out].Lengths)
	}
	p.out = slices.MaxFunc(slices.Sorted(maps.Keys(byExit)), func(a, b uint32) int { return weight(a) - weight(b) })
	if w.OutPort != nil {
		p.out = *w.OutPort
		if byExit[p.out] == nil {
			return fmt.Errorf("no packet was found that leaves by port %d; name one of %v with --out-port", p.out, byExit.Ports())
		}
	}
	for i := range p.lists {
		packets, err := b.makePackets(ctx, sw, w.Job, order(w.Sizes[i], func(out uint32) bool { return out == p.out }))
		if err != nil {
			return err
		}
		p.lists[i] = packets[w.Port]
	}
	if p.lists == nil {
		p.lists = append(p.lists, byExit[p.out])
	}
	return nil
}
