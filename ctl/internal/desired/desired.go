// Package desired makes live tables equal to a description of them, by changing only what differs.
//
// The description is built in private copies of the tables. So it meets every check that the live
// tables would make, and its keys get the same canonical form, before anything live is touched.
package desired

import (
	"github.com/bmx-switch/bmx/internal/rcu"
	"github.com/bmx-switch/bmx/internal/table"
)

// Tables is a description of some of a program's tables.
type Tables struct {
	copies map[*table.Table]*table.Table // by the live table
}

// Of returns the table in which to describe a live one. It starts with the program's default, and
// with no entries but constant ones.
func (d *Tables) Of(live *table.Table) (*table.Table, error) {
	if known := d.copies[live]; known != nil {
		return known, nil
	}
	spec := *live.Spec
	spec.Counted, spec.Meter, spec.Timeouts = false, nil, false
	if !spec.ConstEntries {
		spec.Entries = nil
	}
	config := table.Config{Workers: 1, RCU: rcu.New(0), Clock: func() int64 { return 0 }}
	profile, err := copyProfile(live.Profile(), config)
	if err != nil {
		return nil, err
	}
	empty, err := table.New(&spec, profile, config)
	if err != nil {
		return nil, err
	}
	if d.copies == nil {
		d.copies = map[*table.Table]*table.Table{}
	}
	d.copies[live] = empty
	return empty, nil
}

func copyProfile(live *table.Profile, c table.Config) (*table.Profile, error) {
	if live == nil {
		return nil, nil
	}
	profile := table.NewProfile(live.Spec, c)
	groups := live.Groups() // first, so that no group has a member that is newer than the list
	for _, member := range live.Members() {
		if err := profile.RestoreMember(member); err != nil {
			return nil, err
		}
	}
	for _, group := range groups {
		if err := profile.RestoreGroup(group); err != nil {
			return nil, err
		}
	}
	return profile, nil
}

// Release gives the description's memory back now, since the garbage collector does not feel its weight.
func (d *Tables) Release() {
	for _, copied := range d.copies {
		_ = copied.Clear() // constant entries are few
	}
	d.copies = nil
}
