package schema

import (
	"bytes"
	"slices"

	p4config "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/config/v1"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/internal/program"
)

// field is a match field of a table or of a value set.
type field struct {
	dialect
	id    uint32
	name  string
	kind  p4config.MatchField_MatchType
	width int
	key   int // its place in the program's key
}

type fields []field

// decode returns a key in the program's form. A field that is left out matches anything.
func (fs fields) decode(matches []*p4v1.FieldMatch, scratch *Scratch) ([]program.Match, error) {
	key, room := scratch.newKey(len(fs))
	for _, m := range matches {
		i := slices.IndexFunc(fs, func(f field) bool { return f.id == m.GetFieldId() })
		if i < 0 {
			return nil, Invalid("the P4Info gives it no match field with ID %d", m.GetFieldId())
		}
		f := &fs[i]
		if key[f.key].Value != nil {
			return nil, Invalid("field %s is given twice", f.name)
		}
		var err error
		if key[f.key], err = f.decode(m, room); err != nil {
			return nil, Within(err, "field", f.name)
		}
	}
	for i := range fs {
		if f := &fs[i]; key[f.key].Value == nil {
			if f.kind == p4config.MatchField_EXACT {
				return nil, Invalid("field %s is missing: an exact match cannot be left out", f.name)
			}
			key[f.key] = f.anything()
		}
	}
	return key, nil
}

func (f *field) anything() program.Match {
	m := program.Match{Value: make([]byte, bytesIn(f.width))}
	switch f.kind {
	case p4config.MatchField_TERNARY, p4config.MatchField_OPTIONAL:
		m.Mask = m.Value
	case p4config.MatchField_RANGE:
		m.End = ones(f.width)
	}
	return m
}

var errDontCare = Invalid("this match accepts every value; leave the field out instead")

func (f *field) decode(in *p4v1.FieldMatch, room *values) (m program.Match, err error) {
	value := func(b []byte) (padded []byte) {
		if err == nil {
			padded, err = f.padded(b, f.width, room)
		}
		return padded
	}
	require := func(holds func() bool, otherwise error) {
		if err == nil && !holds() {
			err = otherwise
		}
	}
	switch {
	case f.kind == p4config.MatchField_EXACT && in.GetExact() != nil:
		m.Value = value(in.GetExact().Value)
	case f.kind == p4config.MatchField_OPTIONAL && in.GetOptional() != nil:
		m.Value, m.Mask = value(in.GetOptional().Value), ones(f.width)
	case f.kind == p4config.MatchField_TERNARY && in.GetTernary() != nil:
		m.Value, m.Mask = value(in.GetTernary().Value), value(in.GetTernary().Mask)
		require(func() bool { return !isZero(m.Mask) }, errDontCare)
		require(func() bool { return within(m.Value, m.Mask) }, errOutsideMask)
	case f.kind == p4config.MatchField_RANGE && in.GetRange() != nil:
		m.Value, m.End = value(in.GetRange().Low), value(in.GetRange().High)
		require(func() bool { return bytes.Compare(m.Value, m.End) <= 0 }, errBackwards)
		require(func() bool { return f.bmv2 || !f.coversAll(m.Value, m.End) }, errDontCare)
	case f.kind == p4config.MatchField_LPM && in.GetLpm() != nil:
		n := int(in.GetLpm().PrefixLen)
		if n < 0 || n > f.width {
			return m, Invalid("the prefix length is %d; give one from 1 to %d", n, f.width)
		}
		// P4Runtime counts from the top of the field, and bmv2 from the top of its bytes.
		m.Value, m.PrefixLen = value(in.GetLpm().Value), n+padding(f.width)
		require(func() bool { return n != 0 }, errDontCare)
		require(func() bool { return within(m.Value, prefixMask(make([]byte, 0, 16), len(m.Value), m.PrefixLen)) }, errBeyondPrefix)
	default:
		return m, Invalid("it takes a match of the kind %v", f.kind)
	}
	return m, err
}

var (
	errOutsideMask  = Invalid("the value has bits outside its mask; clear them")
	errBeyondPrefix = Invalid("the value has bits beyond its prefix; clear them")
	errBackwards    = Invalid("the range's low end is above its high end")
)

func (f *field) coversAll(low, high []byte) bool {
	return isZero(low) && bytes.Equal(high, ones(f.width))
}

// encode returns a key in its canonical form, also when another front wrote it in a looser one.
func (fs fields) encode(key []program.Match, reply *Reply) []*p4v1.FieldMatch {
	matches := reply.entry.Match[:0]
	reply.masked = reply.masked[:0]
	for i, out := range atLeast(&reply.matches, len(fs)) {
		if fs[i].encode(out, key[fs[i].key], &reply.masked) {
			matches = append(matches, out)
		}
	}
	return matches
}

// encode returns false for a match that accepts every value.
func (f *field) encode(out *p4v1.FieldMatch, m program.Match, room *values) bool {
	value := cut(m.Value, f.width)
	out.FieldId = f.id
	switch f.kind {
	case p4config.MatchField_EXACT:
		asExact(out).Value = Canonical(value)
	case p4config.MatchField_LPM:
		n := m.PrefixLen - padding(f.width)
		if n <= 0 {
			return false
		}
		lpm, mask := asLPM(out), prefixMask(room.zeros(len(value))[:0], len(value), m.PrefixLen)
		lpm.Value, lpm.PrefixLen = Canonical(and(value, mask, room)), int32(n)
	case p4config.MatchField_RANGE:
		high := slices.MinFunc([][]byte{m.End, ones(f.width)}, bytes.Compare)
		if f.coversAll(value, high) {
			return false
		}
		out.FieldMatchType = &p4v1.FieldMatch_Range_{Range: &p4v1.FieldMatch_Range{Low: Canonical(value), High: Canonical(high)}}
	default:
		mask := cut(m.Mask, f.width)
		value = Canonical(and(value, mask, room))
		switch {
		case isZero(mask):
			return false
		case f.kind == p4config.MatchField_OPTIONAL && bytes.Equal(mask, ones(f.width)):
			out.FieldMatchType = &p4v1.FieldMatch_Optional_{Optional: &p4v1.FieldMatch_Optional{Value: value}}
		default: // also an optional field to which a command gave a partial mask
			ternary := asTernary(out)
			ternary.Value, ternary.Mask = value, Canonical(mask)
		}
	}
	return true
}

// matchesOne reports whether m accepts only its Value.
func (f *field) matchesOne(m program.Match) bool {
	switch f.kind {
	case p4config.MatchField_EXACT:
		return true
	case p4config.MatchField_LPM:
		return m.PrefixLen == 8*len(m.Value)
	case p4config.MatchField_RANGE:
		return bytes.Equal(m.Value, m.End)
	}
	return bytes.Equal(m.Mask, ones(f.width))
}
