// Package classbench makes five-tuple rules, and packets for them, with which the classifier is measured
// and tested. Three shapes follow what Taylor and Turner's ClassBench found in real rule sets, and two
// are hard cases. The same seed gives the same rules. The addresses are made up, and stay in memory.
package classbench

import (
	"cmp"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
)

// Masked matches the numbers that have Value's bits where Mask is set.
type Masked struct{ Value, Mask uint32 }

// Range matches the ports from First to Last.
type Range struct{ First, Last uint16 }

// Rule is a five-tuple rule.
type Rule struct {
	Source, Dest, Protocol Masked
	SourcePorts, DestPorts Range
}

// Header is the fields of a packet that rules look at.
type Header struct {
	Source, Dest         uint32
	Protocol             uint8
	SourcePort, DestPort uint16
}

// String returns the key as table_add takes it.
func (r Rule) String() string {
	return fmt.Sprintf("%#x&&&%#x %#x&&&%#x %d&&&%d %d->%d %d->%d", r.Source.Value, r.Source.Mask, r.Dest.Value, r.Dest.Mask,
		r.Protocol.Value, r.Protocol.Mask, r.SourcePorts.First, r.SourcePorts.Last, r.DestPorts.First, r.DestPorts.Last)
}

// Matches reports whether the rule covers a packet.
func (r Rule) Matches(h Header) bool {
	return r.Source.has(h.Source) && r.Dest.has(h.Dest) && r.Protocol.has(uint32(h.Protocol)) &&
		r.SourcePorts.has(h.SourcePort) && r.DestPorts.has(h.DestPort)
}

func (m Masked) has(v uint32) bool { return v&m.Mask == m.Value }
func (r Range) has(v uint16) bool  { return r.First <= v && v <= r.Last }

// Header returns a random packet that the rule covers. An earlier rule may cover it too.
func (r Rule) Header(random *rand.Rand) Header {
	within := func(m Masked) uint32 { return m.Value | random.Uint32()&^m.Mask }
	port := func(r Range) uint16 { return r.First + uint16(random.IntN(r.size())) }
	return Header{within(r.Source), within(r.Dest), uint8(within(r.Protocol)), port(r.SourcePorts), port(r.DestPorts)}
}

func (r Range) size() int { return int(r.Last-r.First) + 1 }

// breadth is about the logarithm of the number of packets that the rule covers.
func (r Rule) breadth() int {
	return bits.OnesCount32(^r.Source.Mask) + bits.OnesCount32(^r.Dest.Mask) + bits.OnesCount8(^uint8(r.Protocol.Mask)) +
		bits.Len(uint(r.SourcePorts.size())) + bits.Len(uint(r.DestPorts.size()))
}

// Shape is a kind of rule set.
type Shape struct {
	Name string
	draw func(*rand.Rand) Rule
	// narrowFirst puts narrow rules before broad ones, as people do so that no rule hides another.
	narrowFirst bool
}

// Rules returns n different rules, the one that wins first.
func (s Shape) Rules(n int, random *rand.Rand) []Rule {
	rules, seen := make([]Rule, 0, n), make(map[Rule]bool, n)
	for len(rules) < n {
		r := s.draw(random)
		if !seen[r] {
			rules, seen[r] = append(rules, r), true
		}
	}
	if s.narrowFirst {
		slices.SortStableFunc(rules, func(a, b Rule) int { return cmp.Compare(a.breadth(), b.breadth()) })
	}
	return rules
}
