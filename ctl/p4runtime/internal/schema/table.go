package schema

import (
	"iter"
	"math"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	p4config "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/config/v1"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/internal/program"
)

// Table is a table, with its direct resources.
type Table struct {
	Object
	Actions
	Spec      *program.Table
	Profile   *Profile // nil for a simple table
	Counted   bool
	Metered   bool
	MeterType MeterType
	Ages      bool // it supports idle timeouts
	Ranked    bool // its entries have priorities
	// Initial is the default according to the P4Info, for where the JSON has none. It may be nil.
	Initial      *p4v1.Action
	ConstDefault bool

	fields fields
	// top is the sum of an entry's two priorities: P4Runtime's highest wins, and bmv2's lowest.
	top int
}

// Profile is an action profile or an action selector.
type Profile struct {
	Object
	Actions
	Spec         *program.Profile
	MaxGroupSize int // 0 for no limit
	// ByMembers says that a group's size is the number of its members, and not the sum of their weights.
	ByMembers bool
	MaxWeight int // 0 for no limit
}

var matchKinds = map[p4config.MatchField_MatchType][]program.MatchKind{
	p4config.MatchField_EXACT:    {program.MatchExact, program.MatchValid},
	p4config.MatchField_LPM:      {program.MatchLPM},
	p4config.MatchField_TERNARY:  {program.MatchTernary},
	p4config.MatchField_OPTIONAL: {program.MatchTernary},
	p4config.MatchField_RANGE:    {program.MatchRange},
}

func (b *binder) table(info *p4config.Table) (*Table, error) {
	spec, err := b.tableSpec(info)
	if err != nil {
		if b.optimizedAway(info) {
			return nil, nil
		}
		return nil, err
	}
	t := &Table{Object: objectOf(info.Preamble), Spec: spec, top: math.MaxInt32}
	t.Ages = spec.Timeouts && info.IdleTimeoutBehavior == p4config.Table_NOTIFY_CONTROL
	if spec.ConstEntries { // the specification numbers them from the last, starting at 1
		t.top = 1
		for _, e := range spec.Entries {
			t.top = max(t.top, e.Priority+1)
		}
	}
	if err := t.bindKey(info.MatchFields, b.dialect); err != nil {
		return nil, err
	}
	b.bindResources(t)
	if err := b.bindActions(&t.Actions, info.ActionRefs, spec.Actions); err != nil {
		return nil, err
	}
	t.Initial = t.initialAction(info)
	t.ConstDefault = spec.ConstAction || spec.ConstDefault || info.ConstDefaultActionId != 0
	if spec.Profile == nil && info.ImplementationId == 0 {
		return t, nil
	}
	if t.Profile, err = b.Profiles.Get(info.ImplementationId); err != nil || t.Profile.Spec != spec.Profile {
		return nil, Invalid("the P4Info and the program give it different implementations%s", spec.Advice(program.Implementation))
	}
	return t, b.bindActions(&t.Profile.Actions, info.ActionRefs, spec.Actions)
}

func (b *binder) tableSpec(info *p4config.Table) (*program.Table, error) {
	return named(b.program.Tables, info, func(t *program.Table) string { return t.Name })
}

// optimizedAway tells a table that p4c removed as dead code, after it wrote the P4Info, from a
// table of another program. In the first case the P4Info still names every table that has a key,
// and the program still has the table's actions.
func (b *binder) optimizedAway(info *p4config.Table) bool {
	names := map[string]bool{}
	for _, t := range b.info.Tables {
		names[t.GetPreamble().GetName()] = true
	}
	for _, t := range b.program.Tables {
		if generated := !strings.Contains(t.Name, "."); !names[t.Name] && len(t.Keys) > 0 && !generated {
			return false
		}
	}
	return len(info.ActionRefs) > 0 && b.bindActions(new(Actions), info.ActionRefs, b.program.Actions) == nil
}

func (t *Table) bindKey(infos []*p4config.MatchField, d dialect) error {
	keys := t.Spec.Keys
	if len(infos) != len(keys) {
		return Invalid("it has %d match fields in the P4Info and %d in the program", len(infos), len(keys))
	}
	for i, info := range infos {
		// Older JSON does not name its keys, and lists them in the P4Info's order.
		f := field{dialect: d, id: info.GetId(), name: info.GetName(), kind: info.GetMatchType(), key: i}
		if k := slices.IndexFunc(keys, func(k program.Key) bool { return k.Name == f.name }); k >= 0 && keys[i].Name != f.name {
			f.key = k
		}
		key := keys[f.key]
		f.width = key.Field.Field.Width
		switch {
		case slices.ContainsFunc(t.fields, func(other field) bool { return other.id == f.id || other.key == f.key }):
			return Invalid("field %s repeats another field", f.name)
		case !slices.Contains(matchKinds[f.kind], key.Kind):
			return Invalid("field %s is %v in the P4Info and %s in the program", f.name, f.kind, key.Kind)
		}
		if err := checkWidth(info.GetBitwidth(), info.GetTypeName(), f.width); err != nil {
			return Within(err, "field", f.name)
		}
		t.Ranked = t.Ranked || key.Kind == program.MatchTernary || key.Kind == program.MatchRange
		t.fields = append(t.fields, f)
	}
	return nil
}

// bindResources believes the P4Info about counters, since older compilers count in every table.
func (b *binder) bindResources(t *Table) {
	for _, c := range b.info.DirectCounters {
		t.Counted = t.Counted || c.GetDirectTableId() == t.ID && t.Spec.Counted
	}
	for _, m := range b.info.DirectMeters {
		if m.GetDirectTableId() == t.ID && t.Spec.Meter != nil {
			t.Metered, t.MeterType = true, b.meterType(m.GetSpec())
		}
	}
}

func (b *binder) profile(info *p4config.ActionProfile) (*Profile, error) {
	spec, err := named(b.program.Profiles, info, func(p *program.Profile) string { return p.Name })
	if err != nil {
		// If it had a table that is in the program, binding that table fails.
		return nil, nil
	}
	if info.WithSelector != (spec.Selector != nil) {
		return nil, Invalid("only one of the P4Info and the program gives it a selector")
	}
	return &Profile{
		Object: objectOf(info.Preamble), Spec: spec, MaxGroupSize: int(info.MaxGroupSize),
		ByMembers: info.GetSumOfMembers() != nil, MaxWeight: int(info.GetSumOfMembers().GetMaxMemberWeight()),
	}, nil
}

// Key returns what identifies an entry, in the program's form.
func (t *Table) Key(e *p4v1.TableEntry, scratch *Scratch) (key []program.Match, priority int, err error) {
	if key, err = t.fields.decode(e.Match, scratch); err != nil {
		return nil, 0, err
	}
	switch {
	case t.Ranked && e.Priority <= 0:
		return nil, 0, Invalid("its entries need a priority above 0, since it has a ternary, range or optional field")
	case !t.Ranked && e.Priority != 0:
		return nil, 0, Invalid("its entries take no priority, since it has no ternary, range or optional field")
	}
	return key, t.top - int(e.Priority), nil
}

// Priority returns P4Runtime's priority for the program's.
func (t *Table) Priority(priority int) int32 {
	if !t.Ranked {
		return 0
	}
	return int32(min(max(t.top-priority, 1), math.MaxInt32))
}

// Entry returns a message that has only what identifies an entry.
func (t *Table) Entry(key []program.Match, priority int, reply *Reply) *p4v1.TableEntry {
	reply.entry = p4v1.TableEntry{TableId: t.ID, Match: t.fields.encode(key, reply), Priority: t.Priority(priority)}
	return &reply.entry
}

// SameKey returns a test for the keys that are read back as those matches.
func (t *Table) SameKey(matches []*p4v1.FieldMatch) (func([]program.Match) bool, error) {
	key, err := t.fields.decode(matches, nil)
	if err != nil {
		return nil, err
	}
	want, reply := t.fields.encode(key, new(Reply)), new(Reply)
	return func(other []program.Match) bool {
		return slices.EqualFunc(want, t.fields.encode(other, reply), func(a, b *p4v1.FieldMatch) bool { return proto.Equal(a, b) })
	}, nil
}

// Spellings yields a key, and then its other forms. A command can write "any value" as a prefix
// that covers only a field's padding. What it yields is good until the next.
func (t *Table) Spellings(key []program.Match) iter.Seq[[]program.Match] {
	return func(yield func([]program.Match) bool) {
		if !yield(key) {
			return
		}
		for _, f := range t.fields {
			if m := &key[f.key]; f.kind == p4config.MatchField_LPM && m.PrefixLen == 0 {
				for m.PrefixLen = padding(f.width); m.PrefixLen > 0; m.PrefixLen-- {
					if !yield(key) {
						return
					}
				}
			}
		}
	}
}
