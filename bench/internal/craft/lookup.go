package craft

import (
	"bytes"
	"math/big"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// maxTries bounds the entries that one packet is held against in one table.
const maxTries = 2048

// entries is a copy of a table's entries.
type entries struct {
	all   []table.Entry
	byKey map[string]int // of an exact table; made when a key first turns out to be settled
}

// lookup makes the packet hit an entry if it still can, and returns the action with its
// parameters in place.
func (w *walk) lookup(t *program.Table) (action *program.Action, hit bool) {
	live := w.Tables[t.Index]
	target, _ := live.Default() // with none, no action runs
	if entry := w.choose(t); entry != nil {
		target, hit = entry.Target, true
		if len(t.Entries) == 0 {
			w.hits++
		}
	}
	if target.Kind == table.ToGroup {
		group, _ := live.Profile().Group(target.Handle)
		if len(group.Members) == 0 {
			return nil, hit
		}
		target = table.Target{Kind: table.ToMember, Handle: randomOf(w.rng, group.Members).Member}
	}
	if target.Kind == table.ToMember {
		member, _ := live.Profile().Member(target.Handle)
		target.Action, target.Data = member.Action, member.Data
	}
	w.locals = w.locals[:0]
	for _, data := range target.Data {
		w.locals = append(w.locals, constant(new(big.Int).SetBytes(data)))
	}
	return target.Action, hit
}

func (w *walk) choose(t *program.Table) *table.Entry {
	e := &w.entries[t.Index]
	if len(e.all) == 0 {
		return nil
	}
	keys, settled := make([]value, len(t.Keys)), true
	for i, k := range t.Keys {
		if k.Computed != nil {
			keys[i] = w.eval(k.Computed)
		} else if k.Field.Field == program.Valid || k.Field.Header.Metadata || w.valid[k.Field.Header] {
			keys[i] = w.read(k.Field)
		}
		if k.Mask != nil {
			keys[i] = w.merge(keys[i], constant(k.Mask), one)
		}
		keys[i] = keys[i].resized(k.Field.Field.Width)
		settled = settled && !slices.ContainsFunc(keys[i], w.isFree)
	}
	if settled && t.Kind == program.MatchExact {
		var key []byte
		for _, k := range keys {
			key = append(key, w.bytes(k)...)
		}
		return e.find(key)
	}
	if !settled && w.strays() {
		return nil
	}
	patterns := make([]pattern, len(keys))
	for try, first := 0, w.rng.IntN(len(e.all)); try < min(len(e.all), maxTries); try++ {
		entry, fits := &e.all[(first+try)%len(e.all)], true
		for i := 0; i < len(keys) && fits; i++ {
			patterns[i] = w.patternOf(t.Keys[i].Kind, entry.Key[i], keys[i])
			fits = w.allows(keys[i], patterns[i])
		}
		if fits {
			for i, key := range keys {
				w.force(key, patterns[i])
			}
			return entry
		}
	}
	return nil
}

func (e *entries) find(key []byte) *table.Entry {
	if e.byKey == nil {
		e.byKey = make(map[string]int, len(e.all))
		for i, entry := range e.all {
			var joined []byte
			for _, m := range entry.Key {
				joined = append(joined, m.Value...)
			}
			e.byKey[string(joined)] = i
		}
	}
	if i, ok := e.byKey[string(key)]; ok {
		return &e.all[i]
	}
	return nil
}

func (w *walk) patternOf(kind program.MatchKind, m program.Match, key value) pattern {
	switch kind {
	case program.MatchTernary:
		return pattern{m.Value, m.Mask}
	case program.MatchLPM:
		mask := make([]byte, len(m.Value))
		for i := range min(m.PrefixLen, 8*len(mask)) {
			mask[i/8] |= 0x80 >> (i % 8)
		}
		return pattern{m.Value, mask}
	case program.MatchRange:
		if now := w.bytes(key); bytes.Compare(m.Value, now) <= 0 && bytes.Compare(now, m.End) <= 0 {
			return pattern{want: now}
		}
		first, size := new(big.Int).SetBytes(m.Value), new(big.Int).SetBytes(m.End)
		if size.Sub(size, first).Sign() > 0 {
			first.Add(first, size.Mod(big.NewInt(w.rng.Int64()), size.Add(size, big.NewInt(1))))
		}
		return pattern{want: first.Bytes()}
	}
	return pattern{want: m.Value}
}
