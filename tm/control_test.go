package tm_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/tm"
)

// withGroup returns a traffic manager with nodes 0 and 1 in group 1, node 2 in none, and group 2 empty.
func withGroup(t *testing.T) *tm.TM {
	m := must(tm.New(tm.Config{Queues: 2, MaxGroups: 2, MaxNodes: 3}))(t)
	must(m.CreateNode(5, []uint32{9, 2, 9}, []uint32{7, 3}))(t)
	must(m.CreateNode(6, []uint32{1 << 31}, nil))(t)
	must(m.CreateNode(7, []uint32{4}, nil))(t)
	check(t, errors.Join(m.CreateGroup(1), m.CreateGroup(2), m.Associate(1, 1), m.Associate(1, 0)))
	return m
}

func TestGroupsReplicateInBmv2sOrder(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*tm.TM) error
		want   []tm.Replica
	}{
		"nodes as associated, ports rising": {func(*tm.TM) error { return nil }, []tm.Replica{{Port: 1 << 31, RID: 6}, {Port: 2, RID: 5}, {Port: 9, RID: 5}}},
		"then member 255 mod n of each LAG": {
			func(m *tm.TM) error {
				return errors.Join(m.SetLAG(7, []uint32{20, 21}), m.SetLAG(3, []uint32{12, 11, 10}))
			},
			[]tm.Replica{{Port: 1 << 31, RID: 6}, {Port: 2, RID: 5}, {Port: 9, RID: 5}, {Port: 10, RID: 5}, {Port: 21, RID: 5}},
		},
		"an updated node":    {func(m *tm.TM) error { return m.UpdateNode(0, []uint32{3}, nil) }, []tm.Replica{{Port: 1 << 31, RID: 6}, {Port: 3, RID: 5}}},
		"a dissociated node": {func(m *tm.TM) error { return m.Dissociate(1, 0) }, []tm.Replica{{Port: 1 << 31, RID: 6}}},
		"a destroyed node":   {func(m *tm.TM) error { return m.DestroyNode(1) }, []tm.Replica{{Port: 2, RID: 5}, {Port: 9, RID: 5}}},
		"a destroyed group":  {func(m *tm.TM) error { m.DestroyGroup(1); return m.Associate(2, 0) }, nil},
		"a reset":            {func(m *tm.TM) error { m.ResetGroups(); return nil }, nil},
		"a whole new group": {
			func(m *tm.TM) error {
				return m.SetGroup(1, []tm.Replica{{Port: 8, RID: 2}, {Port: 8, RID: 1}, {Port: 3, RID: 2}})
			},
			[]tm.Replica{{Port: 8, RID: 1}, {Port: 3, RID: 2}, {Port: 8, RID: 2}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := withGroup(t)
			held := m.Replicas(1)
			check(t, c.change(m))
			expect(t, "replicas", m.Replicas(1), c.want)
			expect(t, "the list that a worker held", held, []tm.Replica{{Port: 1 << 31, RID: 6}, {Port: 2, RID: 5}, {Port: 9, RID: 5}})
		})
	}
}

func TestTheLowestFreeHandleIsReused(t *testing.T) {
	m := withGroup(t)
	m.DeleteGroup(1)
	expect(t, "handles", []uint32{must(m.CreateNode(0, nil, nil))(t), must(m.CreateNode(0, nil, nil))(t)}, []uint32{0, 1})
}

func TestARefusedChangeChangesNothing(t *testing.T) {
	restore := func(s tm.State) func(*tm.TM) error { return func(m *tm.TM) error { return m.Restore(s) } }
	for text, c := range map[string]struct {
		change func(*tm.TM) error
		code   tm.Code
	}{
		"2 multicast groups":  {func(m *tm.TM) error { return m.CreateGroup(3) }, tm.TableFull},
		"3 multicast nodes":   {func(m *tm.TM) error { _, err := m.CreateNode(0, nil, nil); return err }, tm.TableFull},
		"destroy some":        {func(m *tm.TM) error { return m.SetGroup(2, []tm.Replica{{Port: 1, RID: 1}}) }, tm.TableFull},
		"no multicast node 8": {func(m *tm.TM) error { return m.Associate(9, 8) }, tm.InvalidNodeHandle},
		"no multicast group":  {func(m *tm.TM) error { return m.Associate(9, 2) }, tm.InvalidGroupHandle},
		"in group 1 already":  {func(m *tm.TM) error { return m.Associate(2, 0) }, tm.Refused},
		"not in group 2":      {func(m *tm.TM) error { return m.Dissociate(2, 0) }, tm.Refused},
		"no LAG 257":          {func(m *tm.TM) error { return m.SetLAG(257, nil) }, tm.Refused},
		"session 32768":       {func(m *tm.TM) error { return m.SetSession(tm.Session{ID: 32768}) }, tm.InvalidSessionID},
		"no mirror session 4": {func(m *tm.TM) error { return m.DeleteSession(4) }, tm.SessionNotFound},
		"no queue 2":          {func(m *tm.TM) error { return m.SetDepth(tm.OneQueue(1, 2), 5) }, 0},
		"3 weights for 2":     {func(m *tm.TM) error { return m.SetWeights(1, []uint32{1, 2, 3}) }, 0},
		"weight 0":            {func(m *tm.TM) error { return m.SetWeights(1, []uint32{1, 0}) }, 0},
		"node 6 is missing":   {restore(tm.State{Groups: []tm.Group{{ID: 1, Nodes: []uint32{6}}}}), tm.InvalidNodeHandle},
		"no queue 7":          {restore(tm.State{Ports: []tm.PortConfig{{Port: 1, Queues: map[int]tm.QueueConfig{7: {}}}}}), 0},
	} {
		t.Run(text, func(t *testing.T) {
			m := withGroup(t)
			before := m.State()
			err := c.change(m)
			if code, _ := errors.AsType[tm.Code](err); err == nil || code != c.code || !strings.Contains(err.Error(), text) {
				t.Fatalf("got %v with code %d", err, code)
			}
			expect(t, "state", m.State(), before)
		})
	}
}

func TestStateSurvivesJSON(t *testing.T) {
	m := withGroup(t)
	check(t, errors.Join(
		m.SetLAG(3, []uint32{1}), m.SetSession(tm.Session{ID: 4, Port: 2, HasPort: true, Truncate: 60}),
		m.SetDepth(tm.AllPorts(), 9), m.SetRate(tm.OneQueue(3, 1), 50),
		m.SetPortRate(4, tm.Rate{PerSecond: 1e9, Bits: true}), m.SetWeights(4, []uint32{1, 2}),
	))
	var saved tm.State
	check(t, json.Unmarshal(must(json.Marshal(m.State()))(t), &saved))

	other := must(tm.New(tm.Config{Queues: 2}))(t)
	check(t, errors.Join(other.SetSession(tm.Session{ID: 1}), other.SetGroup(7, []tm.Replica{{Port: 1, RID: 1}}), other.SetRate(tm.OnePort(3), 1)))
	check(t, other.Restore(saved))
	expect(t, "state", other.State(), m.State())
	expect(t, "queues", other.Status(), m.Status())
	expect(t, "replicas", [][]tm.Replica{other.Replicas(1), other.Replicas(7)}, [][]tm.Replica{m.Replicas(1), nil})
}

func TestManySessionsKeepApart(t *testing.T) {
	m := must(tm.New(tm.Config{}))(t)
	for id := range uint32(5000) {
		check(t, m.SetSession(tm.Session{ID: id, Port: id + 1}))
	}
	for id := uint32(0); id < 5000; id += 2 {
		check(t, m.DeleteSession(id))
	}
	for id := range uint32(5000) {
		if s, exists := m.Session(id); exists != (id%2 == 1) || exists && s.Port != id+1 {
			t.Fatalf("session %d: got %+v, %v", id, s, exists)
		}
	}
}
