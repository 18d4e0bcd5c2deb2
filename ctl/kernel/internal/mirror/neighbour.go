package mirror

import (
	"net/netip"

	"github.com/bmx-switch/bmx/ctl/kernel/internal/rtnl"
)

// gateway returns what is known of a neighbour that a path needs.
func (m *Mirror) gateway(p rtnl.Peer) rtnl.Neighbour {
	n := m.neighbours[p]
	if !m.gateways[p] {
		m.gateways[p] = true
		m.needsGateway = m.needsGateway || !n.Resolved
	}
	return n
}

func (m *Mirror) neighbourKey(p rtnl.Peer) (k key, onTwin bool) {
	twin, onTwin := m.twins[p.Link]
	k = addressKey(p.Address)
	k.number = uint16(twin.Port)
	return k, onTwin && p.Address.IsGlobalUnicast() || onTwin && p.Address.Is4() && p.Address.IsLinkLocalUnicast()
}

func (m *Mirror) setNeighbour(n rtnl.Neighbour) {
	old := m.neighbours[n.Peer]
	if n.Resolved {
		m.neighbours[n.Peer] = n
	} else {
		delete(m.neighbours, n.Peer)
		delete(m.uses, n.Peer)
	}
	if m.gateways[n.Peer] && (old.Resolved != n.Resolved || n.Resolved && old.MAC != n.MAC) {
		m.pathsStale = true
	}
	k, onTwin := m.neighbourKey(n.Peer)
	switch entries := m.familyOf(n.Address).neighbours; {
	case !onTwin:
	case n.Resolved:
		entries.set(k, effect{action: toNeighbour, dst: n.MAC})
	default:
		entries.unset(k)
	}
}

func (m *Mirror) writeNeighbours() {
	for _, f := range m.families {
		wanted := map[key]effect{}
		for p, n := range m.neighbours {
			if k, onTwin := m.neighbourKey(p); onTwin && m.familyOf(p.Address) == f {
				wanted[k] = effect{action: toNeighbour, dst: n.MAC}
			}
		}
		f.neighbours.setAll(wanted)
	}
}

func (m *Mirror) familyOf(a netip.Addr) *family {
	if a.Is4() {
		return m.families[0]
	}
	return m.families[1]
}

// NeedsGateway reports that a route has come to need a gateway that is not resolved, since InUse was called.
func (m *Mirror) NeedsGateway() bool { return m.needsGateway }

// InUse returns the neighbours that Linux would resolve or check if it saw the traffic: gateways, and
// those to which packets have gone since the last call.
func (m *Mirror) InUse() (peers []rtnl.Peer) {
	m.needsGateway = false
	for p := range m.gateways {
		if n := m.neighbours[p]; !n.Resolved || n.Stale {
			peers = append(peers, p)
		}
	}
	for p, n := range m.neighbours {
		if !n.Stale || m.gateways[p] {
			continue
		}
		if packets := m.packetsTo(p); packets != m.uses[p] {
			m.uses[p], peers = packets, append(peers, p)
		}
	}
	return peers
}

func (m *Mirror) packetsTo(p rtnl.Peer) uint64 {
	s := m.familyOf(p.Address).neighbours
	k, onTwin := m.neighbourKey(p)
	if !onTwin || s.table == nil {
		return 0
	}
	found, err := s.table.Find(s.encode(k), 0)
	if err != nil {
		return 0
	}
	_, packets, err := s.table.ReadCounter(found.Handle)
	if err != nil {
		return m.uses[p] + 1 // a table without counters: every neighbour counts as in use
	}
	return packets
}
