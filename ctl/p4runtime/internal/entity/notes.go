package entity

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/tm"
)

// Notes is all that a Store keeps beside the tables and the traffic manager. It names objects as the
// program does, since another P4Info may give them other IDs. Saved state holds it as JSON.
type Notes struct {
	Profiles map[string]profileNotes `json:"profiles,omitempty"`
	// Defaults has the cookie of each table's default entry.
	Defaults map[string][]byte `json:"defaults,omitempty"`
	// Digests has the encoded DigestEntry.Config of each digest that is switched on.
	Digests map[string][]byte `json:"digests,omitempty"`
	// Replicas has, by multicast group, what controllers wrote to groups and clone sessions.
	Replicas map[uint32]replicaNotes `json:"replicas,omitempty"`
}

type profileNotes struct {
	MemberIDs map[table.Handle]uint32     `json:"member_ids"`
	GroupIDs  map[table.Handle]uint32     `json:"group_ids"`
	Groups    map[table.Handle]groupNotes `json:"groups"`
}

type groupNotes struct {
	MaxSize int32         `json:"max_size,omitempty"`
	OneShot bool          `json:"one_shot,omitempty"`
	Members []memberNotes `json:"members"`
}

type memberNotes struct {
	Handle table.Handle `json:"handle"`
	Weight int          `json:"weight"`
	Watch  watch        `json:"watch,omitzero"`
}

type replicaNotes struct {
	// Given is an encoded MulticastGroupEntry.
	Given []byte `json:"given"`
	// Live has the port and the instance of each replica in the traffic manager.
	Live [][2]uint32 `json:"live"`
}

// Notes returns what Recall takes.
func (s *Store) Notes() Notes {
	n := Notes{map[string]profileNotes{}, map[string][]byte{}, map[string][]byte{}, map[uint32]replicaNotes{}}
	for _, p := range s.profiles {
		n.Profiles[p.Name] = p.notes()
	}
	for t, cookie := range s.defaults {
		n.Defaults[t.Name] = cookie
	}
	for _, described := range s.Schema.Digests.All {
		if config, enabled := s.digestConfig(described.ID); enabled {
			n.Digests[described.Name], _ = proto.Marshal(config)
		}
	}
	for id, w := range s.replication.written {
		var notes replicaNotes
		notes.Given, _ = proto.Marshal(&p4v1.MulticastGroupEntry{Replicas: w.given, Metadata: w.metadata})
		for _, r := range w.live {
			notes.Live = append(notes.Live, [2]uint32{r.Port, uint32(r.RID)})
		}
		n.Replicas[id] = notes
	}
	return n
}

func (p *profile) notes() profileNotes {
	n := profileNotes{maps.Clone(p.members.ids), maps.Clone(p.groups.ids), map[table.Handle]groupNotes{}}
	for handle := range p.written {
		g := p.current(handle)
		notes := groupNotes{MaxSize: g.maxSize, OneShot: p.oneShots[handle] != nil}
		for _, m := range g.members {
			notes.Members = append(notes.Members, memberNotes{m.Member, m.Weight, m.watch})
		}
		n.Groups[handle] = notes
	}
	return n
}

// Recall gives an unused Store the notes that came with its program's state, in which members and
// groups have kept their handles. It skips notes about what was left behind.
func (s *Store) Recall(n Notes) {
	for _, p := range s.profiles {
		p.recall(n.Profiles[p.Name])
	}
	for _, t := range s.Schema.Tables.All {
		if s.live(t).entries.DefaultChanged() {
			s.defaults[t] = n.Defaults[t.Name]
		}
	}
	for _, described := range s.Schema.Digests.All {
		encoded, enabled := n.Digests[described.Name]
		e := &p4v1.DigestEntry{DigestId: described.ID, Config: new(p4v1.DigestEntry_Config)}
		if enabled && proto.Unmarshal(encoded, e.Config) == nil {
			_ = s.writeDigest(p4v1.Update_INSERT, e) // it stays off if its type can no longer be sent
		}
	}
	for id, notes := range n.Replicas {
		var given p4v1.MulticastGroupEntry
		if proto.Unmarshal(notes.Given, &given) != nil {
			continue
		}
		w := replicas{given: given.Replicas, metadata: given.Metadata}
		for _, r := range notes.Live {
			w.live = append(w.live, tm.Replica{Port: r[0], RID: uint16(r[1])})
		}
		s.replication.written[id] = w
	}
	s.replication.followLinks()
}

func (p *profile) recall(n profileNotes) {
	p.members.recall(n.MemberIDs)
	p.groups.recall(n.GroupIDs)
	for handle, notes := range n.Groups {
		g := &group{maxSize: notes.MaxSize}
		for _, m := range notes.Members {
			g.members = append(g.members, member{table.GroupMember{Member: m.Handle, Weight: m.Weight}, m.Watch})
		}
		g.members = slices.DeleteFunc(g.members, func(m member) bool { return !p.members.exists(m.Member) })
		if p.install(handle, g) != nil || !notes.OneShot {
			continue
		}
		p.oneShots[handle] = g
		for _, m := range g.members {
			p.hidden[m.Member] = true
		}
	}
}

func (n names) recall(ids map[table.Handle]uint32) {
	for handle, id := range ids {
		if n.exists(handle) {
			n.set(id, handle)
		}
	}
}
