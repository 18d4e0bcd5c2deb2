package batch

import (
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

// match has room for a FieldMatch of any kind.
type match struct {
	field p4v1.FieldMatch

	exact    p4v1.FieldMatch_Exact
	ternary  p4v1.FieldMatch_Ternary
	lpm      p4v1.FieldMatch_LPM
	between  p4v1.FieldMatch_Range
	optional p4v1.FieldMatch_Optional

	asExact    p4v1.FieldMatch_Exact_
	asTernary  p4v1.FieldMatch_Ternary_
	asLPM      p4v1.FieldMatch_Lpm
	asRange    p4v1.FieldMatch_Range_
	asOptional p4v1.FieldMatch_Optional_
}

// target has room for an action, a member or a group.
type target struct {
	choice p4v1.TableAction
	action p4v1.Action

	asAction p4v1.TableAction_Action
	asMember p4v1.TableAction_ActionProfileMemberId
	asGroup  p4v1.TableAction_ActionProfileGroupId
}

// nth returns a list's element n, which it makes if the list has just n.
func nth[T any](list *[]*T, n int) *T {
	if n == len(*list) {
		*list = append(*list, new(T))
	}
	return (*list)[n]
}

// Each of these functions reports whether the message had the usual shape.

func (d *Decoder) usualUpdate(encoded []byte) bool {
	d.update.Type, d.update.Entity = 0, nil
	f := walk(encoded, 0)
	for f.next() {
		switch f.tag {
		case 1*field + varint:
			d.update.Type = p4v1.Update_Type(f.number)
		case 2*field + bytes:
			entity := walk(f.bytes, 0)
			f.usual = entity.next() && entity.tag == 2*field+bytes && len(entity.rest) == 0 && d.usualEntry(entity.bytes)
			d.update.Entity, d.entity.Entity, d.kind.TableEntry = &d.entity, &d.kind, &d.entry
		default:
			return false
		}
	}
	return f.usual
}

func (d *Decoder) usualEntry(encoded []byte) bool {
	e := &d.entry
	*e = p4v1.TableEntry{Match: e.Match[:0]}
	f := walk(encoded, 2*field+bytes)
	for f.next() {
		switch f.tag {
		case 1*field + varint:
			e.TableId = uint32(f.number)
		case 2*field + bytes:
			m := nth(&d.matches, len(e.Match))
			e.Match, f.usual = append(e.Match, &m.field), m.usual(f.bytes)
		case 3*field + bytes:
			e.Action, f.usual = &d.target.choice, d.usualTarget(f.bytes)
		case 4*field + varint:
			e.Priority = int32(f.number)
		case 5*field + varint:
			e.ControllerMetadata = f.number
		case 9*field + varint:
			e.IdleTimeoutNs = int64(f.number)
		case 11*field + bytes:
			e.Metadata = f.bytes
		default:
			return false
		}
	}
	return f.usual
}

func (m *match) usual(encoded []byte) bool {
	m.field.FieldId, m.field.FieldMatchType = 0, nil
	f := walk(encoded, 0)
	for f.next() {
		switch f.tag {
		case 1*field + varint:
			m.field.FieldId = uint32(f.number)
		case 2*field + bytes:
			m.asExact.Exact, m.field.FieldMatchType = &m.exact, &m.asExact
			f.usual = usualValues(f.bytes, &m.exact.Value, nil, nil)
		case 3*field + bytes:
			m.asTernary.Ternary, m.field.FieldMatchType = &m.ternary, &m.asTernary
			f.usual = usualValues(f.bytes, &m.ternary.Value, &m.ternary.Mask, nil)
		case 4*field + bytes:
			m.asLPM.Lpm, m.field.FieldMatchType = &m.lpm, &m.asLPM
			f.usual = usualValues(f.bytes, &m.lpm.Value, nil, &m.lpm.PrefixLen)
		case 6*field + bytes:
			m.asRange.Range, m.field.FieldMatchType = &m.between, &m.asRange
			f.usual = usualValues(f.bytes, &m.between.Low, &m.between.High, nil)
		case 7*field + bytes:
			m.asOptional.Optional, m.field.FieldMatchType = &m.optional, &m.asOptional
			f.usual = usualValues(f.bytes, &m.optional.Value, nil, nil)
		default:
			return false
		}
	}
	return f.usual
}

// usualValues decodes a match's first field, and its second into whichever of the others is not nil.
func usualValues(encoded []byte, first, second *[]byte, length *int32) bool {
	*first = nil
	if second != nil {
		*second = nil
	} else if length != nil {
		*length = 0
	}
	f := walk(encoded, 0)
	for f.next() {
		switch {
		case f.tag == 1*field+bytes:
			*first = f.bytes
		case f.tag == 2*field+bytes && second != nil:
			*second = f.bytes
		case f.tag == 2*field+varint && length != nil:
			*length = int32(f.number)
		default:
			return false
		}
	}
	return f.usual
}

func (d *Decoder) usualTarget(encoded []byte) bool {
	t, f := &d.target, walk(encoded, 0)
	if !f.next() || len(f.rest) != 0 {
		return false
	}
	switch f.tag {
	case 1*field + bytes:
		t.asAction.Action, t.choice.Type = &t.action, &t.asAction
		return d.usualAction(f.bytes)
	case 2*field + varint:
		t.asMember.ActionProfileMemberId, t.choice.Type = uint32(f.number), &t.asMember
	case 3*field + varint:
		t.asGroup.ActionProfileGroupId, t.choice.Type = uint32(f.number), &t.asGroup
	default:
		return false
	}
	return true
}

func (d *Decoder) usualAction(encoded []byte) bool {
	a := &d.target.action
	a.ActionId, a.Params = 0, a.Params[:0]
	f := walk(encoded, 4*field+bytes)
	for f.next() {
		switch f.tag {
		case 1*field + varint:
			a.ActionId = uint32(f.number)
		case 4*field + bytes:
			p := nth(&d.params, len(a.Params))
			a.Params, f.usual = append(a.Params, p), usualParam(f.bytes, p)
		default:
			return false
		}
	}
	return f.usual
}

func usualParam(encoded []byte, p *p4v1.Action_Param) bool {
	p.ParamId, p.Value = 0, nil
	f := walk(encoded, 0)
	for f.next() {
		switch f.tag {
		case 2*field + varint:
			p.ParamId = uint32(f.number)
		case 3*field + bytes:
			p.Value = f.bytes
		default:
			return false
		}
	}
	return f.usual
}
