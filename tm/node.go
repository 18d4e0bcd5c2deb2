package tm

import "slices"

// Node is part of a multicast group: a copy for each of its ports, and then one for each of its
// LAGs, all with the same RID.
type Node struct {
	Handle uint32   `json:"handle"`
	RID    uint16   `json:"rid"`
	Ports  []uint32 `json:"ports"` // rising
	LAGs   []uint32 `json:"lags"`  // rising
}

// LAG is a link aggregation group. Multicast sends one copy to one of its ports.
type LAG struct {
	Index uint32   `json:"index"`
	Ports []uint32 `json:"ports"` // rising
}

type node struct {
	Node
	group *group
}

// set returns the numbers in rising order, each once.
func set(numbers []uint32) []uint32 { return slices.Compact(slices.Sorted(slices.Values(numbers))) }

// newNode gives out the lowest free handle, as bmv2 does.
func (r *replication) newNode(rid uint16, ports, lags []uint32) *node {
	for r.nodes[r.firstFree] != nil {
		r.firstFree++
	}
	n := &node{Node: Node{r.firstFree, rid, set(ports), set(lags)}}
	r.nodes[n.Handle] = n
	return n
}

func (r *replication) release(n *node) {
	delete(r.nodes, n.Handle)
	r.firstFree = min(r.firstFree, n.Handle)
}

func (t *TM) roomForNodes(more int) error {
	if len(t.multicast.nodes)+more > t.config.MaxNodes {
		return refuse(TableFull, "a switch holds %d multicast nodes; destroy some first", t.config.MaxNodes)
	}
	return nil
}

// CreateNode makes a node that is in no group yet, and returns its handle.
func (t *TM) CreateNode(rid uint16, ports, lags []uint32) (uint32, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.roomForNodes(1); err != nil {
		return 0, err
	}
	return t.multicast.newNode(rid, ports, lags).Handle, nil
}

func (t *TM) withNode(handle uint32, do func(*node) error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.multicast.nodes[handle]
	if n == nil {
		return refuse(InvalidNodeHandle, "there is no multicast node %d; use a handle that creating a node returned", handle)
	}
	return do(n)
}

func (t *TM) withGroupAndNode(id, handle uint32, do func(*group, *node) error) error {
	return t.withNode(handle, func(n *node) error {
		g := t.multicast.groups[id]
		if g == nil {
			return refuse(InvalidGroupHandle, "there is no multicast group %d; create it first", id)
		}
		return do(g, n)
	})
}

// UpdateNode replaces a node's ports and LAGs.
func (t *TM) UpdateNode(handle uint32, ports, lags []uint32) error {
	return t.withNode(handle, func(n *node) error {
		n.Ports, n.LAGs = set(ports), set(lags)
		if n.group != nil {
			t.publish(n.group)
		}
		return nil
	})
}

// DestroyNode removes a node, from its group too.
func (t *TM) DestroyNode(handle uint32) error {
	return t.withNode(handle, func(n *node) error {
		if n.group != nil {
			t.dissociate(n)
		}
		t.multicast.release(n)
		return nil
	})
}

// Associate puts a node at the end of a group.
func (t *TM) Associate(id, handle uint32) error {
	return t.withGroupAndNode(id, handle, func(g *group, n *node) error {
		if n.group != nil {
			return refuse(Refused, "multicast node %d is in group %d already; dissociate it first", handle, n.group.ID)
		}
		n.group, g.Nodes = g, append(g.Nodes, handle)
		t.publish(g)
		return nil
	})
}

// Dissociate takes a node out of its group.
func (t *TM) Dissociate(id, handle uint32) error {
	return t.withGroupAndNode(id, handle, func(g *group, n *node) error {
		if n.group != g {
			return refuse(Refused, "multicast node %d is not in group %d", handle, id)
		}
		t.dissociate(n)
		return nil
	})
}

func (t *TM) dissociate(n *node) {
	g := n.group
	n.group, g.Nodes = nil, slices.DeleteFunc(g.Nodes, func(handle uint32) bool { return handle == n.Handle })
	t.publish(g)
}

// SetLAG replaces the ports of a LAG.
func (t *TM) SetLAG(lag uint32, ports []uint32) error {
	if err := checkLAG(lag); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.multicast.lags[lag] = set(ports)
	users := map[*group]bool{}
	for _, n := range t.multicast.nodes {
		if n.group != nil && !users[n.group] && slices.Contains(n.LAGs, lag) {
			users[n.group] = true
			t.publish(n.group)
		}
	}
	return nil
}

func checkLAG(lag uint32) error {
	if lag > MaxLAG {
		return refuse(Refused, "there is no LAG %d; use an index from 0 to %d", lag, MaxLAG)
	}
	return nil
}
