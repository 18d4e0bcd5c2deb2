package workload

import (
	"fmt"
	"math/bits"

	"github.com/bmx-switch/bmx/bench/internal/baseline"
)

// nat translates between clients in 10.0.0.0/14 and 256 public addresses, half of it each way.
func nat(w *Workload) {
	const inside, public = 10 << 24, 203<<24 | 113<<8
	translations := make([]baseline.Translation, w.Entries)
	for i, f := range distinct(w.Entries, func() baseline.Flow {
		f := w.flow()
		f.Source = inside + w.rng.Uint32N(1<<18)
		if w.rng.IntN(2) == 0 {
			f.Source, f.Dest = f.Dest, public+w.rng.Uint32N(256)
			f.SourcePort, f.DestPort = f.DestPort, f.SourcePort
		}
		return f
	}) {
		t := baseline.Translation{Flow: f, Addr: public + w.rng.Uint32N(256), L4Port: w.ephemeralPort(), Port: w.outPort()}
		action := "rewrite_src"
		if f.Dest&^255 == public {
			action, t.Inbound, t.Addr = "rewrite_dst", true, inside+w.rng.Uint32N(1<<18)
		}
		translations[i] = t
		w.command("table_add flows %s %s %s %d %d %d => %d %s %d",
			action, ip(f.Source), ip(f.Dest), f.Protocol, f.SourcePort, f.DestPort, t.Port, ip(t.Addr), t.L4Port)
	}
	for range w.Packets {
		w.Traffic.Add(1, w.ipv4(switchMAC, hostMAC, pick(w, translations).Flow, w.Size))
	}
	w.Baseline = func() baseline.Program { return baseline.NewNAT(translations) }
}

// sketch has a limit, so that it is compared, but one that no run reaches, so that every round
// does the same work.
func sketch(w *Workload) {
	const limit uint32 = 4_000_000_000
	w.command("register_write limit 0 %d", limit)
	for range w.Packets {
		w.Traffic.Add(1, w.ipv4(switchMAC, hostMAC, w.flow(), w.Size))
	}
	w.Baseline = func() baseline.Program { return baseline.NewSketch(limit) }
}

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

type masked struct{ value, mask uint32 }

func (m masked) String() string { return fmt.Sprintf("%#x&&&%#x", m.value, m.mask) }

type portRange struct{ first, last int }

func (r portRange) String() string { return fmt.Sprintf("%d->%d", r.first, r.last) }

type rule struct {
	source, dest, protocol masked
	sourcePorts, destPorts portRange
}

// acl draws its rules' addresses from a few sites, so that they nest and overlap. Narrow rules
// tend to come first, and each packet is made to match a random rule, though an earlier one may win.
func acl(w *Workload) {
	sites := distinct(64, func() uint32 { return w.unicast() &^ 0xffff })
	prefix := func(length int) masked {
		mask := ^(^uint32(0) >> length)
		return masked{(pick(w, sites) | w.rng.Uint32N(1<<16)) & mask, mask}
	}
	rules := distinct(w.Entries, func() (r rule) {
		for r.source.mask|r.dest.mask < 0xffff0000 {
			r.source, r.dest = prefix(w.draw(sourceLengths)), prefix(w.draw(destLengths))
		}
		if protocol := w.draw(ruleProtocols); protocol != 0 {
			r.protocol = masked{uint32(protocol), 0xff}
		}
		r.sourcePorts, r.destPorts = w.portRange(sourceRanges), w.portRange(destRanges)
		return r
	})
	for i, r := range rules {
		action := "permit"
		if w.rng.IntN(10) == 0 {
			action = "deny"
		}
		breadth := bits.OnesCount32(^r.source.mask) + bits.OnesCount32(^r.dest.mask) + w.rng.IntN(16)
		w.command("table_add rules %s %v %v %v %v %v => %d",
			action, r.source, r.dest, r.protocol, r.sourcePorts, r.destPorts, 1+breadth*len(rules)+i)
	}
	for range w.Packets {
		r, f := pick(w, rules), w.flow()
		f.Source = r.source.value | f.Source&^r.source.mask
		f.Dest = r.dest.value | f.Dest&^r.dest.mask
		f.Protocol = uint8(r.protocol.value) | f.Protocol&^uint8(r.protocol.mask)
		f.SourcePort, f.DestPort = w.portIn(r.sourcePorts), w.portIn(r.destPorts)
		w.Traffic.Add(1, w.ipv4(switchMAC, hostMAC, f, w.Size))
	}
}

func (w *Workload) portRange(kinds []share) portRange {
	switch w.draw(kinds) {
	case highPorts:
		return portRange{1024, 65535}
	case lowPorts:
		return portRange{0, 1023}
	case onePort:
		port := pick(w, []int{w.draw(services), 1 + w.rng.IntN(10_000)})
		return portRange{port, port}
	case somePorts:
		first := 1024 + w.rng.IntN(60_000)
		return portRange{first, first + 1 + w.rng.IntN(1000)}
	}
	return portRange{0, 65535}
}

func (w *Workload) portIn(r portRange) uint16 { return uint16(r.first + w.rng.IntN(r.last-r.first+1)) }
