package tm

import (
	"cmp"
	"slices"
)

// Session is a mirror session: a clone goes to its group's replicas, and then to its port.
type Session struct {
	ID       uint32 `json:"id"`
	Port     uint32 `json:"port"`
	HasPort  bool   `json:"has_port"`
	Group    uint32 `json:"group"`
	HasGroup bool   `json:"has_group"`
	// Truncate is the most bytes of a clone that are sent. 0 sends them all.
	Truncate uint32 `json:"truncate"`
	// Class is the class of service that a controller gave the session. It is kept to be read back.
	Class uint32 `json:"class"`
}

func checkSession(id uint32) error {
	if id > MaxSession {
		return refuse(InvalidSessionID, "there is no mirror session %d; use an ID from 0 to %d", id, MaxSession)
	}
	return nil
}

// SetSession adds or replaces a session.
func (t *TM) SetSession(s Session) error {
	if err := checkSession(s.ID); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sessions.set(s.ID, &s)
	return nil
}

// DeleteSession removes a session.
func (t *TM) DeleteSession(id uint32) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.sessions.get(id) == nil {
		return refuse(SessionNotFound, "there is no mirror session %d", id)
	}
	t.sessions.set(id, nil)
	return nil
}

// Session returns a session, if it exists. Workers may call it.
func (t *TM) Session(id uint32) (Session, bool) {
	if s := t.sessions.get(id); s != nil {
		return *s, true
	}
	return Session{}, false
}

// Sessions returns every session, in the order of their IDs.
func (t *TM) Sessions() (list []Session) {
	for _, s := range t.sessions.all() {
		list = append(list, *s)
	}
	slices.SortFunc(list, func(a, b Session) int { return cmp.Compare(a.ID, b.ID) })
	return list
}
