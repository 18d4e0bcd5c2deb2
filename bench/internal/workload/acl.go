package workload

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/bench/internal/baseline"
)

// The make-up of a firewall's rules: prefix lengths, protocols (0 is any) and kinds of port range.
var (
	sourceLengths = []share{{0, 15}, {8, 3}, {12, 2}, {16, 12}, {20, 5}, {22, 3}, {24, 28}, {26, 3}, {28, 4}, {32, 25}}
	destLengths   = []share{{0, 3}, {8, 1}, {16, 8}, {20, 4}, {22, 4}, {24, 30}, {27, 4}, {28, 3}, {30, 3}, {32, 40}}
	ruleProtocols = []share{{protoTCP, 65}, {protoUDP, 25}, {0, 10}}
	sourceRanges  = []share{{anyPort, 75}, {highPorts, 15}, {onePort, 5}, {somePorts, 5}}
	destRanges    = []share{{anyPort, 20}, {highPorts, 8}, {lowPorts, 4}, {onePort, 48}, {somePorts, 20}}
)

const (
	anyPort = iota
	highPorts
	lowPorts
	onePort
	somePorts
)

var allPorts = baseline.PortRange{First: 0, Last: 65535}

func ternary(m baseline.Masked) string { return fmt.Sprintf("%#x&&&%#x", m.Value, m.Mask) }

func span(r baseline.PortRange) string { return fmt.Sprintf("%d->%d", r.First, r.Last) }

// acl draws its rules' addresses from a few sites, so that they nest and overlap. Narrow rules
// tend to come first, and each packet is made to match a random rule, though an earlier one may win.
func acl(w *Workload) {
	sites := distinct(64, func() uint32 { return w.unicast() &^ 0xffff })
	prefix := func(length int) baseline.Masked {
		mask := ^(^uint32(0) >> length)
		return baseline.Masked{Value: (pick(w, sites) | w.rng.Uint32N(1<<16)) & mask, Mask: mask}
	}
	rules := distinct(w.Entries, func() (r baseline.Rule) {
		for r.Source.Mask|r.Dest.Mask < 0xffff0000 {
			r.Source, r.Dest = prefix(w.draw(sourceLengths)), prefix(w.draw(destLengths))
		}
		if protocol := w.draw(ruleProtocols); protocol != 0 {
			r.Protocol = baseline.Masked{Value: uint32(protocol), Mask: 0xff}
		}
		r.SourcePorts, r.DestPorts = w.portRange(sourceRanges), w.portRange(destRanges)
		return r
	})
	priorities := map[baseline.Rule]int{}
	for i := range rules {
		r, action := &rules[i], "permit"
		if w.rng.IntN(10) == 0 {
			r.Deny, action = true, "deny"
		}
		breadth := bits.OnesCount32(^r.Source.Mask) + bits.OnesCount32(^r.Dest.Mask) + w.rng.IntN(16)
		priorities[*r] = 1 + breadth*len(rules) + i
		w.command("table_add rules %s %s %s %s %s %s => %d",
			action, ternary(r.Source), ternary(r.Dest), ternary(r.Protocol), span(r.SourcePorts), span(r.DestPorts), priorities[*r])
	}
	for range w.Packets {
		r, f := pick(w, rules), w.flow()
		f.Source = r.Source.Value | f.Source&^r.Source.Mask
		f.Dest = r.Dest.Value | f.Dest&^r.Dest.Mask
		f.Protocol = uint8(r.Protocol.Value) | f.Protocol&^uint8(r.Protocol.Mask)
		f.SourcePort, f.DestPort = w.portIn(r.SourcePorts), w.portIn(r.DestPorts)
		w.Traffic.Add(1, w.ipv4(switchMAC, hostMAC, f, w.Size))
	}
	slices.SortFunc(rules, func(a, b baseline.Rule) int { return cmp.Compare(priorities[a], priorities[b]) })
	w.Baseline = func() baseline.Forwarder { return baseline.NewACL(rules) }
}

func (w *Workload) portRange(kinds []share) baseline.PortRange {
	first, last := 0, 65535
	switch w.draw(kinds) {
	case highPorts:
		first = 1024
	case lowPorts:
		last = 1023
	case onePort:
		first = pick(w, []int{w.draw(services), 1 + w.rng.IntN(10_000)})
		last = first
	case somePorts:
		first = 1024 + w.rng.IntN(60_000)
		last = first + 1 + w.rng.IntN(1000)
	}
	return baseline.PortRange{First: uint16(first), Last: uint16(last)}
}

func (w *Workload) portIn(r baseline.PortRange) uint16 {
	return r.First + uint16(w.rng.IntN(int(r.Last-r.First)+1))
}
