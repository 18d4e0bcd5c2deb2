package entity

import "github.com/bmx-switch/bmx/tm"

// MoveReplication gives the running traffic manager the groups and sessions that the Store kept in
// one of its own while its program waited. The Store then uses the running one. old may be nil.
//
// The specification clears all that was there. bmv2 keeps it, so for its controllers only what they
// wrote to the old program goes, and what commands made stays.
func (s *Store) MoveReplication(running *tm.TM, old *Store) (undo func(), err error) {
	aside, before := s.replication.tm, running.State()
	undo = func() {
		s.replication.tm = aside
		_ = running.Restore(before) // it held that state a moment ago
	}
	if s.host.AsBMv2 {
		if old != nil {
			old.replication.deleteWritten()
		}
		err = addReplication(running, aside)
	} else {
		from, next := aside.State(), before
		next.Groups, next.Nodes, next.Sessions = from.Groups, from.Nodes, from.Sessions
		err = running.Restore(next)
	}
	if err != nil {
		undo()
		return nil, refusal(err)
	}
	s.replication.tm = running
	return undo, nil
}

// deleteWritten leaves r.written alone, in case the commit is undone.
func (r *replication) deleteWritten() {
	for group := range r.written {
		if !r.unchanged(group) {
			continue
		}
		if group >= sessionGroups {
			_ = r.tm.DeleteSession(group - sessionGroups) // a command may have done so
		}
		r.tm.DeleteGroup(group)
	}
}

func addReplication(to, from *tm.TM) error {
	for _, g := range from.Groups() {
		if err := to.SetGroup(g.ID, from.Replicas(g.ID)); err != nil {
			return err
		}
	}
	for _, session := range from.Sessions() {
		if err := to.SetSession(session); err != nil {
			return err
		}
	}
	return nil
}
