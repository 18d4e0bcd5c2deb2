package baseline

import (
	"net/netip"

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

// Router is examples/router.
type Router struct {
	prefixes4
	hops [1 << 15]rewrite
}

type rewrite struct {
	first uint64 // the first 8 bytes of the Ethernet header
	rest  uint32
	port  uint8
}

func (h NextHop) rewrite() rewrite {
	return rewrite{h.Dest.word() | h.Source.word()<<48, le.Uint32(h.Source[2:]), h.Port}
}

// NewRouter returns a router whose next hop i+1 is hops[i].
func NewRouter(routes []Route, hops []NextHop) *Router {
	r := new(Router)
	r.init(routes)
	for i, h := range hops {
		r.hops[i+1] = h.rewrite()
	}
	return r
}

// Forward implements Forwarder.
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
