package desired

import (
	"bytes"
	"errors"
	"maps"
	"slices"

	"github.com/bmx-switch/bmx/internal/table"
)

// Step is one difference. Old is nil for an entry to add, and New for one to delete. For the table's
// default they have no key, and nil means the program's own.
type Step struct {
	Table    *table.Table
	Default  bool
	Old, New *table.Entry
}

// Plan is the differences, in the order in which they are applied.
type Plan struct {
	Steps     []Step
	Unchanged int // entries
}

// Plan compares the description with the live tables, which must not change until Apply has returned.
//
// Entries are added first and deleted last, and later tables are filled before the earlier ones that
// lead to them, so that packets meanwhile find a way. Only a table that lacks room deletes first.
func (d *Tables) Plan() Plan {
	var plan Plan
	var makeRoom, adds, changes, deletes []Step
	lastFirst := func(a, b *table.Table) int { return b.Spec.Index - a.Spec.Index }
	for _, live := range slices.SortedFunc(maps.Keys(d.copies), lastFirst) {
		diff := compare(live, d.copies[live])
		lacking := min(max(0, live.Len()+len(diff.adds)-live.Spec.Size), len(diff.deletes))
		makeRoom = append(makeRoom, diff.deletes[:lacking]...)
		adds = append(adds, diff.adds...)
		changes = append(changes, diff.changes...)
		deletes = slices.Concat(diff.deletes[lacking:], deletes)
		plan.Unchanged += diff.unchanged
	}
	plan.Steps = slices.Concat(makeRoom, adds, changes, deletes)
	return plan
}

type difference struct {
	adds, changes, deletes []Step
	unchanged              int
}

func compare(live, wanted *table.Table) (diff difference) {
	kept := map[table.Handle]bool{}
	for e := range wanted.Entries() {
		found, err := live.Find(e.Key, e.Priority)
		switch {
		case err != nil:
			diff.adds = append(diff.adds, Step{Table: live, New: new(e)})
			continue
		case sameTarget(found.Target, e.Target):
			diff.unchanged++
		default:
			e.Handle = found.Handle
			diff.changes = append(diff.changes, Step{Table: live, Old: new(found), New: new(e)})
		}
		kept[found.Handle] = true
	}
	for e := range live.Entries() {
		if !kept[e.Handle] {
			diff.deletes = append(diff.deletes, Step{Table: live, Old: new(e)})
		}
	}
	now, nowErr := live.Default()
	then, thenErr := wanted.Default()
	if (nowErr == nil) != (thenErr == nil) || nowErr == nil && !sameTarget(now, then) {
		diff.changes = append(diff.changes, Step{Table: live, Default: true, Old: setDefault(live), New: setDefault(wanted)})
	}
	return diff
}

// setDefault returns nil while a table has the program's default.
func setDefault(t *table.Table) *table.Entry {
	if to, err := t.Default(); err == nil && t.DefaultChanged() {
		return &table.Entry{Target: to}
	}
	return nil
}

func sameTarget(a, b table.Target) bool {
	if a.Kind != b.Kind || a.Kind != table.ToAction {
		return a.Kind == b.Kind && a.Handle == b.Handle
	}
	return a.Action.Name == b.Action.Name && slices.EqualFunc(a.Data, b.Data, bytes.Equal)
}

// Apply takes the steps, and gives added entries their handles. If one fails, say for a member that has
// gone since the description was made, it takes the others back.
func (p Plan) Apply() error {
	for i, step := range p.Steps {
		if err := step.take(); err != nil {
			for _, taken := range slices.Backward(p.Steps[:i]) {
				err = errors.Join(err, taken.undo())
			}
			return err
		}
	}
	return nil
}

func (s Step) take() (err error) {
	switch {
	case s.Default && s.New == nil:
		s.Table.ResetDefault()
	case s.Default:
		err = s.Table.SetDefault(s.New.Target)
	case s.Old == nil:
		s.New.Handle, err = s.Table.Add(*s.New)
	case s.New == nil:
		err = s.Table.Delete(s.Old.Handle)
	default:
		err = s.Table.Modify(s.Old.Handle, s.New.Target)
	}
	return err
}

func (s Step) undo() error {
	if !s.Default && s.New == nil {
		return s.Table.Restore(*s.Old)
	}
	s.Old, s.New = s.New, s.Old
	return s.take()
}
