package table

import "github.com/bmx-switch/bmx/internal/table/memory"

// SetDefault says what a miss does.
func (t *Table) SetDefault(to Target) error {
	if t.Spec.ConstDefault && (t.profile == nil) == (to.Kind == ToAction) {
		return t.refuse(DefaultEntryIsConst, "its default is constant; change it in the P4 program")
	}
	if d := t.Spec.Default; t.Spec.ConstAction && d != nil && to.Action != nil && to.Action.Name != d.Action.Name {
		return t.refuse(DefaultActionIsConst, "its default action is always %s; only the parameters may change", d.Action.Name)
	}
	to.MayBeEmpty = true
	t.awaitAdds()
	t.mu.Lock()
	defer t.mu.Unlock()
	body, err := t.prepare(&to)
	if err == nil {
		t.replaceDefault(t.newRecord(body, nil), true)
	}
	return err
}

// ResetDefault goes back to the program's default.
func (t *Table) ResetDefault() {
	t.awaitAdds()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.changed {
		t.replaceDefault(t.initialRecord(), false)
	}
}

func (t *Table) replaceDefault(record memory.Ref, changed bool) {
	old := t.miss
	t.miss, t.changed = record, changed
	t.retire(old)
}

func (t *Table) initialRecord() memory.Ref {
	if t.profile != nil {
		return t.newRecord([]uint64{0, t.initial}, nil)
	}
	to := initialTarget(t.Spec)
	body, err := t.actions.encode(t.owner, nil, to.Action, to.Data)
	if err != nil { // the loader has checked the default, so the program gives none
		body = []uint64{NoAction}
	}
	return t.newRecord(body, nil)
}

// Default returns what a miss does, or NoDefaultEntry. As in bmv2, an indirect table has no default
// until it is given a member or a group, although a miss runs the program's default action.
func (t *Table) Default() (Target, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.changed && (t.profile != nil || t.Spec.Default == nil) {
		return Target{}, t.refuse(NoDefaultEntry, "it has no default entry")
	}
	return t.target(t.miss), nil
}

// DefaultChanged reports that a SetDefault is in force.
func (t *Table) DefaultChanged() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.changed
}
