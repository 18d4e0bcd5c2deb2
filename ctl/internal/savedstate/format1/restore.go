package format1

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/internal/textfile"
	"github.com/bmx-switch/bmx/tm"
)

// Fill gives a fresh program the lines that follow a header, and returns the traffic manager's state.
func Fill(p *device.Objects, saved Header, lines *textfile.Lines) (*tm.State, error) {
	if own := headerOf(p.Program); own.SHA256 != saved.SHA256 {
		return nil, fmt.Errorf("the state was saved for the program %s, and the switch has %s; "+
			"start it with the first, and save the state again in the present format, which fits other programs too",
			saved.describe(), own.describe())
	}
	r := reader{program: p}
	for lines.Scan() {
		if err := r.line(lines.Text()); err != nil {
			return nil, fmt.Errorf("line %d of the saved state: %w", lines.Number(), err)
		}
	}
	if err := lines.Err(); err != nil {
		return nil, err
	}
	if !r.ended || r.traffic == nil {
		return nil, errors.New("the saved state is cut short; save it again")
	}
	return r.traffic, nil
}

type reader struct {
	program *device.Objects
	table   *table.Table
	traffic *tm.State
	records int
	ended   bool
}

func (r *reader) line(text string) error {
	if strings.TrimSpace(text) == "" {
		return nil
	}
	if r.ended {
		return errors.New("something follows the end; save it again")
	}
	var rec record
	if err := json.Unmarshal([]byte(text), &rec); err != nil {
		return fmt.Errorf("it is damaged or cut short (%w); save it again", err)
	}
	r.records++
	switch {
	case rec.Member != nil:
		return r.member(rec.Member)
	case rec.Group != nil:
		return r.group(rec.Group)
	case rec.Table != nil:
		return r.start(rec.Table)
	case rec.Entry != nil && r.table != nil:
		return r.entry(rec.Entry)
	case rec.Meters != nil:
		return r.meters(rec.Meters)
	case rec.ValueSet != nil:
		return r.valueSet(rec.ValueSet)
	case rec.Hash != nil:
		return r.hash(rec.Hash)
	case rec.Traffic != nil:
		r.traffic = rec.Traffic
	case rec.End == nil:
		return errors.New("no such record belongs here; save the state again")
	case *rec.End != r.records-1:
		return fmt.Errorf("it had %d records and now has %d; save it again", *rec.End, r.records-1)
	default:
		r.ended = true
	}
	return nil
}

func (r *reader) member(m *member) error {
	profile, err := r.program.Profile(m.Profile)
	if err != nil {
		return err
	}
	action, err := r.program.ProfileActions(profile).Find(m.Action)
	if err != nil {
		return err
	}
	return profile.RestoreMember(table.Member{Handle: m.Handle, Action: action, Data: toBytes(m.Data)})
}

func (r *reader) group(g *group) error {
	profile, err := r.program.Profile(g.Profile)
	if err != nil {
		return err
	}
	shares := make([]table.GroupMember, len(g.Members))
	for i, s := range g.Members {
		shares[i] = table.GroupMember(s)
	}
	return profile.RestoreGroup(table.Group{Handle: g.Handle, Members: shares})
}

func (r *reader) start(c *contents) (err error) {
	if r.table, err = r.program.Table(c.Name); err != nil {
		return err
	}
	if !r.table.Spec.ConstEntries {
		if err := r.table.Clear(); err != nil {
			return err
		}
	}
	if c.Default == nil {
		return nil
	}
	to, err := r.target(*c.Default)
	if err != nil {
		return err
	}
	return r.table.SetDefault(to)
}

func (r *reader) target(t target) (table.Target, error) {
	switch {
	case t.Member != nil:
		return table.Target{Kind: table.ToMember, Handle: *t.Member}, nil
	case t.Group != nil:
		return table.Target{Kind: table.ToGroup, Handle: *t.Group}, nil
	}
	action, err := r.program.TableActions(r.table).Find(t.Action)
	return table.Target{Action: action, Data: toBytes(t.Data)}, err
}

func (r *reader) entry(e *entry) error {
	to, err := r.target(e.target)
	if err != nil {
		return err
	}
	key := make([]program.Match, len(e.Key))
	for i, m := range e.Key {
		key[i] = program.Match{Value: m.Value, Mask: m.Mask, End: m.End, PrefixLen: m.PrefixLen}
	}
	timeout := time.Duration(e.Timeout)
	switch {
	case !r.table.Spec.ConstEntries:
		err = r.table.Restore(table.Entry{Handle: e.Handle, Key: key, Priority: e.Priority, Target: to, Timeout: timeout, Metadata: e.Metadata})
	case timeout != 0:
		err = r.table.SetTimeout(e.Handle, timeout)
	}
	return err
}

func (r *reader) meters(run *meters) error {
	meter, err := r.program.Meter(run.Name)
	if err != nil {
		return err
	}
	cells, err := meter.Cells()
	rates := toRates(run.Rates)
	for i := 0; i < run.Count && err == nil; i++ {
		err = cells.Set(run.First+i, rates)
	}
	return err
}

func (r *reader) valueSet(v *valueSet) error {
	set, err := r.program.ValueSet(v.Name)
	if err != nil {
		return err
	}
	return set.Replace(toBytes(v.Values))
}

func (r *reader) hash(h *hashing) error {
	f, err := r.program.Hash(h.Name)
	switch {
	case err != nil:
		return err
	case h.CRC != nil:
		return hash.SetCRC(f, hash.CRC(*h.CRC))
	}
	return hash.SetToeplitzKey(f, h.ToeplitzKey)
}
