package mirror

import (
	"cmp"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/ctl/kernel/internal/rtnl"
)

// rank orders the routes of one prefix, before their metrics do.
type rank uint8

const (
	local     rank = iota // of the local table, which Linux consults first
	selective             // for some sources or some TOS, and so perhaps for any packet
	ordinary
)

type route struct {
	metric uint32
	path   uint32 // its index
	rank   rank
}

func (r route) compare(other route) int {
	return cmp.Or(cmp.Compare(r.rank, other.rank), cmp.Compare(r.metric, other.metric))
}

// rib has the kernel's routes of one family, for each prefix in the order in which Linux tries them.
// Few prefixes have a second route, so those are kept apart.
type rib struct {
	first map[key]route
	rest  map[key][]route
}

func newRIB() *rib { return &rib{map[key]route{}, map[key][]route{}} }

// get appends a prefix's routes to dst.
func (r *rib) get(dst []route, k key) []route {
	first, exists := r.first[k]
	if !exists {
		return dst
	}
	return append(append(dst, first), r.rest[k]...)
}

func (r *rib) put(k key, routes []route) {
	if len(routes) > 1 {
		r.rest[k] = slices.Clone(routes[1:])
	} else {
		delete(r.rest, k)
	}
	if len(routes) > 0 {
		r.first[k] = routes[0]
	} else {
		delete(r.first, k)
	}
}

func (r *rib) each(yield func(key, route) bool) {
	for k, first := range r.first {
		if !yield(k, first) {
			return
		}
	}
	for k, rest := range r.rest {
		for _, other := range rest {
			if !yield(k, other) {
				return
			}
		}
	}
}

// describe reads a route of the local or the main table.
func (m *Mirror) describe(r *rtnl.Route) (route, way) {
	entry, w := route{metric: r.Metric, rank: ordinary}, way{kind: r.Type, selector: r.Selector, mtu: r.MTU, object: r.Object}
	switch {
	case r.Table == unix.RT_TABLE_LOCAL:
		entry.rank = local
	case r.Selector != 0:
		entry.rank = selective
	}
	if r.Object == 0 {
		w.hops, w.joins = r.Hops, r.Dst.Addr().Is6() && r.Hops[0].Gateway.IsValid() && !r.Advertised
	} else if _, blackhole := m.hopsOf(&path{way: w}); blackhole {
		w.kind = unix.RTN_UNICAST // Linux shows the route as a blackhole only while its object is one
	}
	return entry, w
}

// rivals returns the places of the routes that an announcement can be about.
func (m *Mirror) rivals(routes []route, r route, w *way) (places []int) {
	for i, other := range routes {
		if p := m.paths.all[other.path]; other.compare(r) == 0 && p.selector == w.selector && !p.gone {
			places = append(places, i)
		}
	}
	return places
}

// added returns a prefix's routes after Linux has announced one with those flags.
func (m *Mirror) added(routes []route, announced *rtnl.Route, flags uint16) []route {
	r, w := m.describe(announced)
	rivals := m.rivals(routes, r, &w)
	p := m.usePath(w, announced.Dst)
	r.path = p.index
	find := func(test func(*path) bool) int {
		return slices.IndexFunc(rivals, func(i int) bool { return test(m.paths.all[routes[i].path]) })
	}
	// An announcement of IPv6 has all the hops of the route that it joined. A changed object announces
	// its routes again.
	same := find(func(other *path) bool { return other.joins && p.joins || other.isRoute(&w) })
	var replaced []int
	switch {
	case flags&unix.NLM_F_EXCL != 0: // it had no rival then, whatever a later dump has shown
		replaced = rivals
	case same >= 0:
		replaced = rivals[same : same+1]
	case flags&unix.NLM_F_REPLACE != 0 && len(rivals) > 0:
		first := max(0, find(func(other *path) bool { return other.joins == p.joins }))
		replaced = rivals[first : first+1]
	}
	at, _ := slices.BinarySearchFunc(routes, r, route.compare)
	switch {
	case len(replaced) > 0:
		at = replaced[0]
	case len(rivals) > 0 && flags&unix.NLM_F_APPEND != 0:
		at = rivals[len(rivals)-1] + 1
	}
	for _, i := range slices.Backward(replaced) {
		m.paths.release(routes[i].path)
		routes = slices.Delete(routes, i, i+1)
	}
	return slices.Insert(routes, at, r)
}

// isRoute reports whether Linux takes the two for one route, whichever of their hops are dead.
func (w *way) isRoute(other *way) bool {
	return w.object == other.object && w.mtu == other.mtu &&
		(w.object != 0 || w.kind == other.kind && slices.EqualFunc(w.hops, other.hops, sameHop))
}

// deleted returns a prefix's routes after Linux has withdrawn one, or in IPv6 perhaps some of its hops.
func (m *Mirror) deleted(routes []route, announced *rtnl.Route) []route {
	r, w := m.describe(announced)
	for _, i := range m.rivals(routes, r, &w) {
		p := m.paths.all[routes[i].path]
		rest := p.way
		if p.joins && w.joins {
			rest.hops = slices.DeleteFunc(slices.Clone(p.hops), func(h rtnl.Hop) bool {
				return slices.ContainsFunc(w.hops, func(gone rtnl.Hop) bool { return sameHop(h, gone) })
			})
		} else if p.isRoute(&w) {
			rest.hops = nil
		} else {
			continue
		}
		m.paths.release(p.index)
		if len(rest.hops) == 0 {
			return slices.Delete(routes, i, i+1)
		}
		routes[i].path = m.usePath(rest, announced.Dst).index
		break
	}
	return routes
}
