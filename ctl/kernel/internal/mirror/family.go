package mirror

import (
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/ctl/kernel/internal/rtnl"
)

// family is the routes and neighbours of IPv4 or of IPv6.
type family struct {
	name       string
	routes     store
	neighbours *smallStore
	paths      *paths
	rib        *rib
	reading    *rib // while a dump fills it

	// Linux must see every packet to these prefixes, so the table has no route within them.
	martians []netip.Prefix // which no router forwards to
	ruled    []netip.Prefix // which a rule may send to another table
	own      []netip.Prefix // whole networks that are the host's

	unfit    map[key]bool // routes for which the table had no room
	shadowed map[key]bool // every prefix that covers one of those, and would forward its packets wrongly
	tied     map[key]bool // of IPv6: Linux chooses among routes of one metric for each packet

	scratch []route
}

func newFamily(name string, bits int, ps *paths, martians ...string) *family {
	f := &family{
		name: name, routes: store{contract: routesContract(name, bits)}, neighbours: newSmallStore(neighboursContract(name, bits)),
		paths: ps, rib: newRIB(), unfit: map[key]bool{}, shadowed: map[key]bool{}, tied: map[key]bool{},
	}
	for _, text := range martians {
		f.martians = append(f.martians, netip.MustParsePrefix(text))
	}
	return f
}

func (f *family) is6() bool { return f.routes.valueBits == 128 }

func (f *family) prefix(k key) netip.Prefix {
	address, _ := netip.AddrFromSlice(k.value[:f.routes.valueBits/8])
	return netip.PrefixFrom(address, int(k.bits))
}

func within(p netip.Prefix, list []netip.Prefix) bool {
	return slices.ContainsFunc(list, func(outer netip.Prefix) bool { return outer.Bits() <= p.Bits() && outer.Contains(p.Addr()) })
}

// mirrors reports whether a route can decide a forwarded packet's way. Other tables can only by a rule.
func (f *family) mirrors(r *rtnl.Route) bool {
	return (r.Table == unix.RT_TABLE_MAIN || r.Table == unix.RT_TABLE_LOCAL) && !within(r.Dst, f.martians)
}

// wanted returns the entry that the table should have for a prefix, if any.
func (f *family) wanted(k key) (effect, bool) {
	f.scratch = f.rib.get(f.scratch[:0], k)
	return f.choose(k, f.scratch)
}

func (f *family) choose(k key, routes []route) (effect, bool) {
	delete(f.tied, k)
	prefix := f.prefix(k)
	for _, list := range [...][]netip.Prefix{f.martians, f.ruled, f.own} {
		if within(prefix, list) {
			return effect{action: toHost}, slices.Contains(list, prefix)
		}
	}
	alive := func(r route) bool { return !f.paths.all[r.path].dead }
	at := slices.IndexFunc(routes, alive)
	if at < 0 {
		return effect{}, false
	}
	best := routes[at]
	switch {
	case best.rank != ordinary || f.shadowed[k]:
		return effect{action: toHost}, true
	case f.is6() && slices.ContainsFunc(routes[at+1:], func(r route) bool { return r.compare(best) == 0 && alive(r) }):
		f.tied[k] = true
		return effect{action: toHost}, true
	}
	return f.paths.all[best.path].effect(), true
}

// refresh makes a prefix's entry agree with its routes. isNew is a hint that it has none yet.
func (f *family) refresh(k key, routes []route, isNew bool) {
	delete(f.unfit, k)
	e, wanted := f.choose(k, routes)
	switch {
	case !wanted:
		f.routes.erase(k)
	case !f.routes.write(k, e, isNew):
		f.unfit[k] = true
		f.shadow(k)
	}
}

// shadow gives Linux the packets of every route that covers a missing one.
func (f *family) shadow(missing key) {
	prefix := f.prefix(missing)
	for bits := prefix.Bits() - 1; bits >= 0; bits-- {
		k := prefixKey(netip.PrefixFrom(prefix.Addr(), bits).Masked())
		if f.shadowed[k] {
			return
		}
		f.shadowed[k] = true
		if e, wanted := f.wanted(k); wanted && !f.routes.write(k, e, false) {
			f.unfit[k] = true
		}
	}
}

// followPaths chooses again wherever a path has died or come back, and forgets the routes of deleted objects.
func (f *family) followPaths() {
	var affected []key
	for k, r := range f.rib.each {
		if p := f.paths.all[r.path]; p.flipped || p.gone {
			affected = append(affected, k)
		}
	}
	var routes []route
	for _, k := range affected {
		routes = slices.DeleteFunc(f.rib.get(routes[:0], k), func(r route) bool {
			gone := f.paths.all[r.path].gone
			if gone {
				f.paths.release(r.path)
			}
			return gone
		})
		f.rib.put(k, routes)
		f.refresh(k, routes, false)
	}
}

// findOwn lists the networks of the local table, whose longer routes in the main table may not count.
func (f *family) findOwn() {
	f.own = nil
	for k, r := range f.rib.first {
		if r.rank == local && int(k.bits) < f.routes.valueBits {
			f.own = append(f.own, f.prefix(k))
		}
	}
}

// reconcile makes the whole table agree with the routes. It deletes last, so that packets meanwhile find a way.
func (f *family) reconcile() {
	clear(f.unfit)
	clear(f.shadowed)
	clear(f.tied)
	unwanted, present := f.routes.compare(f.wanted)
	eraseUnwanted := func() {
		for _, k := range unwanted {
			f.routes.erase(k)
		}
		unwanted = nil
	}
	if len(f.rib.first)+len(unwanted) > f.routes.table.Spec.Size/2 {
		eraseUnwanted() // they may hold room that is needed
	}
	var routes []route
	for _, prefix := range slices.Concat(f.martians, f.ruled, f.own) {
		routes = f.rib.get(routes[:0], prefixKey(prefix))
		f.refresh(prefixKey(prefix), routes, false)
	}
	for k := range f.rib.first {
		routes = f.rib.get(routes[:0], k)
		if _, wanted := f.choose(k, routes); wanted {
			f.refresh(k, routes, present == 0)
		}
	}
	eraseUnwanted()
}

// followRules notes what policy routing may take away from the main table, and reports whether that has changed.
func (f *family) followRules(rules []rtnl.Rule, isTwin func(name string) bool) (changed bool) {
	before := f.ruled
	f.ruled = nil
	consultsMain := true // as a kernel without rules does
	for _, r := range rules {
		if r.Dst.Addr().Is6() != f.is6() {
			continue
		}
		consultsMain = r.Table == unix.RT_TABLE_MAIN && r.Plain && !r.HostOnly && r.InLink == "" && r.Dst.Bits() == 0
		if consultsMain {
			break // later rules see only what the main table misses, which goes to Linux anyway
		}
		usual := r.Table == unix.RT_TABLE_MAIN || r.Table == unix.RT_TABLE_LOCAL
		if !usual && !r.HostOnly && (r.InLink == "" || isTwin(r.InLink)) {
			f.ruled = append(f.ruled, r.Dst)
		}
	}
	if !consultsMain {
		f.ruled = []netip.Prefix{f.prefix(key{})}
	}
	return !slices.Equal(before, f.ruled)
}
