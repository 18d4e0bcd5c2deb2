// Package mirror keeps the tables of examples/common/kernel.p4 equal to what Linux says of its routes.
// It is given netlink's messages, and opens no socket. Whatever it cannot express, it leaves to Linux.
//
// A route leads to a path, which all routes with the same next hops share. So a link or a neighbour that
// changes costs a few entries, however many routes there are.
package mirror

import (
	"maps"
	"net/netip"
	"time"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/kernel/internal/rtnl"
)

// Twin is a host port's interface, with the numbers of the link's port and of its own.
type Twin struct {
	rtnl.Link
	Port, HostPort uint32
}

func (t Twin) usable() bool { return t.Up && t.Carrier }

// Mirror is for one goroutine at a time, inside an edit of the device.
type Mirror struct {
	synchronize func()

	// What the kernel has.
	twins      map[int32]Twin // by index
	rules      []rtnl.Rule
	objects    map[uint32]rtnl.NextHop
	neighbours map[rtnl.Peer]rtnl.Neighbour // the resolved ones
	families   [2]*family
	expiry     time.Time // the first of any route

	paths    paths
	gateways map[rtnl.Peer]bool   // that paths need
	uses     map[rtnl.Peer]uint64 // a stale neighbour's packets, when they were last read

	portTable, pathTable, bucketTable *smallStore

	hasRead      bool // the routes are known
	pathsStale   bool // every path must be resolved again
	tablesStale  bool // every entry must be compared
	needsGateway bool

	// Reused from message to message.
	route       rtnl.Route
	routes      []route
	lastMissing netip.Prefix
}

// New returns a mirror that knows nothing and has no tables yet. synchronize waits for the batches
// that workers have begun.
func New(synchronize func()) *Mirror {
	m := &Mirror{
		synchronize: synchronize,
		objects:     map[uint32]rtnl.NextHop{}, neighbours: map[rtnl.Peer]rtnl.Neighbour{},
		paths:    paths{byIdentity: map[string]*path{}, takenIDs: map[uint16]bool{}},
		gateways: map[rtnl.Peer]bool{}, uses: map[rtnl.Peer]uint64{},
		portTable: newSmallStore(portsContract), pathTable: newSmallStore(pathsContract), bucketTable: newSmallStore(bucketsContract),
	}
	m.families[0] = newFamily("ipv4", 32, &m.paths, "0.0.0.0/32", "127.0.0.0/8", "224.0.0.0/4", "255.255.255.255/32")
	m.families[1] = newFamily("ipv6", 128, &m.paths, "::/127", "fe80::/10", "ff00::/8")
	return m
}

// smallStores are in the order in which to fill them: an entry is there before another leads to it.
func (m *Mirror) smallStores() []*smallStore {
	return []*smallStore{m.families[0].neighbours, m.families[1].neighbours, m.bucketTable, m.pathTable, m.portTable}
}

func (m *Mirror) stores() []*store {
	all := []*store{&m.families[0].routes, &m.families[1].routes}
	for _, s := range m.smallStores() {
		all = append(all, &s.store)
	}
	return all
}

// Bind makes a program's tables the ones to keep, whatever they hold. If the program lacks them, or is
// nil, the mirror has none, and still follows the kernel.
func (m *Mirror) Bind(p *device.Objects) (err error) {
	var bindings []binding
	if p != nil {
		bindings, err = m.findTables(p)
	}
	for i, s := range m.stores() {
		s.binding = binding{}
		if bindings != nil {
			s.binding = bindings[i]
		}
	}
	m.tablesStale, m.paths.foreignIDs = true, map[uint16]bool{}
	if m.isBound() {
		for k := range m.pathTable.keys() {
			if !m.paths.takenIDs[k.number] {
				m.paths.foreignIDs[k.number] = true
			}
		}
	}
	return err
}

func (m *Mirror) isBound() bool { return m.portTable.table != nil }

// SetTwins says which interfaces are host ports, and how they are now.
func (m *Mirror) SetTwins(list []Twin) {
	twins, ports := map[int32]Twin{}, map[key]effect{}
	for _, t := range list {
		e := effect{action: attach, number: uint16(t.HostPort), src: t.MAC}
		if t.Enslaved || !t.Up {
			e = effect{action: hostOnly, number: e.number}
		}
		ports[key{number: uint16(t.Port)}] = e
		if !t.Enslaved {
			twins[t.Index] = t
		}
	}
	m.portTable.setAll(ports)
	if !maps.Equal(twins, m.twins) {
		m.twins, m.pathsStale = twins, true
		m.writeNeighbours()
		m.followRules()
	}
}

// Audit notices tables that somebody else has added to or deleted from, and room for what was left out.
func (m *Mirror) Audit() {
	if !m.isBound() {
		return
	}
	hasRoom := func(s *store, lacking int) bool { return lacking > 0 && s.entries+lacking <= s.table.Spec.Size }
	due := m.paths.unnumbered > 0 && m.paths.hasFreeID()
	for _, s := range m.stores() {
		due = due || s.table.Len() != s.entries
	}
	for _, s := range m.smallStores() {
		due = due || hasRoom(&s.store, s.lacking())
	}
	for _, f := range m.families {
		due = due || len(f.shadowed) > 0 && hasRoom(&f.routes, max(1, len(f.unfit)))
	}
	m.tablesStale = m.tablesStale || due
}

// Settle does what the calls before it have left to do. Packets then see all that the mirror knows.
func (m *Mirror) Settle() {
	if m.pathsStale {
		m.resolveAll()
	}
	if m.tablesStale && m.hasRead && m.isBound() {
		m.reconcile()
	}
	m.dropUnusedPaths()
}

// resolveAll comes before any route is rewritten, so that the traffic of a dead path goes to Linux at once.
func (m *Mirror) resolveAll() {
	m.pathsStale = false
	known := m.gateways
	m.gateways = map[rtnl.Peer]bool{}
	needed, routesChange := m.needsGateway, false
	for p := range m.paths.each {
		m.resolve(p)
		routesChange = routesChange || p.routes > 0 && (p.flipped || p.gone)
	}
	m.needsGateway = needed || m.needsGateway && !maps.Equal(known, m.gateways)
	if !routesChange {
		return
	}
	for _, f := range m.families {
		f.followPaths()
	}
	for p := range m.paths.each {
		p.flipped = false
	}
}

func (m *Mirror) reconcile() {
	m.tablesStale = false
	for p := range m.paths.each {
		if p.id == 0 && p.forwards() && m.paths.number(p) {
			m.paths.unnumbered--
			m.resolve(p)
		}
	}
	unwanted := map[*smallStore][]key{}
	for _, s := range m.smallStores() {
		unwanted[s] = s.fill()
	}
	for _, f := range m.families {
		f.findOwn()
		f.reconcile()
	}
	for s, keys := range unwanted {
		for _, k := range keys {
			s.erase(k)
		}
	}
	clear(m.paths.foreignIDs)
}
