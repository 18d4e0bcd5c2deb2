package entity

import (
	"math"
	"slices"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/tm"
)

const (
	// sdnCPUPort is the specification's name for the CPU port, whatever its number.
	sdnCPUPort = 0xfffffffd
	// sessionGroups is the first of the multicast groups that hold clone sessions' replicas.
	sessionGroups = math.MaxUint32 - tm.MaxSession
	maxClass      = math.MaxUint8
)

// replication is the multicast groups and clone sessions of a traffic manager.
type replication struct {
	tm      *tm.TM
	cpuPort uint32
	written map[uint32]replicas // by group, so that they are read back in the form and order given
}

type replicas struct {
	given    []*p4v1.Replica
	live     []tm.Replica // what the traffic manager made of them
	metadata []byte
}

func newReplication(manager *tm.TM, cpuPort uint32) *replication {
	return &replication{manager, cpuPort, map[uint32]replicas{}}
}

var errEmptyReplication = schema.Invalid("the entry has neither a multicast group nor a clone session")

func (r *replication) write(op p4v1.Update_Type, e *p4v1.PacketReplicationEngineEntry) error {
	if g := e.GetMulticastGroupEntry(); g != nil {
		return refusal(r.writeGroup(op, g))
	}
	if s := e.GetCloneSessionEntry(); s != nil {
		return refusal(r.writeSession(op, s))
	}
	return errEmptyReplication
}

func (r *replication) writeGroup(op p4v1.Update_Type, g *p4v1.MulticastGroupEntry) error {
	id := g.MulticastGroupId
	if id == 0 || id >= sessionGroups {
		return schema.Invalid("there can be no multicast group %d; use an ID from 1 to %d", id, sessionGroups-1)
	}
	if err := checkPresence(op, r.tm.HasGroup(id), "multicast group", id); err != nil {
		return err
	}
	if op == p4v1.Update_DELETE {
		r.deleteGroup(id)
		return nil
	}
	list, err := r.decode(g.Replicas)
	if err != nil {
		return err
	}
	return r.setGroup(id, list, replicas{given: g.Replicas, metadata: g.Metadata})
}

func (r *replication) setGroup(id uint32, list []tm.Replica, as replicas) error {
	if err := r.tm.SetGroup(id, list); err != nil {
		return err
	}
	as.live = r.tm.Replicas(id)
	r.written[id] = as
	return nil
}

func (r *replication) deleteGroup(id uint32) {
	r.tm.DeleteGroup(id)
	delete(r.written, id)
}

func (r *replication) writeSession(op p4v1.Update_Type, s *p4v1.CloneSessionEntry) error {
	id, group := s.SessionId, sessionGroups+s.SessionId
	if id == 0 || id > tm.MaxSession {
		return schema.Invalid("there can be no clone session %d; use an ID from 1 to %d", id, tm.MaxSession)
	}
	_, exists := r.tm.Session(id)
	if err := checkPresence(op, exists, "clone session", id); err != nil {
		return err
	}
	if op == p4v1.Update_DELETE {
		defer r.deleteGroup(group)
		return r.tm.DeleteSession(id)
	}
	if s.PacketLengthBytes < 0 || s.ClassOfService > maxClass {
		return schema.Invalid("clone session %d: the packet length cannot be negative, nor the class of service above %d", id, maxClass)
	}
	list, err := r.decode(s.Replicas)
	if err != nil {
		return err
	}
	session := tm.Session{ID: id, Truncate: uint32(s.PacketLengthBytes), Class: s.ClassOfService}
	if len(list) == 1 && list[0].RID == 0 { // as the other fronts would write it
		session.Port, session.HasPort = list[0].Port, true
		err = r.tm.SetSession(session)
		r.deleteGroup(group)
		r.written[group] = replicas{given: s.Replicas, live: list}
		return err
	}
	if err := r.setGroup(group, list, replicas{given: s.Replicas}); err != nil {
		return err
	}
	session.Group, session.HasGroup = group, true
	return r.tm.SetSession(session)
}

// decode checks replicas, and makes their ports canonical.
func (r *replication) decode(given []*p4v1.Replica) (list []tm.Replica, err error) {
	seen := map[tm.Replica]bool{}
	for _, in := range given {
		port := in.GetEgressPort()
		if kind, ok := in.GetPortKind().(*p4v1.Replica_Port); ok {
			if port, err = decodePort(kind.Port); err != nil {
				return nil, err
			}
			kind.Port = encodePort(port)
		}
		if port == sdnCPUPort && r.cpuPort != 0 {
			port = r.cpuPort
		}
		replica := tm.Replica{Port: port, RID: uint16(in.GetInstance())}
		switch {
		case in.GetInstance() > math.MaxUint16:
			return nil, schema.Invalid("the instance %d is above %d", in.GetInstance(), math.MaxUint16)
		case seen[replica]:
			return nil, schema.Invalid("port %d is listed twice with instance %d", port, replica.RID)
		}
		list, seen[replica] = append(list, replica), true
	}
	return list, nil
}

// encode returns live replicas as they were given, unless another front has made or changed them.
func (r *replication) encode(group uint32, live []tm.Replica) (list []*p4v1.Replica) {
	if w, ok := r.written[group]; ok && slices.Equal(w.live, live) {
		return w.given
	}
	for _, replica := range live {
		list = append(list, &p4v1.Replica{PortKind: &p4v1.Replica_Port{Port: encodePort(replica.Port)}, Instance: uint32(replica.RID)})
	}
	return list
}

func (r *replication) read(filter *p4v1.PacketReplicationEngineEntry, emit Emit) error {
	var found []*p4v1.PacketReplicationEngineEntry
	if filter.GetCloneSessionEntry() == nil {
		found = r.groups(filter.GetMulticastGroupEntry().GetMulticastGroupId())
	}
	if filter.GetMulticastGroupEntry() == nil {
		found = append(found, r.sessions(filter.GetCloneSessionEntry().GetSessionId())...)
	}
	for _, e := range found {
		if err := emit(&p4v1.Entity{Entity: &p4v1.Entity_PacketReplicationEngineEntry{PacketReplicationEngineEntry: e}}); err != nil {
			return err
		}
	}
	return nil
}

// groups returns the group with that ID, or all of them for 0. sessions does the like.
func (r *replication) groups(id uint32) (found []*p4v1.PacketReplicationEngineEntry) {
	for _, g := range r.tm.Groups() {
		if g.ID == 0 || g.ID >= sessionGroups || id != 0 && id != g.ID {
			continue
		}
		found = append(found, &p4v1.PacketReplicationEngineEntry{Type: &p4v1.PacketReplicationEngineEntry_MulticastGroupEntry{
			MulticastGroupEntry: &p4v1.MulticastGroupEntry{
				MulticastGroupId: g.ID, Replicas: r.encode(g.ID, r.tm.Replicas(g.ID)), Metadata: r.written[g.ID].metadata,
			},
		}})
	}
	return found
}

func (r *replication) sessions(id uint32) (found []*p4v1.PacketReplicationEngineEntry) {
	for _, s := range r.tm.Sessions() {
		if s.ID == 0 || id != 0 && id != s.ID {
			continue
		}
		var live []tm.Replica
		if s.HasGroup {
			live = slices.Clone(r.tm.Replicas(s.Group))
		}
		if s.HasPort {
			live = append(live, tm.Replica{Port: s.Port})
		}
		found = append(found, &p4v1.PacketReplicationEngineEntry{Type: &p4v1.PacketReplicationEngineEntry_CloneSessionEntry{
			CloneSessionEntry: &p4v1.CloneSessionEntry{
				SessionId: s.ID, Replicas: r.encode(sessionGroups+s.ID, live), ClassOfService: s.Class, PacketLengthBytes: int32(s.Truncate),
			},
		}})
	}
	return found
}

// MoveReplication replaces the groups and sessions of the running traffic manager with the Store's,
// which it kept in one of its own while its program waited. The Store then uses the running one.
func (s *Store) MoveReplication(running *tm.TM) (undo func(), err error) {
	aside, before := s.replication.tm, running.State()
	from, next := aside.State(), before
	next.Groups, next.Nodes, next.Sessions = from.Groups, from.Nodes, from.Sessions
	if err := running.Restore(next); err != nil {
		return nil, refusal(err)
	}
	s.replication.tm = running
	return func() {
		s.replication.tm = aside
		_ = running.Restore(before) // it held that state a moment ago
	}, nil
}

// ShareReplication makes the Store use the running traffic manager's groups and sessions as they are.
func (s *Store) ShareReplication(running *tm.TM) { s.replication.tm = running }
