package native

import "github.com/bmx-switch/bmx/internal/lane"

// minAhead is the fewest steps that are worth a loop of their own.
const minAhead = 12

// Ahead asks for v to be computed for all lanes before the rest of the loop, where that changes no
// result. It is for the index of a cell: a loop that writes cells must take its lanes in order, and
// runs a little faster without a long computation before each address.
func (s *Steps) Ahead(v *Value) { s.ahead = append(s.ahead, v) }

// movable returns the values that depend on nothing that the loop writes.
func (s *Steps) movable() map[*Value]bool {
	movable, written := map[*Value]bool{}, false
	for _, v := range s.values {
		written = written || v.op == store && !v.at.Shared
		ok := !v.isNeeded() && (v.op != load || !written && !v.at.Shared)
		for _, arg := range v.args {
			ok = ok && (movable[arg] || arg.op == constant || arg.op == laneNumber)
		}
		movable[v] = ok
	}
	return movable
}

// mark adds a value and all that it is computed from to a set.
func (v *Value) mark(set map[*Value]bool) {
	if !set[v] {
		set[v] = true
		for _, arg := range v.args {
			arg.mark(set)
		}
	}
}

// loopAhead appends the loop for the values that were asked for Ahead, and makes s read them from
// columns. It does nothing if there is too little to move.
func (t *Text) loopAhead(s *Steps) (entry Entry, split bool) {
	if len(s.ahead) == 0 {
		return 0, false
	}
	movable, moved := s.movable(), map[*Value]bool{}
	first, columns := &Steps{lane: s.Lane()}, map[*Value]Address{}
	for _, v := range s.ahead {
		if movable[v] {
			v.mark(moved)
			columns[v] = Address{}
		}
	}
	if len(moved) < minAhead {
		return 0, false
	}
	for _, v := range s.values {
		if moved[v] {
			first.values = append(first.values, v)
		}
		if _, wanted := columns[v]; wanted {
			c := new(lane.Column)
			t.columns, columns[v] = append(t.columns, c), s.Column(c)
			first.Store(columns[v], 8, v)
		}
	}
	entry = t.loop(first)
	for v, at := range columns {
		*v = Value{Ones: v.Ones, op: load, at: at, size: 8, args: []*Value{at.Index}, in: none}
	}
	return entry, true
}
