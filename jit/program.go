package jit

import (
	"github.com/bmx-switch/bmx/internal/program"
)

// Program is what an architecture may ask about a program, to recognise it or to check it.
type Program struct{ p *program.Model }

// View returns the view of a loaded program.
func View(p *program.Model) Program { return Program{p} }

// HasParser reports whether the program has that parser.
func (p Program) HasParser(name string) bool { return has(p.p.Parsers, name) }

// HasControl reports whether the program has that control, which its JSON calls a pipeline.
func (p Program) HasControl(name string) bool { return has(p.p.Controls, name) }

// HasDeparser reports whether the program has that deparser.
func (p Program) HasDeparser(name string) bool { return has(p.p.Deparsers, name) }

// HasField reports whether the program has the field "header.field", or such an alias.
func (p Program) HasField(name string) bool {
	_, ok := p.p.Field(name)
	return ok
}

// FieldLists returns the ids of the program's field lists.
func (p Program) FieldLists() (ids []uint64) {
	for _, list := range p.p.FieldLists {
		ids = append(ids, uint64(list.ID))
	}
	return ids
}

type named interface {
	*program.Parser | *program.Control | *program.Deparser | *program.Counter | *program.Meter
}

func nameOf(object any) string {
	switch o := object.(type) {
	case *program.Parser:
		return o.Name
	case *program.Control:
		return o.Name
	case *program.Deparser:
		return o.Name
	case *program.Counter:
		return o.Name
	default:
		return o.(*program.Meter).Name
	}
}

func find[T named](list []T, name string) (T, bool) {
	for _, object := range list {
		if nameOf(object) == name {
			return object, true
		}
	}
	return nil, false
}

func has[T named](list []T, name string) bool {
	_, ok := find(list, name)
	return ok
}
