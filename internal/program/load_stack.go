package program

import (
	"fmt"
	"slices"
	"strings"
)

// This file reads references to stacks and their parts. bmv2 knows few of them, so p4c writes the
// others in forms that were meant for something else. Each form says what P4 it stands for.

// stackNamed finds a stack of either kind, because p4c calls any that it indexes a header_stack.
func (l *loader) stackNamed(name value) *Stack {
	if s := l.unionStacks.byName[name.text()]; s != nil && l.headerStacks.byName[name.text()] == nil {
		return s
	}
	if l.headerStacks.byName[name.text()] == nil {
		l.implyStack(name)
	}
	return l.headerStacks.named(name)
}

// implyStack makes a stack of the headers NAME[0], NAME[1] and so on, if there are such. For PSA, p4c
// lists only those.
func (l *loader) implyStack(name value) {
	s := &Stack{Object: l.headerStacks.implied(Object{Name: name.text(), Place: name.place()}), Implied: true}
	for len(s.Headers) < MaxStackSize {
		h := l.headers.byName[fmt.Sprintf("%s[%d]", s.Name, len(s.Headers))]
		if h == nil || len(s.Headers) > 0 && h.Type != s.Headers[0].Type {
			break
		}
		s.Headers = append(s.Headers, h)
	}
	if len(s.Headers) > 0 {
		s.Index = len(l.Stacks)
		l.headerStacks.enter(name, s.Object, s)
		l.Stacks = append(l.Stacks, s)
	}
}

func stackExpr(s *Stack) *Expr { return &Expr{Op: StackOf, Type: StackValue, Stack: s} }

func elementType(s *Stack) Type {
	if s.Unions != nil {
		return UnionValue
	}
	return HeaderValue
}

// indexOf returns the stack's LastIndex or StackSize.
func indexOf(s *Stack, op Op) *Expr { return &Expr{Op: op, Args: []*Expr{stackExpr(s)}} }

func elementAt(s *Stack, index Op) *Expr {
	return &Expr{Op: Element, Type: elementType(s), Args: []*Expr{stackExpr(s), indexOf(s, index)}}
}

// stackField reads a pair [stack, name], which is stack.last.name or else stack.name. A header may
// have a field called "next" or "last", so the caller says whether only a whole element can stand here.
func (l *loader) stackField(v value, wantElement bool) *Expr {
	stack, name := l.stackNamed(v.tuple(2).at(0)), v.at(1)
	last := elementAt(stack, LastIndex)
	switch {
	case stack.Unions != nil && l.hasMember(stack.Unions[0], name.text()):
		return l.memberByName(last, name)
	case stack.Unions == nil && !wantElement && last.HeaderType().Field(name.text()) != nil:
		return accessByName(last, name, name.text())
	case name.text() == "last":
		return last
	case name.text() == "next":
		return elementAt(stack, StackSize)
	case name.text() == "nextIndex":
		return indexOf(stack, StackSize)
	case stack.Unions != nil:
		return l.memberByName(last, name)
	}
	return accessByName(last, name, name.text())
}

// fieldOperand reads a pair [header, field], whose header need not be a name.
func (s scope) fieldOperand(v value) *Expr {
	owner, name := v.tuple(2).at(0), v.at(1)
	switch raw := owner.raw.(type) {
	case map[string]any: // stack[i].isValid()
		return accessByName(checked(owner, s.expression(owner), HeaderValue), name, name.text())
	case []any: // stack.last.isValid(), and unions.last.member.isValid()
		return accessByName(checked(owner, s.stackField(owner, true), HeaderValue), name, name.text())
	case string:
		unions := s.unionStacks.byName[raw]
		member, field, dotted := strings.Cut(name.text(), ".")
		if unions != nil && dotted && s.headers.byName[raw] == nil { // unions.last.member.field
			return accessByName(s.member(elementAt(unions, LastIndex), name, member), name, field)
		}
	}
	return fieldExpr(s.field(v))
}

// headerOperand reads what p4c calls a header. It also says that of a union that is a local variable
// or an element of a stack, and of a varbit in the metadata.
func (l *loader) headerOperand(name value) *Expr {
	if l.headers.byName[name.text()] == nil {
		if u := l.unions.byName[name.text()]; u != nil {
			return &Expr{Op: UnionOf, Type: UnionValue, Union: u}
		}
		// The varbit is called PARAMETER.NAME, and is the one field of the header NAME.
		_, member, _ := strings.Cut(name.text(), ".")
		if h := l.headers.byName[member]; h != nil && h.Metadata && h.Type.Varbit != nil {
			return fieldExpr(FieldRef{h, h.Type.Varbit})
		}
	}
	return &Expr{Op: HeaderOf, Type: HeaderValue, Header: l.headers.named(name)}
}

// takesElements reports whether the arguments of a primitive are whole headers or unions.
func takesElements(primitive string) bool {
	return slices.Contains([]string{"add_header", "remove_header", "assign_header", "assign_union"}, primitive)
}

// element reads an operand that must be a whole header or union.
func (s scope) element(v value) *Expr {
	switch kind, body := v.get("type").text(), v.get("value"); {
	case kind == "expression" && !body.has("op"):
		return s.element(body)
	case kind == "stack_field":
		return s.stackField(body, true)
	}
	return s.expr(v)
}

func (l *loader) hasMember(u *Union, name string) bool {
	_, ok := l.typeOfUnion[u].members[name]
	return ok
}

func (l *loader) memberByName(union *Expr, name value) *Expr {
	return l.member(union, name, name.text())
}

// member returns a union's member. at is where its name stands.
func (l *loader) member(union *Expr, at value, name string) *Expr {
	t := l.typeOfUnion[union.likeUnion()]
	n, ok := t.members[name]
	if !ok {
		at.refuse("union type %s has no member %s", quote(t.Name), quote(name))
	}
	return &Expr{Op: Member, Type: HeaderValue, Args: []*Expr{union}, N: n}
}

// accessByName returns a header's field. at is where its name stands.
func accessByName(header *Expr, at value, name string) *Expr {
	t := header.HeaderType()
	f := t.Field(name)
	switch f {
	case nil:
		at.refuse("header type %s has no field %s", quote(t.Name), quote(name))
	case Valid:
		return access(header, len(t.Fields))
	}
	return access(header, f.Index)
}

func access(header *Expr, n int) *Expr {
	e := &Expr{Op: Access, Args: []*Expr{header}, N: n}
	e.Width = e.Accessed().Width
	return e
}
