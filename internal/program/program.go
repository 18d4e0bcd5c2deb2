// Package program reads bmv2's JSON into a model whose references are resolved and checked.
// A Model never changes once it is loaded. It knows no architecture: primitives and extern types
// are checked by whoever binds them.
//
// An object's Index is its position in the Model's list of its kind, and its ID is the number that
// the JSON gives it.
package program

import (
	"fmt"
	"strings"
	"unicode"
)

// Model is a checked P4 program.
type Model struct {
	Name string // the "program" key, which may be empty
	JSON []byte // the text that was loaded, as UTF-8

	HeaderTypes []*HeaderType
	Headers     []*Header
	Unions      []*Union
	Stacks      []*Stack // stacks of headers and stacks of unions
	Aliases     map[string]FieldRef
	Errors      map[string]uint64 // always has bmv2's core errors
	Enums       map[string]map[string]uint64

	Parsers   []*Parser
	ValueSets []*ValueSet
	Deparsers []*Deparser
	Checksums []*Checksum

	Actions  []*Action
	Controls []*Control
	Tables   []*Table
	Profiles []*Profile

	Calculations []*Calculation // the named ones, then the selectors' with an empty name
	Counters     []*Counter
	Meters       []*Meter
	Registers    []*Register
	LearnLists   []*FieldList
	FieldLists   []*FieldList
	Externs      []*Extern

	// Warnings are likely mistakes that bmv2 accepts, each with its place.
	Warnings []error

	headerByName map[string]*Header
}

// Field finds an alias or "header.field". Both of those names may have dots of their own.
func (p *Model) Field(name string) (FieldRef, bool) {
	if f, ok := p.Aliases[name]; ok {
		return f, true
	}
	for i, c := range name {
		if c != '.' {
			continue
		}
		if h := p.Header(name[:i]); h != nil {
			if f := h.Type.Field(name[i+1:]); f != nil {
				return FieldRef{h, f}, true
			}
		}
	}
	return FieldRef{}, false
}

// Header returns the header or metadata of that name, or nil.
func (p *Model) Header(name string) *Header { return p.headerByName[name] }

// Place locates an object in the JSON and, where p4c recorded it, in the P4 source.
type Place struct {
	Path     string // such as actions[3].primitives[1]
	File     string
	Line     int
	Fragment string
}

// Source returns "file:line", or nothing if p4c recorded none.
func (p Place) Source() string {
	if p.File == "" {
		return ""
	}
	if strings.ContainsFunc(p.File, unicode.IsControl) {
		return fmt.Sprintf("%q:%d", p.File, p.Line)
	}
	return fmt.Sprintf("%s:%d", p.File, p.Line)
}

// Errorf returns an error that starts with the place.
func (p Place) Errorf(format string, args ...any) error {
	where := p.Path
	if source := p.Source(); source != "" {
		where += " (" + source + ")"
	}
	return fmt.Errorf("%s: %w", where, fmt.Errorf(format, args...))
}

// Object is what every named thing has.
type Object struct {
	Name      string
	ID, Index int
	Place     Place
}
