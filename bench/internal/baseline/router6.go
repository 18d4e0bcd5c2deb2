package baseline

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

const (
	ip6HopLimit = 21
	ip6Source   = 22
	ip6Dest     = 38
	ip6End      = 54

	toNode = 1 << 31
)

// Router6 is examples/router6, with a trie that takes 24 bits and then 8 at a time.
type Router6 struct {
	trie    []uint32 // the root, then nodes of 256; a cell is a target, or toNode and a node's start
	groups  []group
	members []uint64 // an Ethernet address below a port
	crc     [19][256]uint16
}

type group struct {
	first, size uint32
	inverse     uint64 // 2^32/size, rounded up, which divides 16 bits exactly
}

// NewRouter6 returns a router whose target i+1 is groups[i].
func NewRouter6(routes []Route, groups [][]NextHop) *Router6 {
	r := &Router6{groups: []group{{0, 1, 1 << 32}}, members: []uint64{dropPort}}
	for _, hops := range groups {
		size := uint64(len(hops))
		r.groups = append(r.groups, group{uint32(len(r.members)), uint32(size), (1<<32 + size - 1) / size})
		for _, h := range hops {
			r.members = append(r.members, h.Dest.word()|uint64(h.Port)<<48)
		}
	}
	nodes := 0
	for _, route := range routes {
		nodes += (route.Prefix.Bits() - 17) / 8
	}
	r.trie = onHugePages[uint32](1<<24 + 256*nodes)[:1<<24]
	for _, route := range shortestFirst(routes) {
		r.add(route)
	}
	byPosition(r.crc[:], crc16)
	return r
}

func (r *Router6) add(route Route) {
	addr := route.Prefix.Addr().As16()
	at, taken := be.Uint32(addr[:])>>8, 24
	for ; taken < route.Prefix.Bits(); taken += 8 {
		if r.trie[at] < toNode {
			start := len(r.trie)
			r.trie = r.trie[:start+256]
			fill(r.trie[start:], r.trie[at])
			r.trie[at] = toNode + uint32(start)
		}
		at = r.trie[at] - toNode + uint32(addr[taken/8])
	}
	fill(r.trie[at:][:1<<(taken-route.Prefix.Bits())], uint32(route.Target))
}

// lookup takes the whole batch down the trie one level at a time, with no branch on what it reads.
func (r *Router6) lookup(pkts []packet.Packet, cells *[lane.Width]uint32) {
	var deeper [lane.Width]uint8
	trie, n := r.trie, uint32(0)
	for i := range pkts {
		cell := trie[be.Uint32(head(pkts[i])[ip6Dest:])>>8]
		cells[i&lane.Last], deeper[n&lane.Last] = cell, uint8(i)
		n += cell / toNode
	}
	for at := ip6Dest + 3; n > 0; at++ {
		level := deeper[:n]
		for _, i := range level {
			cells[i&lane.Last] = trie[cells[i&lane.Last]-toNode+uint32(head(pkts[i])[at&127])]
		}
		n = 0
		for _, i := range level {
			deeper[n&lane.Last] = i
			n += cells[i&lane.Last] / toNode
		}
	}
}

// Forward implements Program.
func (r *Router6) Forward(_ uint8, pkts []packet.Packet, out *Loop) {
	var targets [lane.Width]uint32
	r.lookup(pkts, &targets)
	t := &r.crc
	for i, p := range pkts {
		h := head(p)
		if p.Len < ip6End || le.Uint16(h[etherType:]) != typeIPv6 || h[ip6HopLimit] <= 1 {
			out.send(dropPort, p)
			continue
		}
		s, label := (*[16]byte)(h[ip6Source:]), be.Uint32(h[ethernetEnd:])<<4
		hash := uint32(t[0][s[0]] ^ t[1][s[1]] ^ t[2][s[2]] ^ t[3][s[3]] ^ t[4][s[4]] ^ t[5][s[5]] ^
			t[6][s[6]] ^ t[7][s[7]] ^ t[8][s[8]] ^ t[9][s[9]] ^ t[10][s[10]] ^ t[11][s[11]] ^
			t[12][s[12]] ^ t[13][s[13]] ^ t[14][s[14]] ^ t[15][s[15]] ^
			t[16][uint8(label>>16)] ^ t[17][uint8(label>>8)] ^ t[18][uint8(label)])
		g := &r.groups[targets[i&lane.Last]]
		member := r.members[g.first+hash-uint32(uint64(hash)*g.inverse>>32)*g.size]
		own := le.Uint64(h[:])
		le.PutUint64(h[:], member&macMask|own<<48)
		le.PutUint32(h[8:], uint32(own>>16))
		h[ip6HopLimit]--
		out.send(uint8(member>>48), p)
	}
}
