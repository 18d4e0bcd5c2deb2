package table

import (
	"bytes"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
)

// Match returns the entry that a packet with these key fields would hit now. It is for people who ask
// why, and not for packets: where entries have priorities, it looks at every one.
func (t *Table) Match(values [][]byte) (e Entry, ok bool) {
	if t.layout.kind == keyless || len(values) != len(t.layout.fields) {
		return e, false
	}
	if t.layout.ranked {
		return t.matchRanked(values)
	}
	key := make([]program.Match, len(values))
	for i, value := range values {
		key[i].Value = value
	}
	prefix := slices.IndexFunc(t.Spec.Keys, func(k program.Key) bool { return k.Kind == program.MatchLPM })
	if prefix < 0 {
		e, err := t.Find(key, 0)
		return e, err == nil
	}
	for length := 8 * len(values[prefix]); length >= 0; length-- {
		key[prefix].PrefixLen = length
		if e, err := t.Find(key, 0); err == nil {
			return e, true
		}
	}
	return e, false
}

func (t *Table) matchRanked(values [][]byte) (best Entry, ok bool) {
	for next, more := uint32(0), true; more; {
		next, more = t.visit(next, func(slot uint32) {
			key := t.storedKey(slot)
			if (!ok || t.layout.priority(key) < best.Priority) && t.layout.covers(key, values) {
				best, ok = t.entry(slot), true
			}
		})
	}
	return best, ok
}

// covers reports whether a stored key takes the values.
func (l *layout) covers(key []byte, values [][]byte) bool {
	for i := range l.fields {
		if f := &l.fields[i]; len(values[i]) != f.size || !f.covers(key, values[i]) {
			return false
		}
	}
	return true
}

func (f *field) covers(key, value []byte) bool {
	if f.kind == program.MatchRange {
		return bytes.Compare(f.value(key), value) <= 0 && bytes.Compare(value, f.second(key)) <= 0
	}
	for i, b := range f.value(key) {
		care := byte(0xff)
		switch f.kind {
		case program.MatchTernary:
			care = f.second(key)[i]
		case program.MatchLPM:
			care = ^(0xff >> max(0, f.length(key)-8*i))
		}
		if (b^value[i])&care != 0 {
			return false
		}
	}
	return true
}
