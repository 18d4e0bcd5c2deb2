package mirror

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/ctl/kernel/internal/rtnl"
)

// way is what a route does with a packet, without regard to which links and neighbours are there now.
type way struct {
	kind     uint8 // such as RTN_UNICAST
	selector uint32
	mtu      uint32
	object   uint32 // a next-hop object, or else there are hops
	hops     []rtnl.Hop
	joins    bool // of IPv6: a route of the same metric that also joins adds its hops to this one
}

func (w *way) appendIdentity(b []byte) []byte {
	flag := func(set bool) byte {
		if set {
			return 1
		}
		return 0
	}
	b = append(b, w.kind, flag(w.joins))
	for _, n := range [...]uint32{w.selector, w.mtu, w.object} {
		b = binary.NativeEndian.AppendUint32(b, n)
	}
	for _, h := range w.hops {
		b = binary.NativeEndian.AppendUint32(b, uint32(h.Link))
		b = append(b, byte(h.Weight), flag(h.Tunnel), flag(h.Dead), byte(h.Gateway.BitLen()))
		b, _ = h.Gateway.AppendBinary(b) // it never fails
	}
	return b
}

func sameHop(a, b rtnl.Hop) bool {
	return a.Link == b.Link && a.Gateway == b.Gateway && a.Tunnel == b.Tunnel
}

// forwards reports whether the way needs an entry in the table of paths.
func (w *way) forwards() bool { return w.kind == unix.RTN_UNICAST && w.selector == 0 }

// path is a way that routes share, and what has come of it.
type path struct {
	way
	identity string
	index    uint32 // in paths.all
	id       uint16 // in the tables, or 0
	routes   int
	example  netip.Prefix

	dead    bool // Linux passes over its routes
	gone    bool // its object was deleted, and Linux has dropped its routes without a word
	flipped bool // dead has changed since its routes were last chosen among
	buckets int
	skipped string // why Linux must forward for it, if it must
}

// paths interns ways.
type paths struct {
	all        []*path // with gaps
	gaps       []uint32
	byIdentity map[string]*path
	unused     []*path // perhaps no route has these any more
	scratch    []byte

	takenIDs   map[uint16]bool
	foreignIDs map[uint16]bool // in the table when it was found, and so in routes that are yet to be replaced
	lastID     uint16
	unnumbered int
}

func (ps *paths) each(yield func(*path) bool) {
	for _, p := range ps.all {
		if p != nil && !yield(p) {
			return
		}
	}
}

// number gives a path an ID if one is left. IDs are taken in turn, so the search is short.
func (ps *paths) number(p *path) bool {
	if !ps.hasFreeID() {
		return false
	}
	for ps.lastID++; ps.lastID == 0 || ps.takenIDs[ps.lastID] || ps.foreignIDs[ps.lastID]; {
		ps.lastID++
	}
	p.id, ps.takenIDs[ps.lastID] = ps.lastID, true
	return true
}

func (ps *paths) hasFreeID() bool { return len(ps.takenIDs)+len(ps.foreignIDs) < math.MaxUint16 }

func (ps *paths) release(index uint32) {
	p := ps.all[index]
	p.routes--
	if p.routes == 0 {
		ps.unused = append(ps.unused, p)
	}
}

// usePath returns the path for one more route, and has written its entries.
func (m *Mirror) usePath(w way, dst netip.Prefix) *path {
	ps := &m.paths
	ps.scratch = w.appendIdentity(ps.scratch[:0])
	p := ps.byIdentity[string(ps.scratch)]
	if p == nil {
		w.hops = slices.Clone(w.hops)
		p = &path{way: w, identity: string(ps.scratch), index: uint32(len(ps.all))}
		if last := len(ps.gaps) - 1; last >= 0 {
			p.index, ps.gaps = ps.gaps[last], ps.gaps[:last]
		} else {
			ps.all = append(ps.all, nil)
		}
		ps.all[p.index], ps.byIdentity[p.identity] = p, p
		if p.forwards() && !ps.number(p) {
			ps.unnumbered++
		}
		m.resolve(p)
		p.flipped = false
		m.synchronize() // so that no packet finds the route and misses its path
	}
	p.routes, p.example = p.routes+1, dst
	return p
}

// dropUnusedPaths comes after the routes that had them have been rewritten.
func (m *Mirror) dropUnusedPaths() {
	ps := &m.paths
	if len(ps.unused) > 0 {
		m.synchronize() // a packet that has found an old route still needs its path
	}
	for _, p := range ps.unused {
		if p.routes > 0 || ps.all[p.index] != p {
			continue
		}
		ps.all[p.index], ps.gaps = nil, append(ps.gaps, p.index)
		if !p.gone {
			delete(ps.byIdentity, p.identity)
		}
		if p.id != 0 {
			m.pathTable.unset(key{number: p.id})
			m.trimBuckets(p, 0)
			delete(ps.takenIDs, p.id)
		} else if p.forwards() {
			ps.unnumbered--
		}
	}
	ps.unused = nil
}

// effect is what a route with the path does.
func (p *path) effect() effect {
	switch {
	case p.id != 0:
		return effect{action: via, number: p.id}
	case p.kind == unix.RTN_BLACKHOLE && p.selector == 0:
		return effect{action: drop}
	}
	return effect{action: toHost}
}

// choice is a next hop that packets can take now.
type choice struct {
	effect
	weight int
}

// resolve makes a path's entries agree with the links, the objects and the neighbours.
func (m *Mirror) resolve(p *path) {
	if !p.forwards() {
		return
	}
	hops, blackhole := m.hopsOf(p)
	hops = slices.DeleteFunc(slices.Clone(hops), func(h rtnl.Hop) bool {
		twin, isTwin := m.twins[h.Link]
		return h.Dead || isTwin && !twin.usable()
	})
	if dead := len(hops) == 0 && !blackhole; dead != p.dead {
		p.dead, p.flipped = dead, true
	}
	var choices []choice
	choices, p.skipped = m.choicesAmong(hops, p.mtu)
	if p.id == 0 {
		return
	}
	e, buckets := effect{action: toHost}, 0
	switch {
	case blackhole:
		e.action = drop
	case len(choices) == 1:
		e = choices[0].effect
	case len(choices) > 1:
		for _, c := range shareBuckets(choices) {
			for range c.weight {
				m.bucketTable.set(bucketKey(p.id, buckets), c.effect)
				buckets++
			}
		}
		e = effect{action: spread, number: uint16(buckets)}
	}
	m.pathTable.set(key{number: p.id}, e)
	m.trimBuckets(p, buckets)
}

func (m *Mirror) trimBuckets(p *path, keep int) {
	for bucket := keep; bucket < p.buckets; bucket++ {
		m.bucketTable.unset(bucketKey(p.id, bucket))
	}
	p.buckets = keep
}

func (m *Mirror) hopsOf(p *path) (hops []rtnl.Hop, blackhole bool) {
	object, exists := m.objects[p.object]
	switch {
	case p.object == 0:
		return p.hops, false
	case p.gone || !exists:
		return nil, false
	case object.Group == nil:
		object.Group = []rtnl.Member{{ID: p.object, Weight: 1}}
	}
	for _, member := range object.Group {
		one, exists := m.objects[member.ID]
		if one.Blackhole { // Linux allows one only alone in its group
			return nil, true
		}
		if exists {
			one.Hop.Weight = member.Weight
			hops = append(hops, one.Hop)
		}
	}
	return hops, false
}

// choicesAmong leaves out gateways that are not resolved. It returns nothing, and says why, if any hop is
// beyond the tables: leaving that one out would take its share of the traffic away.
func (m *Mirror) choicesAmong(hops []rtnl.Hop, routeMTU uint32) (choices []choice, skipped string) {
	for _, h := range hops {
		twin, isTwin := m.twins[h.Link]
		switch {
		case h.Tunnel:
			return nil, "the route encapsulates"
		case !isTwin:
			return nil, "the route leaves by an interface that is no host port"
		}
		mtu := min(twin.MTU, cmp.Or(routeMTU, twin.MTU), math.MaxUint16)
		c := choice{effect{action: onLink, number: uint16(twin.Port), src: twin.MAC, mtu: uint16(mtu)}, h.Weight}
		if h.Gateway.IsValid() {
			n := m.gateway(rtnl.Peer{Link: h.Link, Address: h.Gateway})
			if !n.Resolved {
				continue
			}
			c.action, c.dst = toGateway, n.MAC
		}
		choices = append(choices, c)
	}
	return choices, ""
}

// shareBuckets makes each weight a count of buckets, as few as keep the proportions.
func shareBuckets(choices []choice) []choice {
	const enough = 1024
	divisor, total := 0, 0
	for _, c := range choices {
		for rest := c.weight; rest != 0; {
			divisor, rest = rest, divisor%rest
		}
		total += c.weight
	}
	divisor = max(divisor, (total+enough-1)/enough)
	for i := range choices {
		choices[i].weight = max(1, choices[i].weight/divisor)
	}
	return choices
}
