package mirror

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/ctl/internal/device"
)

// Status says what is mirrored and what is not. It takes time by the paths, and not by the routes.
func (m *Mirror) Status() (s device.KernelStatus) {
	s.Ports = []device.KernelPort{}
	for _, t := range m.twins {
		s.Ports = append(s.Ports, device.KernelPort{Port: t.Port, HostPort: t.HostPort, Interface: t.Name, Up: t.usable()})
	}
	slices.SortFunc(s.Ports, func(a, b device.KernelPort) int { return cmp.Compare(a.Port, b.Port) })
	v4, v6 := m.families[0], m.families[1]
	s.IPv4Routes, s.IPv6Routes = len(v4.rib.first), len(v6.rib.first)
	s.IPv4Neighbours, s.IPv6Neighbours = len(v4.neighbours.wanted), len(v6.neighbours.wanted)
	s.Paths = len(m.pathTable.wanted)
	for p := range m.gateways {
		if !m.neighbours[p].Resolved {
			s.UnresolvedGateways++
		}
	}
	s.Skipped = m.skipped()
	return s
}

func (m *Mirror) skipped() []device.KernelSkip {
	byReason := map[string]device.KernelSkip{}
	add := func(reason string, count int, example any) {
		if count > 0 && reason != "" {
			byReason[reason] = device.KernelSkip{Reason: reason, Count: byReason[reason].Count + count, Example: fmt.Sprint(example)}
		}
	}
	for p := range m.paths.each {
		switch {
		case p.selector != 0:
			add("the route is only for some sources or some TOS", p.routes, p.example)
		case p.kind == unix.RTN_UNICAST && p.id == 0:
			add("there are too many different sets of next hops", p.routes, p.example)
		default:
			add(p.skipped, p.routes, p.example)
		}
	}
	for _, f := range m.families {
		for _, prefix := range f.ruled {
			add("a rule of policy routing may apply", 1, prefix)
		}
		for reason, keys := range map[string]map[key]bool{
			"table " + f.routes.name + " is full": f.unfit, "several routes have the same metric": f.tied,
		} {
			for k := range keys {
				add(reason, len(keys), f.prefix(k))
				break
			}
		}
	}
	for _, s := range m.smallStores() {
		if s.table != nil {
			add("table "+s.name+" is full", s.lacking(), "-")
		}
	}
	skips := []device.KernelSkip{}
	for _, reason := range slices.Sorted(maps.Keys(byReason)) {
		skips = append(skips, byReason[reason])
	}
	return skips
}
