package baseline

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// Route leads to a next hop or, for IPv6, to a group of them. Target is from 1 to 32767.
type Route struct {
	Prefix netip.Prefix
	Target uint16
}

// NextHop is where a routed packet goes.
type NextHop struct {
	Source, Dest MAC
	Port         uint8
}

// Router is examples/router, with a trie that takes 16 bits, 8 and 8. Every address has a block of
// the second level, so that step needs no branch, and equal blocks are shared.
type Router struct {
	root   [1 << 16]uint16
	middle *[1 << 16][256]uint16
	blocks [][256]uint16
	hops   [1 << 15]rewrite
}

type rewrite struct {
	first uint64 // the first 8 bytes of the Ethernet header
	rest  uint32
	port  uint8
}

const inBlock = 1 << 15

// NewRouter returns a router whose next hop i+1 is hops[i].
func NewRouter(routes []Route, hops []NextHop) *Router {
	r, flat := &Router{middle: (*[1 << 16][256]uint16)(onHugePages[[256]uint16](1 << 16))}, make([]uint16, 1<<24)
	for i, h := range hops {
		r.hops[i+1] = rewrite{h.Dest.word() | h.Source.word()<<48, le.Uint32(h.Source[2:]), h.Port}
	}
	for _, route := range shortestFirst(routes) {
		addr, length := be.Uint32(route.Prefix.Addr().AsSlice()), route.Prefix.Bits()
		if length <= 24 {
			fill(flat[addr>>8:][:1<<(24-length)], route.Target)
			continue
		}
		at := &flat[addr>>8]
		if *at < inBlock {
			r.blocks = append(r.blocks, [256]uint16{})
			fill(r.blocks[len(r.blocks)-1][:], *at)
			*at = inBlock + uint16(len(r.blocks)-1)
		}
		fill(r.blocks[*at-inBlock][uint8(addr):][:1<<(32-length)], route.Target)
	}
	shared := map[[256]uint16]uint16{}
	for i := range r.root {
		block := [256]uint16(flat[i<<8:])
		at, ok := shared[block]
		if !ok {
			at = uint16(len(shared))
			shared[block], r.middle[at] = at, block
		}
		r.root[i] = at
	}
	return r
}

func shortestFirst(routes []Route) []Route {
	routes = slices.Clone(routes)
	slices.SortFunc(routes, func(a, b Route) int { return cmp.Compare(a.Prefix.Bits(), b.Prefix.Bits()) })
	return routes
}

func fill[T any](s []T, v T) {
	for i := range s {
		s[i] = v
	}
}

// Forward implements Program.
func (r *Router) Forward(_ uint8, pkts []packet.Packet, out *Loop) {
	var targets [lane.Width]uint16
	middle := r.middle
	for i := range pkts {
		h := head(pkts[i])
		targets[i&lane.Last] = middle[r.root[be.Uint16(h[ipDest:])]][h[ipDest+2]]
	}
	for i, p := range pkts {
		h, target := head(p), targets[i&lane.Last]
		sum := sumIPv4(h)
		if !isIPv4(h, p.Len) || h[ipTTL] <= 1 || ^fold(sum) != le.Uint16(h[ipChecksum:]) {
			out.send(dropPort, p)
			continue
		}
		if target >= inBlock {
			target = r.blocks[target-inBlock][h[ipEnd-1]]
		}
		hop := &r.hops[target%inBlock]
		le.PutUint64(h[:], hop.first)
		le.PutUint32(h[8:], hop.rest)
		h[ipTTL]--
		le.PutUint16(h[ipChecksum:], ^fold(sum-1))
		out.send(hop.port, p)
	}
}
