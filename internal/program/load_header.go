package program

import "slices"

// unionType gives the members of a union their names, which the model does not need.
type unionType struct {
	Object
	members map[string]int
	names   []string
	types   []*HeaderType
}

func (l *loader) readHeaderTypes(list value) {
	for _, v := range list.items() {
		t := &HeaderType{byName: map[string]*Field{}}
		t.Object = l.headerTypes.add(v, t)
		for _, f := range v.get("fields").items() {
			addField(t, f)
		}
		if t.Varbit != nil {
			l.readVarbit(t, v)
		}
		l.HeaderTypes = append(l.HeaderTypes, t)
	}
}

func addField(t *HeaderType, v value) {
	f := &Field{
		Name:       v.at(0).text(),
		Signed:     v.at(2).truthOr(false),
		Saturating: v.at(3).truthOr(false),
	}
	switch width := v.at(1); {
	case width.raw != "*":
		f.Width = width.upTo(MaxWidth, "the width of field "+quote(f.Name))
	case t.Varbit != nil:
		v.refuse("header type %s has two varbit fields, but may have only one", quote(t.Name))
	default:
		t.Varbit = f
	}
	t.add(f)
}

func (t *HeaderType) add(f *Field) {
	f.Index, f.Offset = len(t.Fields), t.Width
	t.Width += f.Width
	t.Fields = append(t.Fields, f)
	if t.byName[f.Name] == nil {
		t.byName[f.Name] = f
	}
}

func (l *loader) readVarbit(t *HeaderType, v value) {
	t.MaxVarbit = unboundedVarbit
	if most := v.get("max_length"); !most.null() && most.integer() != 0 {
		t.MaxVarbit = most.upTo(MaxVarbit, "the header's length in bytes") - t.Width/8
		if t.MaxVarbit < 0 {
			most.refuse("the fixed fields alone have %d bytes", t.Width/8)
		}
	}
	if length := v.get("length_exp"); !length.null() {
		t.Length = scope{loader: l, locals: t.Varbit.Index, local: "fields before the varbit"}.number(length)
	}
}

// readHeaders returns the entries that are really unions. p4c takes a struct of nothing but unions for
// metadata, and lists each union as a header of the union's type.
func (l *loader) readHeaders(list value) (unions []value) {
	for _, v := range list.items() {
		if name := v.get("header_type").text(); l.headerTypes.byName[name] == nil && l.unionTypes.byName[name] != nil {
			unions = append(unions, v)
			continue
		}
		h := &Header{Type: l.headerTypes.named(v.get("header_type")), Metadata: v.get("metadata").truthOr(false)}
		h.Object = l.headers.add(v, h)
		l.admitHeader(v, h)
	}
	l.headerByName = l.headers.byName
	return unions
}

// addHeader declares a header that the JSON needs at v and does not list.
func (l *loader) addHeader(v value, name string, t *HeaderType, metadata bool) *Header {
	h := &Header{Object: l.headers.implied(Object{Name: name, Place: v.place()}), Type: t, Metadata: metadata}
	l.headers.enter(v, h.Object, h)
	l.admitHeader(v, h)
	return h
}

func (l *loader) admitHeader(v value, h *Header) {
	if !h.Metadata {
		wholeBytes(v, h.Type)
	}
	l.headerBytes += byteCount(h.Type.Width) + h.Type.MaxVarbit
	if l.headerBytes > MaxHeaderBytes {
		v.refuse("headers and metadata take more than the limit of %d bytes", MaxHeaderBytes)
	}
	l.fields += len(h.Type.Fields) + 1
	if l.fields > MaxFields {
		v.refuse("headers and metadata have more than the limit of %d fields", MaxFields)
	}
	l.Headers = append(l.Headers, h)
}

func wholeBytes(v value, t *HeaderType) {
	if t.Width%8 != 0 {
		v.refuse("header type %s has %d bits, but a packet's header must fill whole bytes; add padding",
			quote(t.Name), t.Width)
	}
}

func (l *loader) readHeaderStacks(list value) {
	for _, v := range list.items() {
		s := &Stack{}
		s.Object = l.headerStacks.add(v, s)
		t := l.headerTypes.named(v.get("header_type"))
		s.Headers = elements(v.get("header_ids"), &l.headers)
		for i, h := range s.Headers {
			if h.Type != t {
				v.get("header_ids").at(i).refuse("header %s is not of the stack's type %s", quote(h.Name), quote(t.Name))
			}
		}
		l.Stacks = append(l.Stacks, s)
	}
}

func elements[T comparable](ids value, from *catalog[T]) []T {
	if n := len(ids.array()); n == 0 {
		ids.refuse("a stack needs at least one element")
	} else if n > MaxStackSize {
		ids.refuse("the stack has %d elements, past the limit of %d", n, MaxStackSize)
	}
	var list []T
	seen := map[T]bool{}
	for _, id := range ids.items() {
		element := from.numbered(id)
		if seen[element] {
			id.refuse("the stack has %s %d twice", from.kind, id.integer())
		}
		seen[element] = true
		list = append(list, element)
	}
	return list
}

func (l *loader) readUnionTypes(types value) {
	for _, v := range types.items() {
		t := &unionType{members: map[string]int{}}
		t.Object = l.unionTypes.add(v, t)
		for i, member := range v.get("headers").items() {
			t.members[member.at(0).text()] = i
			t.names = append(t.names, member.at(0).text())
			t.types = append(t.types, l.headerTypes.named(member.at(1)))
		}
	}
}

// addUnion declares a union that the JSON lists as a header, and its members.
func (l *loader) addUnion(v value) {
	name, t := v.get("name").text(), l.unionTypes.named(v.get("header_type"))
	u := &Union{Object: l.unions.implied(Object{Name: name, Place: v.place()})}
	l.unions.enter(v, u.Object, u)
	for i, member := range t.names {
		h := l.addHeader(v, name+"."+member, t.types[i], false)
		h.Union, u.Members = u, append(u.Members, h)
	}
	l.typeOfUnion[u] = t
	l.Unions = append(l.Unions, u)
}

func (l *loader) readUnions(list value) {
	for _, v := range list.items() {
		u := &Union{}
		u.Object = l.unions.add(v, u)
		t := l.unionTypes.named(v.get("union_type"))
		for i, id := range v.get("header_ids").tuple(len(t.types)).items() {
			h := l.headers.numbered(id)
			if h.Union != nil {
				id.refuse("header %s is already a member of union %s", quote(h.Name), quote(h.Union.Name))
			}
			if h.Type != t.types[i] {
				id.refuse("header %s is not of the member's type %s", quote(h.Name), quote(t.types[i].Name))
			}
			h.Union = u
			u.Members = append(u.Members, h)
		}
		l.typeOfUnion[u] = t
		l.Unions = append(l.Unions, u)
	}
}

func (l *loader) readUnionStacks(list value) {
	for _, v := range list.items() {
		s := &Stack{}
		s.Object = l.unionStacks.add(v, s)
		s.Index = len(l.Stacks)
		t := l.unionTypes.named(v.get("union_type"))
		s.Unions = elements(v.get("header_union_ids"), &l.unions)
		for i, u := range s.Unions {
			if !l.typeOfUnion[u].sameAs(t) {
				v.get("header_union_ids").at(i).refuse("union %s is not of the stack's type %s", quote(u.Name), quote(t.Name))
			}
		}
		l.Stacks = append(l.Stacks, s)
	}
}

func (t *unionType) sameAs(other *unionType) bool {
	return t == other || slices.Equal(t.types, other.types)
}

func (l *loader) readAliases(list value) {
	for _, v := range list.items() {
		l.Aliases[v.at(0).text()] = l.field(v.at(1))
	}
}

// field reads a pair of a header's name and a field's.
func (l *loader) field(v value) FieldRef {
	if v.isExpression() {
		v.refuse("a slice, or a stack's element at a computed index, cannot stand here; use a field of the metadata, and copy it")
	}
	h := l.headers.named(v.tuple(2).at(0))
	f := h.Type.Field(v.at(1).text())
	if f == nil {
		v.at(1).refuse("header %s has no field %s", quote(h.Name), quote(v.at(1).text()))
	}
	return FieldRef{h, f}
}

// fixedField reads a field for a use that needs to know its width.
func (l *loader) fixedField(v value) FieldRef {
	f := l.field(v)
	if f.Field == f.Header.Type.Varbit {
		v.refuse("%s is a varbit, but a field of fixed width is needed here", quote(f.String()))
	}
	return f
}

// target reads a field that is written.
func (l *loader) target(v value) FieldRef {
	f := l.fixedField(v)
	if f.Field == Valid {
		v.refuse("%s is read-only", quote(f.String()))
	}
	return f
}
