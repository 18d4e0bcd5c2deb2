package program

import (
	"cmp"
	"math"
	"slices"
	"strings"
)

// maxTableActions leaves room for "no action" in a 16-bit number.
const maxTableActions = 1<<16 - 2

func (l *loader) readProfile(v value) {
	p := &Profile{}
	p.Object = l.profiles.add(v, p)
	if size := v.get("max_size"); !size.null() {
		p.Size = size.upTo(math.MaxInt32, "the profile's size")
	}
	if selector := v.get("selector"); !selector.null() {
		p.Selector = l.calculation(selector)
	}
	l.Profiles = append(l.Profiles, p)
}

func (l *loader) table(v value) *Table {
	t := &Table{
		Counted:      v.get("with_counters").truthOr(false),
		Timeouts:     v.get("support_timeout").truthOr(false),
		ConstEntries: v.has("entries"),
		ofPSA:        l.isPSA(),
	}
	t.Object = l.tables.add(v, t)
	l.readKeys(t, v)
	// JSON cannot tell "entries" from "const entries", and bmv2 lets neither change.
	t.Size = len(v.get("entries").array())
	if !t.ConstEntries {
		t.Size = v.get("max_size").upTo(math.MaxInt32, "the table's size")
	}
	switch kind := v.get("type"); kind.text() {
	case "simple":
	case "indirect", "indirect_ws":
		t.Selects = kind.text() == "indirect_ws"
		l.bindProfile(t, v)
	default:
		kind.expected(`"simple", "indirect" or "indirect_ws"`)
	}
	if name := v.get("direct_meters"); !name.null() {
		t.Meter = l.meters.named(name)
		if !t.Meter.Direct || t.Meter.Table != nil {
			name.refuse("meter %s is not direct, or belongs to another table", quote(t.Meter.Name))
		}
		t.Meter.Table, t.Meter.Size = t, t.Size
	}
	l.readTableActions(t, v)
	l.Tables = append(l.Tables, t)
	return t
}

// generality orders the kinds: a table of one kind can hold keys of the kinds before it.
var generality = []MatchKind{MatchValid, MatchExact, MatchLPM, MatchTernary, MatchRange}

func matchKind(v value) MatchKind {
	kind := MatchKind(v.text())
	if kind == "optional" {
		return MatchTernary
	}
	if !slices.Contains(generality, kind) {
		v.refuse("%s is not a match kind; use exact, lpm, ternary, range, optional or valid", quote(v.text()))
	}
	return kind
}

func (l *loader) readKeys(t *Table, v value) {
	t.Kind = MatchExact
	// A table that is declared ternary has priorities whatever its keys are.
	if declared := matchKind(v.get("match_type")); declared == MatchTernary || declared == MatchRange {
		t.Kind = declared
	}
	width, hasLPM := 0, false
	for _, item := range v.get("key").items() {
		k := l.key(item)
		if k.Kind == MatchLPM && hasLPM {
			item.refuse("table %s has two lpm keys, but may have only one; make one ternary", quote(t.Name))
		}
		hasLPM = hasLPM || k.Kind == MatchLPM
		width += max(k.Field.Field.Width, 1)
		if width > MaxWidth {
			item.refuse("the key is wider than the limit of %d bits", MaxWidth)
		}
		if slices.Index(generality, k.Kind) > slices.Index(generality, t.Kind) {
			t.Kind = k.Kind
		}
		t.Keys = append(t.Keys, k)
	}
}

func (l *loader) key(v value) Key {
	k := Key{Kind: matchKind(v.get("match_type"))}
	if k.Kind == MatchValid {
		k.Field = FieldRef{l.headers.named(v.get("target")), Valid}
		k.Name = v.get("name").textOr(k.Field.Header.Name)
		return k
	}
	if target := v.get("target"); target.isExpression() || target.at(0).isExpression() {
		k.Computed = l.computedKey(target)
		k.Field = standIn(v.get("name").textOr("computed.key"), k.Computed.Width)
	} else {
		k.Field = l.fixedField(target)
	}
	k.Name = v.get("name").textOr(k.Field.String())
	if mask := v.get("mask"); !mask.null() {
		k.Mask = truncate(mask.hex(), k.Field.Field.Width)
	}
	return k
}

// computedKey reads stack[i].field or stack[i].isValid().
func (l *loader) computedKey(target value) *Expr {
	in := scope{loader: l}
	if target.isArray() {
		return in.fieldOperand(target)
	}
	e := sized(target, in.expression(target))
	if e.IsVarbit() {
		target.refuse("a table's key cannot hold a varbit")
	}
	return e
}

// standIn returns a field that no packet has, and that prints as the name.
func standIn(name string, width int) FieldRef {
	dot := strings.LastIndexByte(name, '.')
	f := &Field{Name: name[dot+1:], Width: width}
	h := &Header{Type: &HeaderType{Fields: []*Field{f}, Width: width}, Metadata: true}
	h.Name = cmp.Or(name[:max(dot, 0)], "computed")
	return FieldRef{h, f}
}

func (l *loader) bindProfile(t *Table, v value) {
	switch {
	case v.has("action_profile"):
		t.Profile = l.profiles.named(v.get("action_profile"))
	case v.has("act_prof_name"): // older JSON, where each table has a profile of its own
		o := Object{Name: v.get("act_prof_name").text(), ID: t.ID, Index: len(l.Profiles), Place: t.Place}
		t.Profile = &Profile{Object: o, Size: t.Size}
		l.profiles.enter(v, o, t.Profile)
		if t.Selects {
			t.Profile.Selector = l.calculation(v.get("selector"))
		}
		l.Profiles = append(l.Profiles, t.Profile)
	default:
		v.refuse("table %s is indirect, but names no action_profile", quote(t.Name))
	}
	if t.Selects && t.Profile.Selector == nil {
		v.refuse("table %s is indirect_ws, but its profile %s has no selector", quote(t.Name), quote(t.Profile.Name))
	}
	t.Profile.Tables = append(t.Profile.Tables, t)
}

// readTableActions reads the list of actions, and the default and the entries, which may add to it.
func (l *loader) readTableActions(t *Table, v value) {
	listed := map[*Action]bool{}
	use := func(a *Action) *Action {
		if !listed[a] {
			if len(t.Actions) == maxTableActions {
				v.refuse("the table has more than the limit of %d actions", maxTableActions)
			}
			listed[a], t.Actions = true, append(t.Actions, a)
		}
		return a
	}
	list, find := v.get("actions"), l.actions.named
	if v.has("action_ids") {
		list, find = v.get("action_ids"), l.actions.numbered
	}
	for _, item := range list.items() {
		use(find(item))
	}
	if d := v.get("default_entry"); !d.null() {
		entry := l.actionEntry(d)
		use(entry.Action)
		t.Default = &entry
		t.ConstAction, t.ConstDefault = d.get("action_const").truthOr(false), d.get("action_entry_const").truthOr(false)
	}
	if t.ConstEntries && t.Profile != nil {
		v.get("entries").refuse("table %s is indirect, so it cannot have entries in the program", quote(t.Name))
	}
	for _, item := range v.get("entries").items() {
		entry := l.entry(t, item)
		use(entry.Action)
		t.Entries = append(t.Entries, entry)
	}
}

func (l *loader) actionEntry(v value) ActionEntry {
	entry := ActionEntry{Action: l.actions.numbered(v.get("action_id"))}
	data, params := v.get("action_data"), entry.Action.Params
	if n := len(data.array()); n != len(params) {
		data.refuse("action %s has %d parameters, but %d values are given", quote(entry.Action.Name), len(params), n)
	}
	for i, item := range data.items() {
		if n := item.hex(); n.Sign() < 0 {
			l.noteNegative(paramRef{entry.Action, i}, n)
		}
		entry.Data = append(entry.Data, truncate(item.bits(params[i].Width), params[i].Width))
	}
	return entry
}

func (l *loader) entry(t *Table, v value) *Entry {
	entry := &Entry{ActionEntry: l.actionEntry(v.get("action_entry")), Place: v.place()}
	if priority := v.get("priority"); !priority.null() {
		entry.Priority = priority.upTo(math.MaxInt32, "the priority")
	}
	key := v.get("match_key")
	if n := len(key.array()); n != len(t.Keys) {
		key.refuse("table %s has %d keys, but %d values are given", quote(t.Name), len(t.Keys), n)
	}
	for i, item := range key.items() {
		entry.Key = append(entry.Key, match(t.Keys[i], item))
	}
	return entry
}

func match(k Key, v value) Match {
	if kind := v.get("match_type"); matchKind(kind) != k.Kind {
		kind.refuse("key %s is matched by %s, not by %s", quote(k.Name), k.Kind, kind.text())
	}
	width := k.Field.Field.Width
	switch k.Kind {
	case MatchValid:
		if v.get("key").truthOr(false) {
			return Match{Value: []byte{1}}
		}
		return Match{Value: []byte{0}}
	case MatchLPM:
		return Match{Value: v.get("key").bytes(width), PrefixLen: v.get("prefix_length").upTo(8*byteCount(width), "the prefix length")}
	case MatchTernary:
		return Match{Value: v.get("key").bytes(width), Mask: v.get("mask").bytes(width)}
	case MatchRange:
		return Match{Value: v.get("start").bytes(width), End: v.get("end").bytes(width)}
	}
	return Match{Value: v.get("key").bytes(width)}
}
