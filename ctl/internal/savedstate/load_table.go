package savedstate

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

type profileLoader struct {
	profileRecord
	ledger *ledger
	live   *table.Profile
	fits   []actionFit
	misfit error // if nothing fits
}

func (l *Loader) startProfile(r profileRecord) {
	p := &profileLoader{profileRecord: r, ledger: &l.ledger, misfit: gone("action profile")}
	if live, found := l.program.Names.Profiles.Exact(r.Name); found {
		p.live, p.fits, p.misfit = live, fitActions(r.Actions, l.program.ProfileActions(live)), nil
	}
	l.profile = p
}

func (p *profileLoader) members(u *unpacker) {
	var to table.Target
	for u.more() {
		handle, position := u.handle(), u.target(&to, p.Actions)
		if position < 0 {
			u.fail()
		}
		if u.err == nil {
			p.ledger.note(Members, p.Name, 1, p.member(handle, position, to.Data))
		}
	}
}

func (p *profileLoader) member(handle table.Handle, position int, saved [][]byte) error {
	if p.misfit != nil {
		return p.misfit
	}
	fit := &p.fits[position]
	data, err := fit.apply(saved)
	if err != nil {
		return err
	}
	return p.live.RestoreMember(table.Member{Handle: handle, Action: fit.action, Data: data})
}

func (p *profileLoader) groups(u *unpacker) {
	for u.more() {
		g := table.Group{Handle: u.handle()}
		for range u.upTo(len(u.rest)) {
			g.Members = append(g.Members, table.GroupMember{Member: u.handle(), Weight: u.upTo(table.MaxGroupWeight)})
		}
		err := p.misfit
		if err == nil {
			err = p.live.RestoreGroup(g)
		}
		p.ledger.note(Groups, p.Name, 1, err)
	}
}

// slotMap says where the saved entries of a table are now, for their direct counters and meters. Most keep
// their slots, and are in neither map.
type slotMap struct {
	moved    map[int]int
	reused   map[int]bool // by an entry that moved there
	constant bool         // only those in moved are still there
}

func (m *slotMap) move(from, to table.Handle) {
	m.moved[slotOf(from)], m.reused[slotOf(to)] = slotOf(to), true
}

func (m *slotMap) find(saved int) (slot int, ok bool) {
	if m == nil {
		return saved, true
	}
	if slot, moved := m.moved[saved]; moved {
		return slot, true
	}
	return saved, !m.constant && !m.reused[saved]
}

type tableLoader struct {
	tableRecord
	ledger *ledger
	live   *table.Table
	keys   keyFit
	fits   []actionFit
	misfit error // if nothing fits
	slots  *slotMap
	kept   int
	// displaced have handles beyond a table that has shrunk. They get new ones once the others have theirs.
	displaced []table.Entry
}

func (l *Loader) startTable(r tableRecord) {
	t := &tableLoader{tableRecord: r, ledger: &l.ledger, misfit: gone("table")}
	l.table = t
	live, found := l.program.Names.Tables.Exact(r.Name)
	if !found {
		return
	}
	t.live, t.misfit = live, nil
	t.keys, t.fits = fitKeys(r.Keys, keysOf(live.Spec)), fitActions(r.Actions, l.program.TableActions(live))
	t.slots = &slotMap{moved: map[int]int{}, reused: map[int]bool{}, constant: r.Constant || live.Spec.ConstEntries}
	l.slots[live] = t.slots
	profile := ""
	if p := live.Profile(); p != nil {
		profile = p.Spec.Name
	}
	if profile != r.Profile {
		t.misfit = fmt.Errorf("its action profile is now %s, not %s", cmp.Or(profile, "none"), cmp.Or(r.Profile, "none"))
	}
}

// fitTarget changes a saved target into the new table's.
func (t *tableLoader) fitTarget(to *table.Target, position int) (err error) {
	if t.misfit != nil || position < 0 {
		return t.misfit
	}
	to.Action = t.fits[position].action
	to.Data, err = t.fits[position].apply(to.Data)
	return err
}

func (t *tableLoader) setDefault(u *unpacker) {
	var to table.Target
	position := u.target(&to, t.Actions)
	if u.err != nil {
		return
	}
	err := t.fitTarget(&to, position)
	if err == nil {
		err = t.live.SetDefault(to)
	}
	t.ledger.note(Defaults, t.Name, 1, err)
}

func (t *tableLoader) entries(u *unpacker) {
	var saved [table.PrefetchSize]table.Entry
	var positions [table.PrefetchSize]int
	for i := range saved {
		saved[i].Key = make([]program.Match, len(t.Keys))
	}
	for u.more() {
		n := 0
		for ; n < len(saved) && u.more(); n++ {
			positions[n] = u.entry(&saved[n], &t.tableRecord)
		}
		if u.err != nil {
			return
		}
		if t.keys.same {
			t.live.Prefetch(saved[:n])
		}
		for i := range n {
			if t.Constant {
				t.findConstant(&saved[i])
			} else if err := t.add(saved[i], positions[i]); err != nil {
				t.ledger.lose(Entries, t.Name, 1, err)
			}
		}
	}
}

func (t *tableLoader) add(e table.Entry, position int) (err error) {
	if err = t.fitTarget(&e.Target, position); err != nil {
		return err
	}
	if e.Key, err = t.keys.apply(e.Key); err != nil {
		return err
	}
	if e.Timeout != 0 && !t.live.Spec.Timeouts {
		e.Timeout = 0
		t.ledger.lose(Timeouts, t.Name, 1, errNoTimeouts)
	}
	switch err = t.live.Restore(e); {
	case err == nil:
		t.kept++
	case errors.Is(err, table.InvalidHandle) && t.kept+len(t.displaced) < t.live.Spec.Size:
		t.displaced = append(t.displaced, cloneEntry(e))
		return nil
	case errors.Is(err, table.InvalidHandle), errors.Is(err, table.TableFull) && t.kept >= t.live.Spec.Size:
		return t.errFull()
	}
	return err
}

var errNoTimeouts = errors.New("it no longer supports timeouts")

func (t *tableLoader) errFull() error { return fmt.Errorf("its size is now %d", t.live.Spec.Size) }

func cloneEntry(e table.Entry) table.Entry {
	e.Key, e.Data, e.Metadata = slices.Clone(e.Key), slices.Clone(e.Data), bytes.Clone(e.Metadata)
	for i, m := range e.Key {
		e.Key[i] = program.Match{Value: bytes.Clone(m.Value), Mask: bytes.Clone(m.Mask), End: bytes.Clone(m.End), PrefixLen: m.PrefixLen}
	}
	for i, value := range e.Data {
		e.Data[i] = bytes.Clone(value)
	}
	return e
}

// findConstant looks for one of the old program's own entries among the new program's. If the programmer
// has removed it, that is no loss.
func (t *tableLoader) findConstant(saved *table.Entry) {
	if t.misfit != nil {
		return
	}
	key, err := t.keys.apply(saved.Key)
	if err != nil {
		return
	}
	e, err := t.live.Find(key, saved.Priority)
	if err != nil {
		return
	}
	t.slots.move(saved.Handle, e.Handle)
	_ = t.live.SetMetadata(e.Handle, saved.Metadata) // the handle was just found
	if saved.Timeout != 0 && t.live.SetTimeout(e.Handle, saved.Timeout) != nil {
		t.ledger.lose(Timeouts, t.Name, 1, errNoTimeouts)
	}
}

func (t *tableLoader) finish() {
	for _, e := range t.displaced {
		e.LongPrefix, e.MayBeEmpty = true, true
		handle, err := t.live.Add(e)
		if err != nil {
			t.ledger.lose(Entries, t.Name, 1, err)
			continue
		}
		t.slots.move(e.Handle, handle)
		t.kept++
	}
	t.ledger.keep(Entries, t.Name, t.kept)
}
