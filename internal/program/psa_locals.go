package program

import (
	"maps"
	"slices"
)

// This file declares the local variables that p4c's PSA back end uses and leaves out: those that hold
// a header or an error. It makes such headers itself, for a lookahead and for a header in a hash.

// errorWidth is the width that p4c gives the type error.
const errorWidth = 32

// local is what the program does with a header that is not declared.
type local struct {
	first   value    // where it is named
	copies  []string // the headers that it is assigned to or from
	written []string // its fields that are assigned to
	read    bool     // it is used in any other way
}

// localFinder walks the JSON for undeclared names.
type localFinder struct {
	*loader
	locals map[string]*local
}

func (l *loader) declareLocals(root value) {
	// p4c numbers the instance like any name that it invents, but always refers to it without the number.
	scalars := l.headerTypes.byName["scalars_t"]
	for _, h := range l.Headers {
		if h.Type == scalars && l.headers.byName["scalars"] == nil {
			l.headers.byName["scalars"] = h
		}
	}
	f := localFinder{l, map[string]*local{}}
	for _, section := range []string{"parsers", "actions", "pipelines", "deparsers"} {
		f.walk(root.get(section))
	}
	names := slices.Sorted(maps.Keys(f.locals))
	for _, name := range names {
		for _, other := range f.locals[name].copies {
			if h := l.headers.byName[other]; h != nil {
				f.spreadType(name, h.Type)
			}
		}
	}
	for _, name := range names {
		if unknown := f.locals[name]; l.headers.byName[name] == nil && !unknown.read && len(unknown.copies) == 0 {
			l.addHeader(unknown.first, name, writeOnlyType(name, unknown.written), true)
		}
	}
}

// spreadType declares a local, and those that it is copied to or from.
func (f localFinder) spreadType(name string, t *HeaderType) {
	for pending := []string{name}; len(pending) > 0; pending = pending[1:] {
		if unknown := f.locals[pending[0]]; unknown != nil && f.headers.byName[pending[0]] == nil {
			f.addHeader(unknown.first, pending[0], t, false)
			pending = append(pending, unknown.copies...)
		}
	}
}

// writeOnlyType serves a header that nothing reads, so that its widths matter only to a trace.
func writeOnlyType(name string, fields []string) *HeaderType {
	t := &HeaderType{Object: Object{Name: name}, byName: map[string]*Field{}}
	for _, field := range fields {
		if t.Field(field) == nil {
			t.add(&Field{Name: field, Width: 128})
		}
	}
	return t
}

// use returns the local that an operand names, or nil if it names none.
func (f localFinder) use(operand value) *local {
	name, _ := headerAndField(operand)
	if name == "" || f.headers.byName[name] != nil || f.unions.byName[name] != nil {
		return nil
	}
	if f.locals[name] == nil {
		f.locals[name] = &local{first: operand}
	}
	return f.locals[name]
}

// headerAndField returns the names in an operand that is a header, a field or the target of an extract.
func headerAndField(operand value) (header, field string) {
	object, _ := operand.raw.(map[string]any)
	pair, _ := object["value"].([]any)
	if target, isKey := object["target"].([]any); isKey {
		pair = target
	}
	switch kind := object["type"]; {
	case kind == "header" || kind == "regular":
		header, _ = object["value"].(string)
	case len(pair) == 2 && (kind == "field" || kind == nil):
		header, _ = pair[0].(string)
		field, _ = pair[1].(string)
	}
	return header, field
}

func (f localFinder) walk(v value) {
	switch raw := v.raw.(type) {
	case []any:
		for _, item := range v.items() {
			f.walk(item)
		}
	case map[string]any:
		if f.noteWrite(v) {
			return
		}
		if unknown := f.use(v); unknown != nil {
			unknown.read = true
		}
		for _, key := range slices.Sorted(maps.Keys(raw)) {
			f.walk(v.get(key))
		}
	}
}

// noteWrite reports whether v is a statement that writes its first parameter, and has then looked at all of it.
func (f localFinder) noteWrite(v value) bool {
	op, _ := v.get("op").raw.(string)
	parameters := v.get("parameters")
	if !parameters.isArray() || !slices.Contains([]string{"assign", "set", "assign_header", "add_header", "remove_header"}, op) {
		return false
	}
	to, from := parameters.at(0), parameters.at(1)
	header, field := headerAndField(to)
	if scalars := f.headers.byName[header]; header == "scalars" && field != "" && scalars != nil && scalars.Type.Field(field) == nil {
		scalars.Type.add(&Field{Name: field, Width: errorWidth})
	}
	target := f.use(to)
	switch {
	case target == nil:
		f.walk(to)
	case field != "":
		target.written = append(target.written, field)
	}
	if op == "assign_header" {
		source, _ := headerAndField(from)
		if target != nil {
			target.copies = append(target.copies, source)
		}
		if unknown := f.use(from); unknown != nil {
			unknown.copies = append(unknown.copies, header)
		}
	}
	f.walk(from)
	return true
}
