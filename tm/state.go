package tm

import (
	"fmt"
	"maps"
	"slices"
)

// State is everything that the control side has set.
type State struct {
	Groups   []Group      `json:"groups"` // oldest first
	Nodes    []Node       `json:"nodes"`  // by handle
	LAGs     []LAG        `json:"lags"`   // by index
	Sessions []Session    `json:"sessions"`
	Default  QueueConfig  `json:"default"` // of every queue that Ports does not name
	Ports    []PortConfig `json:"ports"`
}

// PortConfig is where a port differs from the default.
type PortConfig struct {
	Port    uint32              `json:"port"`
	Rate    Rate                `json:"rate"`
	Weights []uint32            `json:"weights,omitempty"`
	Queues  map[int]QueueConfig `json:"queues,omitempty"`
}

// State returns a copy of everything that the control side has set.
func (t *TM) State() State {
	t.mu.Lock()
	defer t.mu.Unlock()
	state := State{Groups: t.multicast.listGroups(), Sessions: t.Sessions(), Default: t.defaults}
	for _, handle := range slices.Sorted(maps.Keys(t.multicast.nodes)) {
		n := t.multicast.nodes[handle]
		state.Nodes = append(state.Nodes, Node{handle, n.RID, slices.Clone(n.Ports), slices.Clone(n.LAGs)})
	}
	for _, lag := range slices.Sorted(maps.Keys(t.multicast.lags)) {
		state.LAGs = append(state.LAGs, LAG{lag, slices.Clone(t.multicast.lags[lag])})
	}
	for _, p := range t.sortedPorts() {
		s := p.settings.Load()
		c := PortConfig{p.number, s.rate, slices.Clone(s.weights), map[int]QueueConfig{}}
		for n, q := range s.queues {
			if q != t.defaults {
				c.Queues[n] = q
			}
		}
		if s.shaped || s.weights != nil || len(c.Queues) > 0 {
			state.Ports = append(state.Ports, c)
		}
	}
	return state
}

// Restore replaces everything that the control side has set. If it fails, nothing has changed.
func (t *TM) Restore(state State) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	groups, err := t.rebuildGroups(state)
	if err != nil {
		return err
	}
	sessions := map[uint32]*Session{}
	for _, s := range state.Sessions {
		if err := checkSession(s.ID); err != nil {
			return err
		}
		sessions[s.ID] = &s
	}
	ports, err := t.openPorts(state.Ports)
	if err != nil {
		return err
	}

	t.replaceGroups(groups)
	for id := range t.sessions.all() {
		t.sessions.set(id, sessions[id])
	}
	for id, s := range sessions {
		t.sessions.set(id, s)
	}
	t.defaults = state.Default
	for _, p := range t.opened {
		t.change(p, func(s *settings) {
			c := ports[p.number]
			*s = t.defaultSettings()
			s.rate, s.weights = c.Rate, append([]uint32(nil), c.Weights...)
			for n, q := range c.Queues {
				s.queues[n] = q
			}
		})
	}
	return nil
}

// openPorts checks the ports' settings, and only then gives the ports their queues.
func (t *TM) openPorts(list []PortConfig) (map[uint32]PortConfig, error) {
	ports, total := map[uint32]PortConfig{}, len(t.opened)
	for _, c := range list {
		if err := t.checkWeights(c.Port, c.Weights); err != nil {
			return nil, err
		}
		for n := range c.Queues {
			if err := t.checkQueue(c.Port, n); err != nil {
				return nil, err
			}
		}
		if t.ports.get(c.Port) == nil {
			total++
		}
		ports[c.Port] = c
	}
	if total > MaxPorts {
		return nil, fmt.Errorf("settings for %d ports: at most %d have queues", total, MaxPorts)
	}
	for _, c := range list {
		if _, err := t.open(c.Port); err != nil {
			return nil, err
		}
	}
	return ports, nil
}

func (t *TM) rebuildGroups(state State) (replication, error) {
	r := newReplication()
	if len(state.Groups) > t.config.MaxGroups || len(state.Nodes) > t.config.MaxNodes {
		return r, refuse(TableFull, "%d multicast groups with %d nodes: this switch holds %d and %d",
			len(state.Groups), len(state.Nodes), t.config.MaxGroups, t.config.MaxNodes)
	}
	for _, n := range state.Nodes {
		if r.nodes[n.Handle] != nil {
			return r, refuse(Refused, "multicast node %d is listed twice", n.Handle)
		}
		r.nodes[n.Handle] = &node{Node: Node{n.Handle, n.RID, set(n.Ports), set(n.LAGs)}}
	}
	for _, lag := range state.LAGs {
		if err := checkLAG(lag.Index); err != nil {
			return r, err
		}
		r.lags[lag.Index] = set(lag.Ports)
	}
	for _, saved := range state.Groups {
		g := r.group(saved.ID)
		for _, handle := range saved.Nodes {
			n := r.nodes[handle]
			if n == nil || n.group != nil {
				return r, refuse(InvalidNodeHandle, "multicast group %d: node %d is missing, or is in a group already", g.ID, handle)
			}
			n.group, g.Nodes = g, append(g.Nodes, handle)
		}
	}
	return r, nil
}
