package classbench

import "math/rand/v2"

// The shapes.
var (
	// ACL is a router's access list: long prefixes in a few networks, and any source port.
	ACL = Shape{Name: "acl", narrowFirst: true, draw: profile{
		forks: [4]float64{0.35, 0.5, 0.5, 0.9},
		lengths: []pair[span]{
			{host, host, 40}, {subnet, host, 24}, {host, subnet, 18}, {subnet, subnet, 9},
			{site, subnet, 4}, {anywhere, host, 3}, {subnet, anywhere, 2},
		},
		protocols: []protocol{{tcp, 78}, {udp, 12}, {icmp, 3}, {0, 7}},
		ports: []pair[portClass]{
			{anyPort, onePort, 60}, {anyPort, anyPort, 21}, {anyPort, somePorts, 13}, {anyPort, highPorts, 6},
		},
	}.draw}

	// Firewall has mostly rules that leave one of the two addresses open, which cross each other.
	Firewall = Shape{Name: "firewall", narrowFirst: true, draw: profile{
		forks: [4]float64{1, 1, 0.8, 0.8},
		lengths: []pair[span]{
			{anywhere, host, 32}, {anywhere, subnet, 26}, {host, anywhere, 10}, {subnet, anywhere, 11},
			{host, host, 7}, {subnet, subnet, 9}, {site, anywhere, 2}, {anywhere, anywhere, 3},
		},
		protocols: []protocol{{tcp, 57}, {udp, 33}, {icmp, 4}, {gre, 4}, {0, 2}},
		ports: []pair[portClass]{
			{anyPort, onePort, 45}, {anyPort, anyPort, 18}, {onePort, anyPort, 8}, {highPorts, highPorts, 6},
			{highPorts, onePort, 10}, {onePort, onePort, 6}, {onePort, highPorts, 4}, {lowPorts, onePort, 2},
			{somePorts, highPorts, 1},
		},
	}.draw}

	// IPChain is the chains of a host or a gateway: every mix of lengths, and many rules for any protocol.
	IPChain = Shape{Name: "ipchain", narrowFirst: true, draw: profile{
		forks: [4]float64{0.5, 0.5, 0.7, 0.9},
		lengths: []pair[span]{
			{host, host, 16}, {subnet, subnet, 28}, {site, subnet, 14}, {subnet, host, 13},
			{host, subnet, 11}, {subnet, site, 6}, {site, site, 4}, {site, host, 3},
			{anywhere, host, 3}, {subnet, anywhere, 2},
		},
		protocols: []protocol{{tcp, 27}, {udp, 38}, {icmp, 2}, {0, 33}},
		ports: []pair[portClass]{
			{anyPort, onePort, 54}, {onePort, anyPort, 22}, {anyPort, highPorts, 10}, {anyPort, anyPort, 6},
			{anyPort, somePorts, 5}, {somePorts, anyPort, 3},
		},
	}.draw}

	// PortRanges is any address and two random port ranges, so that each rule overlaps nearly half the others.
	PortRanges = Shape{Name: "ranges", draw: func(random *rand.Rand) Rule {
		ports := func() Range {
			a, b := uint16(random.Uint32()), uint16(random.Uint32())
			return Range{min(a, b), max(a, b)}
		}
		return Rule{SourcePorts: ports(), DestPorts: ports()}
	}}

	// RandomMasks cares about each bit of the addresses by the toss of a coin, so no two masks are alike.
	RandomMasks = Shape{Name: "masks", draw: func(random *rand.Rand) Rule {
		address := func() Masked {
			mask := random.Uint32()
			return Masked{random.Uint32() & mask, mask}
		}
		return Rule{Source: address(), Dest: address(), SourcePorts: allPorts, DestPorts: allPorts}
	}}

	// Shapes is all of them.
	Shapes = []Shape{ACL, Firewall, IPChain, PortRanges, RandomMasks}
)

// profile is the statistics of a kind of rule set.
type profile struct {
	// forks is, for each byte of an address, the share of the nodes in the tree of addresses that have
	// two children. The fewer there are, the more prefixes nest and repeat.
	forks     [4]float64
	lengths   []pair[span] // of the prefixes
	protocols []protocol
	ports     []pair[portClass] // for TCP and UDP
}

// pair is what the source and the destination are like in some percent of the rules.
type pair[T any] struct {
	source, dest T
	percent      int
}

// protocol is a protocol, or 0 for any, with the percent of the rules that have it.
type protocol struct {
	number  uint32
	percent int
}

func (p pair[T]) weight() int  { return p.percent }
func (p protocol) weight() int { return p.percent }

func pick[T interface{ weight() int }](random *rand.Rand, from []T) T {
	for left := random.IntN(100); left >= from[0].weight(); from = from[1:] {
		left -= from[0].weight()
	}
	return from[0]
}

// span is the shortest and the longest of some prefix lengths.
type span struct{ shortest, longest int }

var anywhere, site, subnet, host = span{0, 1}, span{14, 23}, span{24, 31}, span{32, 32}

const icmp, tcp, udp, gre = 1, 6, 17, 47

type portClass int

const (
	anyPort portClass = iota
	highPorts
	lowPorts
	onePort
	somePorts
)

var allPorts = Range{0, 65535}

func (p profile) draw(random *rand.Rand) Rule {
	lengths := pick(random, p.lengths)
	r := Rule{Source: p.prefix(random, 1, lengths.source), Dest: p.prefix(random, 2, lengths.dest), SourcePorts: allPorts, DestPorts: allPorts}
	protocol := pick(random, p.protocols).number
	if protocol != 0 {
		r.Protocol = Masked{protocol, 0xff}
	}
	if protocol == tcp || protocol == udp {
		classes := pick(random, p.ports)
		r.SourcePorts, r.DestPorts = classes.source.draw(random), classes.dest.draw(random)
	}
	return r
}

// prefix walks down one of two trees. A node's own seed says whether it forks and which child is the
// heavier, so every walk finds the same tree.
func (p profile) prefix(random *rand.Rand, tree uint64, lengths span) Masked {
	length, path := lengths.shortest+random.IntN(lengths.longest-lengths.shortest+1), uint64(1)
	for depth := range length {
		node := rand.NewPCG(tree, path).Uint64()
		forks, bit := float64(node>>32)/(1<<32) < p.forks[depth/8] || depth == 0, node&1
		if forks && random.IntN(5) < 2 {
			bit ^= 1
		}
		path = path<<1 | bit
	}
	return Masked{uint32(path << (32 - length)), ^(^uint32(0) >> length)}
}

// draw takes single ports and ranges from a few hundred, of which the first are the most used.
func (c portClass) draw(random *rand.Rand) Range {
	service := rand.NewPCG(3, random.Uint64N(1+random.Uint64N(300))).Uint64()
	switch c {
	case highPorts:
		return Range{1024, 65535}
	case lowPorts:
		return Range{0, 1023}
	case onePort:
		port := uint16(service) >> (service >> 16 % 8)
		return Range{port, port}
	case somePorts:
		first := 1024 + uint16(service%60_000)
		return Range{first, first + 1 + uint16(service>>16%1000)}
	default:
		return allPorts
	}
}
