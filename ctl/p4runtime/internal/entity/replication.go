package entity

import (
	"math"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/tm"
)

const (
	// sessionGroups is the first of the multicast groups that hold clone sessions' replicas.
	sessionGroups = math.MaxUint32 - tm.MaxSession
	maxClass      = math.MaxUint8
	// sessionGroupsOfBMv2 is the like of sessionGroups in bmv2's server.
	sessionGroupsOfBMv2 = 1 << 15
)

// replication is the multicast groups and clone sessions of a traffic manager.
type replication struct {
	tm      *tm.TM
	host    *Switch
	written map[uint32]replicas // by group, so that they are read back in the form and order given
}

type replicas struct {
	given    []*p4v1.Replica
	live     []tm.Replica // what the traffic manager made of them
	metadata []byte
}

func newReplication(manager *tm.TM, host *Switch) *replication {
	return &replication{manager, host, map[uint32]replicas{}}
}

// shows reports whether controllers see a group, or the clone session that it stands for. bmv2's
// server knows only those that it made, so a controller may insert what a command has made already.
func (r *replication) shows(group uint32) bool {
	_, written := r.written[group]
	return written || !r.host.AsBMv2
}

func (r *replication) checkGroupID(id uint32) error {
	if r.host.AsBMv2 && id >= sessionGroupsOfBMv2 {
		return status.Errorf(codes.OutOfRange, "there can be no multicast group %d; use an ID below %d", id, sessionGroupsOfBMv2)
	}
	return nil
}

var errEmptyReplication = schema.Invalid("the entry has neither a multicast group nor a clone session")

func (r *replication) write(op p4v1.Update_Type, e *p4v1.PacketReplicationEngineEntry) error {
	if g := e.GetMulticastGroupEntry(); g != nil {
		return r.host.logChange(refusal(r.writeGroup(op, g)), "replication", op, "multicast group", g.MulticastGroupId)
	}
	if s := e.GetCloneSessionEntry(); s != nil {
		return r.host.logChange(refusal(r.writeSession(op, s)), "replication", op, "clone session", s.SessionId)
	}
	return errEmptyReplication
}

func (r *replication) writeGroup(op p4v1.Update_Type, g *p4v1.MulticastGroupEntry) error {
	id := g.MulticastGroupId
	if err := r.checkGroupID(id); err != nil {
		return err
	}
	if id == 0 || id >= sessionGroups {
		return schema.Invalid("there can be no multicast group %d; use an ID from 1 to %d", id, sessionGroups-1)
	}
	if err := checkPresence(op, r.tm.HasGroup(id) && r.shows(id), "multicast group", id); err != nil {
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
	if err := checkPresence(op, exists && r.shows(group), "clone session", id); err != nil {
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
	if len(list) == 1 && list[0].RID == 0 && !hasBackups(s.Replicas[0]) { // as the other fronts would write it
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

func (r *replication) read(filter *p4v1.PacketReplicationEngineEntry, emit Emit) error {
	var found []*p4v1.PacketReplicationEngineEntry
	groupID, sessionID := filter.GetMulticastGroupEntry().GetMulticastGroupId(), filter.GetCloneSessionEntry().GetSessionId()
	if err := r.checkGroupID(groupID); err != nil {
		return err
	}
	if filter.GetCloneSessionEntry() == nil {
		found = r.groups(groupID)
	}
	if filter.GetMulticastGroupEntry() == nil {
		found = append(found, r.sessions(sessionID)...)
	}
	if id := groupID + sessionID; r.host.AsBMv2 && id != 0 && len(found) == 0 {
		return notFound("there is no multicast group or clone session %d", id)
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
		if g.ID == 0 || g.ID >= sessionGroups || id != 0 && id != g.ID || !r.shows(g.ID) {
			continue
		}
		found = append(found, &p4v1.PacketReplicationEngineEntry{Type: &p4v1.PacketReplicationEngineEntry_MulticastGroupEntry{
			MulticastGroupEntry: &p4v1.MulticastGroupEntry{
				MulticastGroupId: g.ID, Replicas: r.encode(g.ID), Metadata: r.written[g.ID].metadata,
			},
		}})
	}
	return found
}

func (r *replication) sessions(id uint32) (found []*p4v1.PacketReplicationEngineEntry) {
	for _, s := range r.tm.Sessions() {
		if s.ID == 0 || id != 0 && id != s.ID || !r.shows(sessionGroups+s.ID) {
			continue
		}
		found = append(found, &p4v1.PacketReplicationEngineEntry{Type: &p4v1.PacketReplicationEngineEntry_CloneSessionEntry{
			CloneSessionEntry: &p4v1.CloneSessionEntry{
				SessionId: s.ID, Replicas: r.encode(sessionGroups + s.ID), ClassOfService: s.Class, PacketLengthBytes: int32(s.Truncate),
			},
		}})
	}
	return found
}
