package mirror

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/ctl/kernel/internal/rtnl"
)

// This file takes the kernel's dumps. Announcements that were made since before a dump began are applied
// after it, and lead to the same state.

// SetRules takes a dump of the rules.
func (m *Mirror) SetRules(dump []byte) {
	m.rules = nil
	for message := range rtnl.Messages(dump) {
		if r, ok := rtnl.ReadRule(message.Body); ok && message.Type == unix.RTM_NEWRULE {
			m.rules = append(m.rules, r)
		}
	}
	m.followRules()
}

func (m *Mirror) followRules() {
	names := map[string]bool{}
	for _, twin := range m.twins {
		names[twin.Name] = true
	}
	for _, f := range m.families {
		if f.followRules(m.rules, func(name string) bool { return names[name] }) {
			m.tablesStale = true
		}
	}
}

// BeginRoutes takes dumps of the next-hop objects and the neighbours, and starts a new list of routes.
// Packets follow the old one until EndRoutes.
func (m *Mirror) BeginRoutes(objects, neighbours []byte) {
	clear(m.objects)
	for message := range rtnl.Messages(objects) {
		if message.Type == unix.RTM_NEWNEXTHOP {
			object := rtnl.ReadNextHop(message.Body)
			m.objects[object.ID] = object
		}
	}
	clear(m.neighbours)
	clear(m.uses)
	for message := range rtnl.Messages(neighbours) {
		if n, ok := rtnl.ReadNeighbour(message.Body); ok && n.Resolved && message.Type == unix.RTM_NEWNEIGH {
			m.neighbours[n.Peer] = n
		}
	}
	m.writeNeighbours()
	m.pathsStale, m.expiry = true, time.Time{}
	for _, f := range m.families {
		m.forget(f.reading) // of a dump that failed
		f.reading = newRIB()
	}
}

// ReadRoutes takes a part of a dump of routes.
func (m *Mirror) ReadRoutes(part []byte) {
	for message := range rtnl.Messages(part) {
		if message.Type != unix.RTM_NEWROUTE {
			continue
		}
		if f := m.readRoute(message); f != nil {
			k := prefixKey(m.route.Dst)
			m.routes = m.added(f.reading.get(m.routes[:0], k), &m.route, unix.NLM_F_APPEND)
			f.reading.put(k, m.routes)
		}
	}
}

// EndRoutes puts the new list in the old one's place.
func (m *Mirror) EndRoutes() {
	for _, f := range m.families {
		m.forget(f.rib)
		f.rib, f.reading = f.reading, nil
	}
	m.hasRead, m.tablesStale = true, true
}

func (m *Mirror) forget(r *rib) {
	if r == nil {
		return
	}
	for _, old := range r.each {
		m.paths.release(old.path)
	}
}

// AddMissing takes a part of a further dump of routes, for the prefixes that an earlier one left out.
func (m *Mirror) AddMissing(part []byte) {
	for message := range rtnl.Messages(part) {
		if message.Type != unix.RTM_NEWROUTE {
			continue
		}
		f := m.readRoute(message)
		if f == nil {
			continue
		}
		// A prefix's routes come one after the other.
		if _, known := f.rib.first[prefixKey(m.route.Dst)]; !known || m.route.Dst == m.lastMissing {
			m.lastMissing, message.Flags = m.route.Dst, unix.NLM_F_APPEND
			m.applyRoute(message)
		} else {
			m.lastMissing = netip.Prefix{}
		}
	}
}
