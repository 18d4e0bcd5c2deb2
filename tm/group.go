package tm

import (
	"cmp"
	"maps"
	"slices"
)

// Group is a multicast group. Its handle is its ID.
type Group struct {
	ID    uint32   `json:"id"`
	Nodes []uint32 `json:"nodes"` // handles, in the order of replication
}

// Replica is one copy that a group makes.
type Replica struct {
	Port uint32
	RID  uint16
}

// replication is the control side's view of the groups. Workers see only the lists of replicas that
// publish makes from it.
type replication struct {
	groups    map[uint32]*group
	nodes     map[uint32]*node
	lags      map[uint32][]uint32
	firstFree uint32 // no node handle below it is free
	created   int
}

type group struct {
	Group
	serial int
}

func newReplication() replication {
	return replication{groups: map[uint32]*group{}, nodes: map[uint32]*node{}, lags: map[uint32][]uint32{}}
}

// Replicas returns the copies that a group makes, in order. The list never changes, and must not be
// written to. Workers may call it.
func (t *TM) Replicas(group uint32) []Replica {
	if list := t.replicas.get(group); list != nil {
		return *list
	}
	return nil
}

// publish replaces a group's replicas in one step.
func (t *TM) publish(g *group) {
	// bmv2 hashes nothing to choose a LAG's member: it uses this number for every packet.
	const lagHash = 0xff
	var list []Replica
	for _, handle := range g.Nodes {
		n := t.multicast.nodes[handle]
		for _, port := range n.Ports {
			list = append(list, Replica{port, n.RID})
		}
		for _, lag := range n.LAGs {
			if members := t.multicast.lags[lag]; len(members) > 0 {
				list = append(list, Replica{members[lagHash%len(members)], n.RID})
			}
		}
	}
	t.replicas.set(g.ID, &list)
}

// CreateGroup makes an empty group. As in bmv2, a group that exists is left as it is.
func (t *TM) CreateGroup(id uint32) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.roomForGroup(); err != nil {
		return err
	}
	t.multicast.group(id)
	return nil
}

func (t *TM) roomForGroup() error {
	if len(t.multicast.groups) >= t.config.MaxGroups {
		return refuse(TableFull, "there are %d multicast groups already; destroy one first", t.config.MaxGroups)
	}
	return nil
}

// group returns the group with that ID, and makes it if it is new.
func (r *replication) group(id uint32) *group {
	if r.groups[id] == nil {
		r.groups[id] = &group{Group{ID: id}, r.created}
		r.created++
	}
	return r.groups[id]
}

// DestroyGroup removes a group, if it exists. Its nodes stay, and may join other groups.
func (t *TM) DestroyGroup(id uint32) { t.removeGroup(id, func(n *node) { n.group = nil }) }

// DeleteGroup removes a group, if it exists, together with its nodes.
func (t *TM) DeleteGroup(id uint32) { t.removeGroup(id, t.multicast.release) }

func (t *TM) removeGroup(id uint32, each func(*node)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if g := t.multicast.groups[id]; g != nil {
		for _, handle := range g.Nodes {
			each(t.multicast.nodes[handle])
		}
		delete(t.multicast.groups, id)
		t.replicas.set(id, nil)
	}
}

// SetGroup makes or replaces a whole group in one step. It destroys the group's nodes, and creates
// one for each RID among the replicas.
func (t *TM) SetGroup(id uint32, replicas []Replica) error {
	ports := map[uint16][]uint32{}
	for _, r := range replicas {
		ports[r.RID] = append(ports[r.RID], r.Port)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	more := len(ports)
	if g := t.multicast.groups[id]; g != nil {
		more -= len(g.Nodes)
	} else if err := t.roomForGroup(); err != nil {
		return err
	}
	if err := t.roomForNodes(more); err != nil {
		return err
	}
	g := t.multicast.group(id)
	for _, handle := range g.Nodes {
		t.multicast.release(t.multicast.nodes[handle])
	}
	g.Nodes = nil
	for _, rid := range slices.Sorted(maps.Keys(ports)) {
		n := t.multicast.newNode(rid, ports[rid], nil)
		n.group, g.Nodes = g, append(g.Nodes, n.Handle)
	}
	t.publish(g)
	return nil
}

// HasGroup reports whether a group exists.
func (t *TM) HasGroup(id uint32) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.multicast.groups[id] != nil
}

// Groups returns every group, oldest first.
func (t *TM) Groups() []Group {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.multicast.listGroups()
}

func (r *replication) listGroups() (list []Group) {
	for _, g := range slices.SortedFunc(maps.Values(r.groups), func(a, b *group) int { return cmp.Compare(a.serial, b.serial) }) {
		list = append(list, Group{g.ID, slices.Clone(g.Nodes)})
	}
	return list
}

// ResetGroups removes every group, node and LAG, which is what bmv2's reset_state does here.
func (t *TM) ResetGroups() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.replaceGroups(newReplication())
}

func (t *TM) replaceGroups(r replication) {
	for id := range t.multicast.groups {
		if r.groups[id] == nil {
			t.replicas.set(id, nil)
		}
	}
	t.multicast = r
	for _, g := range r.groups {
		t.publish(g)
	}
}
