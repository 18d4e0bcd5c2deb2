package entity

import (
	"math"
	"slices"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/tm"
)

// sdnCPUPort is the specification's name for the CPU port, whatever its number.
const sdnCPUPort = 0xfffffffd

// decode checks replicas, and returns for each the first of it and its backups whose port is up. If
// none is, the replica itself is made, and dropped at its port.
func (r *replication) decode(given []*p4v1.Replica) (list []tm.Replica, err error) {
	var links map[uint32]bool
	if slices.ContainsFunc(given, hasBackups) {
		links = r.host.Links()
	}
	seen := map[tm.Replica]bool{}
	for _, in := range given {
		choices, err := r.choices(in)
		if err != nil {
			return nil, err
		}
		for i, c := range choices {
			switch {
			case seen[c]:
				return nil, schema.Invalid("port %d is listed twice with instance %d", c.Port, c.RID)
			case i > 0 && c.Port == choices[0].Port:
				return nil, schema.Invalid("port %d is its own backup", c.Port)
			}
			seen[c] = true
		}
		firstUp := slices.IndexFunc(choices, func(c tm.Replica) bool { return links[c.Port] })
		list = append(list, choices[max(firstUp, 0)])
	}
	return list, nil
}

func hasBackups(r *p4v1.Replica) bool { return len(r.BackupReplicas) > 0 }

// choices returns a replica and then its backups.
func (r *replication) choices(in *p4v1.Replica) ([]tm.Replica, error) {
	port := new(encodePort(in.GetEgressPort()))
	if kind, ok := in.GetPortKind().(*p4v1.Replica_Port); ok {
		port = &kind.Port
	}
	first, err := r.decodeOne(port, in.GetInstance())
	choices := []tm.Replica{first}
	for i := 0; err == nil && i < len(in.BackupReplicas); i++ {
		var backup tm.Replica
		backup, err = r.decodeOne(&in.BackupReplicas[i].Port, in.BackupReplicas[i].Instance)
		choices = append(choices, backup)
	}
	return choices, err
}

// decodeOne also leaves the port as it is to be read back: canonical, or for bmv2 as it was given.
func (r *replication) decodeOne(given *[]byte, instance uint32) (tm.Replica, error) {
	port, err := decodePort(*given)
	switch {
	case err != nil:
		return tm.Replica{}, err
	case instance > math.MaxUint16:
		return tm.Replica{}, schema.Invalid("the instance %d is above %d", instance, math.MaxUint16)
	case !r.host.AsBMv2:
		*given = encodePort(port)
	}
	if port == sdnCPUPort && r.host.CPUPort != 0 {
		port = r.host.CPUPort
	}
	return tm.Replica{Port: port, RID: uint16(instance)}, nil
}

// encode returns live replicas as they were given, unless another front has made or changed them.
func (r *replication) encode(group uint32) (list []*p4v1.Replica) {
	if r.unchanged(group) {
		return r.written[group].given
	}
	for _, replica := range r.live(group) {
		list = append(list, &p4v1.Replica{PortKind: &p4v1.Replica_Port{Port: encodePort(replica.Port)}, Instance: uint32(replica.RID)})
	}
	return list
}

// live returns the replicas of a multicast group, or of the clone session that it stands for.
func (r *replication) live(group uint32) (live []tm.Replica) {
	if group < sessionGroups {
		return r.tm.Replicas(group)
	}
	s, _ := r.tm.Session(group - sessionGroups)
	if s.HasGroup {
		live = slices.Clone(r.tm.Replicas(s.Group))
	}
	if s.HasPort {
		live = append(live, tm.Replica{Port: s.Port})
	}
	return live
}

// unchanged reports whether a controller wrote a group, and no other front has changed it since.
func (r *replication) unchanged(group uint32) bool {
	w, written := r.written[group]
	return written && slices.Equal(w.live, r.live(group))
}

func (r *replication) followLinks() {
	for group, w := range r.written {
		if !slices.ContainsFunc(w.given, hasBackups) || !r.unchanged(group) {
			continue
		}
		if list, err := r.decode(w.given); err == nil {
			_ = r.setGroup(group, list, w) // with no room for more nodes, the replicas stay where they are
		}
	}
}
