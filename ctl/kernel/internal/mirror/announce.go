package mirror

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/ctl/kernel/internal/rtnl"
)

// Stale says what must be read from the kernel again, because it has changed without announcements.
type Stale struct{ Links, Rules, All bool }

// Apply follows the kernel's announcements, and adds to stale. The caller ends with Settle.
func (m *Mirror) Apply(announcements []byte, stale *Stale) {
	for message := range rtnl.Messages(announcements) {
		switch message.Type {
		case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
			m.applyRoute(message)
		case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
			if n, ok := rtnl.ReadNeighbour(message.Body); ok {
				n.Resolved = n.Resolved && message.Type == unix.RTM_NEWNEIGH
				m.setNeighbour(n)
			}
		case unix.RTM_NEWNEXTHOP:
			object := rtnl.ReadNextHop(message.Body)
			_, replaced := m.objects[object.ID]
			m.objects[object.ID], m.pathsStale = object, m.pathsStale || replaced
		case unix.RTM_DELNEXTHOP:
			m.deleteObject(rtnl.ReadNextHop(message.Body).ID)
		case unix.RTM_NEWLINK, unix.RTM_DELLINK:
			m.applyLink(message, stale)
		case unix.RTM_NEWRULE, unix.RTM_DELRULE:
			stale.Rules = true
		case unix.RTM_DELADDR: // the routes from that address go with it, and the link's with its last one
			stale.All = true
		case unix.RTM_NEWADDR:
			stale.All = stale.All || m.hasHop(rtnl.LinkOf(message.Body), true)
		}
	}
}

// expiryMargin is how long after a route's end it is read again. Linux rounds a lifetime down to
// 10 ms, and one that rounds to 0, on either side of the end, reads as a route that never expires.
const expiryMargin = 100 * time.Millisecond

// readRoute returns the family of a route that matters, which is then in m.route.
func (m *Mirror) readRoute(message rtnl.Message) *family {
	r := &m.route
	if !r.Read(message.Body) {
		return nil
	}
	f := m.familyOf(r.Dst.Addr())
	if !f.mirrors(r) || r.Expires < 0 && message.Type == unix.RTM_NEWROUTE {
		return nil
	}
	// Linux stops using a route when it expires, and announces that only later.
	if r.Expires > 0 && message.Type == unix.RTM_NEWROUTE {
		if at := time.Now().Add(r.Expires + expiryMargin); m.expiry.IsZero() || at.Before(m.expiry) {
			m.expiry = at
		}
	}
	return f
}

// Expired reports that a route's lifetime has ended, unless it was renewed, so that all must be read again.
func (m *Mirror) Expired() bool { return !m.expiry.IsZero() && time.Now().After(m.expiry) }

func (m *Mirror) applyRoute(message rtnl.Message) {
	f := m.readRoute(message)
	if f == nil {
		return
	}
	r, k := &m.route, prefixKey(m.route.Dst)
	m.routes = f.rib.get(m.routes[:0], k)
	isNew := len(m.routes) == 0
	if message.Type == unix.RTM_NEWROUTE {
		m.routes = m.added(m.routes, r, message.Flags)
	} else {
		m.routes = m.deleted(m.routes, r)
	}
	f.rib.put(k, m.routes)
	f.refresh(k, m.routes, isNew)
	if r.Table == unix.RT_TABLE_LOCAL && !r.Dst.IsSingleIP() {
		m.tablesStale = true
	}
}

func (m *Mirror) applyLink(message rtnl.Message, stale *Stale) {
	if len(message.Body) == 0 || message.Body[0] != unix.AF_UNSPEC {
		return // about a bridge's port, or IPv6's settings
	}
	link := rtnl.ReadLink(message.Body)
	_, isTwin := m.twins[link.Index]
	down := !link.Up || message.Type == unix.RTM_DELLINK
	stale.Links = stale.Links || isTwin
	stale.All = stale.All || m.hasHop(link.Index, !down)
	if down || !link.Carrier && !link.Running {
		for id, object := range m.objects {
			if object.Hop.Link == link.Index {
				m.deleteObject(id)
			}
		}
	}
}

func (m *Mirror) hasHop(link int32, onlyDead bool) bool {
	for p := range m.paths.each {
		if slices.ContainsFunc(p.hops, func(h rtnl.Hop) bool { return h.Link == link && (h.Dead || !onlyDead) }) {
			return true
		}
	}
	return false
}

// deleteObject does what Linux does without saying so: the object leaves its groups, a group goes with
// its last member, and routes go with their object.
func (m *Mirror) deleteObject(id uint32) {
	delete(m.objects, id)
	for groupID, group := range m.objects {
		at := slices.IndexFunc(group.Group, func(member rtnl.Member) bool { return member.ID == id })
		switch {
		case at < 0:
		case len(group.Group) == 1:
			m.deleteObject(groupID)
		default:
			group.Group = slices.Delete(group.Group, at, at+1)
			m.objects[groupID], m.pathsStale = group, true
		}
	}
	for p := range m.paths.each {
		if p.object == id && !p.gone {
			delete(m.paths.byIdentity, p.identity)
			p.gone, m.pathsStale = true, true
		}
	}
}
