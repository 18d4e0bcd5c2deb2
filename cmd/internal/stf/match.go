package stf

import (
	"maps"
	"slices"
)

// mismatch is a packet that differs from its pattern, or either one without the other.
type mismatch struct {
	want *pattern
	got  *departure
	// For a pattern without a packet: the lines of the packets around it, since a case may put an
	// expectation after its packet or before it.
	before, after int
}

// mismatches compares what left each port with what was expected there, in order.
func (r *trial) mismatches() []mismatch {
	want, got, ports := map[uint32][]*pattern{}, map[uint32][]*departure{}, map[uint32]bool{}
	for i, p := range r.patterns {
		want[p.port], ports[p.port] = append(want[p.port], &r.patterns[i]), true
	}
	for i, d := range r.departures {
		if r.namedPorts[d.Port] || !r.NamedPortsOnly {
			got[d.Port], ports[d.Port] = append(got[d.Port], &r.departures[i]), true
		}
	}
	var found []mismatch
	for _, port := range slices.Sorted(maps.Keys(ports)) {
		if !slices.ContainsFunc(want[port], (*pattern).anything) {
			found = append(found, comparePort(want[port], got[port])...)
		}
	}
	for i, m := range found {
		if m.got != nil {
			continue
		}
		at, _ := slices.BinarySearch(r.packets, m.want.line)
		if at > 0 {
			found[i].before = r.packets[at-1]
		}
		if at < len(r.packets) {
			found[i].after = r.packets[at]
		}
	}
	return found
}

func comparePort(want []*pattern, got []*departure) []mismatch {
	var found []mismatch
	for len(want) > 0 && len(got) > 0 {
		// Packets of one cause may leave in any order.
		n := 1
		for n < len(got) && got[n].cause == got[0].cause {
			n++
		}
		due := min(n, len(want))
		patterns, packets := unmatched(want[:due], got[:n])
		// Where the counts differ, one lost or stray packet should not put all later ones out of step.
		if len(patterns) > 0 && len(want) > len(got) && !matchesAny(want[0], got[:n]) && len(want) > 1 && matchesAny(want[1], got[:n]) {
			found, want = append(found, mismatch{want: want[0]}), want[1:]
			continue
		}
		if len(patterns) > 0 && len(got) > len(want) && n < len(got) && !matchesAny(want[0], got[:n]) && want[0].matches(got[n].Data) {
			patterns, packets, due = nil, got[:n], 0
		}
		found = append(found, pairClosest(patterns, packets)...)
		want, got = want[due:], got[n:]
	}
	for _, p := range want {
		found = append(found, mismatch{want: p})
	}
	return append(found, pairClosest(nil, got)...)
}

func matchesAny(p *pattern, packets []*departure) bool {
	return slices.ContainsFunc(packets, func(d *departure) bool { return p.matches(d.Data) })
}

// unmatched gives as many patterns as it can a packet of their own, and returns what is left over.
// A pattern with wildcards gives its packet up to a stricter one if it has another choice.
func unmatched(want []*pattern, got []*departure) (patterns []*pattern, packets []*departure) {
	holder := make([]*pattern, len(got))
	var place func(p *pattern, tried []bool) bool
	place = func(p *pattern, tried []bool) bool {
		for i, d := range got {
			if holder[i] == nil && p.matches(d.Data) {
				holder[i] = p
				return true
			}
		}
		for i, d := range got {
			if !tried[i] && holder[i] != nil && p.matches(d.Data) {
				tried[i] = true
				if place(holder[i], tried) {
					holder[i] = p
					return true
				}
			}
		}
		return false
	}
	for _, p := range want {
		if !place(p, make([]bool, len(got))) {
			patterns = append(patterns, p)
		}
	}
	for i, d := range got {
		if holder[i] == nil {
			packets = append(packets, d)
		}
	}
	return patterns, packets
}

// pairClosest gives each pattern the packet that is most like it. There are enough packets.
func pairClosest(patterns []*pattern, packets []*departure) []mismatch {
	var found []mismatch
	for _, p := range patterns {
		closest := slices.MinFunc(packets, func(a, b *departure) int { return p.differences(a.Data) - p.differences(b.Data) })
		packets = slices.DeleteFunc(slices.Clone(packets), func(d *departure) bool { return d == closest })
		found = append(found, mismatch{want: p, got: closest})
	}
	for _, d := range packets {
		found = append(found, mismatch{got: d})
	}
	return found
}
