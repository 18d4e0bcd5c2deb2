package table

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
)

// actionSet numbers the actions of a table or a profile.
type actionSet struct {
	list   []*program.Action
	number map[*program.Action]int
	named  map[string]int
}

func actionsOf(spec *program.Table) actionSet { return numberActions(spec.Actions) }

func numberActions(list []*program.Action) actionSet {
	s := actionSet{list, map[*program.Action]int{}, map[string]int{}}
	for i, a := range slices.Backward(list) {
		if a != nil {
			s.number[a], s.named[a.Name] = i, i
		}
	}
	return s
}

// sharedActions takes one action of each name, since p4c gives each table its own copy.
func sharedActions(spec *program.Profile) actionSet {
	var list []*program.Action
	seen := map[string]bool{}
	for _, t := range spec.Tables {
		for _, a := range t.Actions {
			if !seen[a.Name] {
				seen[a.Name], list = true, append(list, a)
			}
		}
	}
	return numberActions(list)
}

// within returns a table's own copies of a profile's actions, under the profile's numbers.
func (s actionSet) within(spec *program.Table) actionSet {
	list := make([]*program.Action, len(s.list))
	for _, a := range slices.Backward(spec.Actions) {
		if n, ok := s.find(a); ok {
			list[n] = a
		}
	}
	return numberActions(list)
}

// find takes an action of the set, or a copy of one.
func (s actionSet) find(a *program.Action) (number int, ok bool) {
	number, ok = s.number[a]
	if ok || a == nil {
		return number, ok
	}
	number, ok = s.named[a.Name]
	sameWidth := func(p, q program.Param) bool { return p.Width == q.Width }
	return number, ok && slices.EqualFunc(a.Params, s.list[number].Params, sameWidth)
}

// encode appends a record's tag and parameters.
func (s actionSet) encode(o owner, body []uint64, a *program.Action, data [][]byte) ([]uint64, error) {
	number, ok := s.find(a)
	switch {
	case a == nil:
		return nil, o.refuse(InvalidActionName, "no action was given")
	case !ok:
		return nil, o.refuse(InvalidActionName, "%s is not one of its actions", a.Name)
	case len(data) != len(a.Params):
		return nil, o.refuse(BadActionData, "action %s takes %d parameters, not %d", a.Name, len(a.Params), len(data))
	}
	body = append(body, uint64(number))
	for i, p := range a.Params {
		for low := 0; low < p.Width; low += 64 {
			body = append(body, limb(data[i], low/64)&(^uint64(0)>>max(0, low+64-p.Width)))
		}
	}
	return body, nil
}

// decode is the inverse of encode.
func (s actionSet) decode(body []uint64) (*program.Action, [][]byte) {
	a, data, _ := s.decodeInto([][]byte{}, nil, body)
	return a, data
}

// decodeInto appends the parameters to data, and their bytes to room.
func (s actionSet) decodeInto(data [][]byte, room []byte, body []uint64) (*program.Action, [][]byte, []byte) {
	a, limbs := s.list[body[0]&ActionMask], body[1:]
	for _, p := range a.Params {
		size := (p.Width + 7) / 8
		for n := size - 1; n >= 0; n-- {
			room = append(room, byte(limbs[n/8]>>(n%8*8)))
		}
		data, limbs = append(data, slices.Clip(room[len(room)-size:])), limbs[(size+7)/8:]
	}
	return a, data, room
}

// bodyWords returns the length of the record that starts with a tag.
func (s actionSet) bodyWords(tag uint64) int {
	n := 1
	if tag&ActionMask != NoAction {
		for _, p := range s.list[tag&ActionMask].Params {
			n += (p.Width + 63) / 64
		}
	}
	return n
}

func targetOf(e *program.ActionEntry) Target {
	to := Target{Action: e.Action}
	for _, v := range e.Data {
		to.Data = append(to.Data, v.Bytes())
	}
	return to
}

// initialTarget returns the program's default, whose Action is nil if it gives none.
func initialTarget(spec *program.Table) Target {
	if spec.Default == nil {
		return Target{}
	}
	return targetOf(spec.Default)
}
