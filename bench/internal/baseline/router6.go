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
)

// Router6 is examples/router6.
type Router6 struct {
	routes  prefixes6
	groups  []group
	members []uint64 // an Ethernet address below a port
	crc     [19][256]uint16
}

// group is the members of an ECMP group, within a list of all members.
type group struct {
	first, size uint32
	inverse     uint64 // 2^32/size, rounded up, which divides 16 bits exactly
}

func newGroup(first, size int) group {
	return group{uint32(first), uint32(size), (1<<32 + uint64(size) - 1) / uint64(size)}
}

// pick returns the member for a hash of 16 bits.
func (g *group) pick(hash uint32) uint32 {
	return g.first + hash - uint32(uint64(hash)*g.inverse>>32)*g.size
}

// NewRouter6 returns a router whose target i+1 is groups[i], of which there are at most 254.
func NewRouter6(routes []Route, groups [][]NextHop) *Router6 {
	r := &Router6{routes: newPrefixes6(routes), groups: []group{newGroup(0, 1)}, members: []uint64{dropPort}}
	for _, hops := range groups {
		r.groups = append(r.groups, newGroup(len(r.members), len(hops)))
		for _, h := range hops {
			r.members = append(r.members, h.Dest.word()|uint64(h.Port)<<48)
		}
	}
	byPosition(r.crc[:], crc16)
	return r
}

// Forward implements Forwarder.
func (r *Router6) Forward(_ uint8, pkts []packet.Packet, out *Loop) {
	var targets [lane.Width]uint8
	r.routes.lookup(pkts, &targets)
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
		member := r.members[r.groups[targets[i&lane.Last]].pick(hash)]
		own := le.Uint64(h[:])
		le.PutUint64(h[:], member&macMask|own<<48)
		le.PutUint32(h[8:], uint32(own>>16))
		h[ip6HopLimit]--
		out.send(uint8(member>>48), p)
	}
}
