package workload

import (
	"net/netip"

	"github.com/bmx-switch/bmx/bench/internal/baseline"
)

// The shares of prefix lengths are roughly those of the Internet's routing tables, with a few
// longer prefixes, as an operator's own routes would add.
var (
	lengths4 = []share{
		{8, 2}, {9, 2}, {10, 4}, {11, 10}, {12, 30}, {13, 60}, {14, 120}, {15, 210}, {16, 1400},
		{17, 850}, {18, 1400}, {19, 2500}, {20, 4500}, {21, 5300}, {22, 11500}, {23, 10200}, {24, 61400},
		{26, 100}, {28, 100}, {30, 100}, {32, 200},
	}
	lengths6 = []share{
		{24, 1}, {28, 1}, {29, 23}, {30, 3}, {31, 2}, {32, 115}, {33, 17}, {34, 16}, {35, 6}, {36, 36},
		{37, 5}, {38, 10}, {39, 7}, {40, 88}, {41, 6}, {42, 12}, {43, 6}, {44, 92}, {45, 13}, {46, 24},
		{47, 28}, {48, 475}, {56, 5}, {64, 7}, {128, 2},
	}
	// registries is the first 16 bits of the blocks that IPv6 allocations come from.
	registries = []share{{0x2000, 15}, {0x2400, 30}, {0x2600, 15}, {0x2800, 15}, {0x2a00, 22}, {0x2c00, 3}}
)

const (
	nextHops = 256
	members  = 32
	groups   = 64
)

func router(w *Workload) {
	hops := make([]baseline.NextHop, nextHops)
	for i := range hops {
		h := baseline.NextHop{Port: w.outPort(), Dest: w.station()}
		h.Source = baseline.MAC{2, 0, 0, 0, h.Port, 0xfe}
		hops[i] = h
		w.command("table_add next_hops forward %d => %d %s %s", i+1, h.Port, mac(h.Source), mac(h.Dest))
	}
	var routes []baseline.Route
	for _, prefix := range distinct(w.Entries, func() netip.Prefix {
		return netip.PrefixFrom(ip(w.unicast()), w.draw(lengths4)).Masked()
	}) {
		route := baseline.Route{Prefix: prefix, Target: uint16(1 + w.rng.IntN(nextHops))}
		routes = append(routes, route)
		w.command("table_add routes via %s => %d", prefix, route.Target)
	}
	for range w.Packets {
		f, prefix := w.flow(), pick(w, routes).Prefix
		f.Dest = be.Uint32(prefix.Addr().AsSlice()) | w.rng.Uint32()>>prefix.Bits()
		w.Traffic.Add(1, w.ipv4(switchMAC, hostMAC, f, w.Size))
	}
	w.Baseline = func() baseline.Forwarder { return baseline.NewRouter(routes, hops) }
}

func router6(w *Workload) {
	paths := w.pathGroups()
	// More specific routes gather in some of the allocations, and towards their low end.
	allocations := make([]uint64, w.Entries/6+1)
	for i := range allocations {
		allocations[i] = uint64(w.draw(registries))<<48 | w.rng.Uint64N(1<<20)<<32
	}
	var routes []baseline.Route
	for _, prefix := range distinct(w.Entries, func() netip.Prefix {
		length, high := w.draw(lengths6), pick(w, allocations)
		if length > 32 {
			high = pick(w, allocations[:1+w.rng.IntN(len(allocations))]) | uint64(w.rng.Uint32()>>(4*w.rng.IntN(3)))
		}
		return netip.PrefixFrom(ip6(high, w.rng.Uint64()), length).Masked()
	}) {
		route := baseline.Route{Prefix: prefix, Target: uint16(1 + w.rng.IntN(groups))}
		routes = append(routes, route)
		w.command("table_indirect_add_with_group routes %s => %d", prefix, route.Target-1)
	}
	for range w.Packets {
		prefix := pick(w, routes).Prefix
		network := prefix.Addr().As16()
		p := w.frame(switchMAC, hostMAC, 0x86dd, w.Size)
		be.PutUint32(p[14:], 6<<28|w.rng.Uint32N(1<<20))
		be.PutUint32(p[18:], uint32(w.Size-54)<<16|protoUDP<<8|64)
		be.PutUint64(p[22:], pick(w, allocations)|uint64(w.rng.Uint32()))
		be.PutUint64(p[38:], be.Uint64(network[:])|w.rng.Uint64()>>prefix.Bits())
		be.PutUint64(p[46:], be.Uint64(network[8:])|w.rng.Uint64()>>max(0, prefix.Bits()-64))
		be.PutUint16(p[58:], uint16(w.Size-54))
		w.Traffic.Add(1, p)
	}
	w.Baseline = func() baseline.Forwarder { return baseline.NewRouter6(routes, paths) }
}

// pathGroups makes groups of 2 to 8 equal-cost paths, each in the order of its members' handles.
func (w *Workload) pathGroups() [][]baseline.NextHop {
	hops := make([]baseline.NextHop, members)
	for i := range hops {
		hops[i] = baseline.NextHop{Port: w.outPort(), Dest: w.station()}
		w.command("act_prof_create_member paths forward %d %s", hops[i].Port, mac(hops[i].Dest))
	}
	paths := make([][]baseline.NextHop, groups)
	for g := range paths {
		w.command("act_prof_create_group paths")
		size := 2 + w.rng.IntN(7)
		first := w.rng.IntN(members - size + 1)
		paths[g] = hops[first : first+size]
		for m := range size {
			w.command("act_prof_add_member_to_group paths %d %d", first+m, g)
		}
	}
	return paths
}

func ip6(high, low uint64) netip.Addr {
	var b [16]byte
	be.PutUint64(b[:], high)
	be.PutUint64(b[8:], low)
	return netip.AddrFrom16(b)
}
