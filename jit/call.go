package jit

import (
	"github.com/bmx-switch/bmx/internal/program"
)

// Call is one call of an extern in the program. Its operands are numbered from 0, without the
// instance. Asking for one that is missing or of another kind refuses the program, at that call.
type Call struct {
	Method string // empty for a function

	b        *Builder
	name     string
	instance *program.Extern
	args     []*program.Expr
}

// Len returns the number of operands.
func (c *Call) Len() int { return len(c.args) }

// Want refuses the program unless the call has n operands.
func (c *Call) Want(n int) {
	if len(c.args) != n {
		c.b.l.Failf("%s takes %d parameters, not %d", c.name, n, len(c.args))
	}
}

func (c *Call) arg(i int) *program.Expr {
	if i >= len(c.args) {
		c.b.l.Failf("%s needs at least %d parameters, not %d", c.name, i+1, len(c.args))
	}
	return c.args[i]
}

func (c *Call) argOf(i int, kind program.Op) *program.Expr {
	if c.arg(i).Op != kind {
		c.b.l.Failf("parameter %d of %s is a %s, not a %s", i, c.name, c.args[i].Op, kind)
	}
	return c.args[i]
}

// Value returns an operand that is a number or a truth.
func (c *Call) Value(i int) Value { return Field{c.b.l, c.arg(i)}.Value() }

// Field returns an operand that can be written to.
func (c *Call) Field(i int) Field { return Field{c.b.l, c.arg(i)} }

// Values returns the elements of a list, the fixed fields of a header, or a single value, in order.
func (c *Call) Values(i int) []Value { return c.values(c.arg(i)) }

func (c *Call) values(e *program.Expr) (values []Value) {
	switch e.Op {
	case program.List:
		for _, element := range e.Args {
			values = append(values, c.values(element)...)
		}
	case program.HeaderOf:
		for _, f := range e.Header.Type.Fields {
			if f.Width > 0 {
				values = append(values, c.b.field(program.FieldRef{Header: e.Header, Field: f}).Value())
			}
		}
	default:
		values = append(values, Field{c.b.l, e}.Value())
	}
	return values
}

// Text returns an operand that is a string.
func (c *Call) Text(i int) string { return c.argOf(i, program.String).Text }

// Header returns the name of an operand that is a header or metadata.
func (c *Call) Header(i int) string { return c.argOf(i, program.HeaderOf).Header.Name }

// Instance returns the name of the instance whose method is called, or of the function.
func (c *Call) Instance() string {
	if c.instance == nil {
		return c.name
	}
	return c.instance.Name
}

// HasAttribute reports whether the instance was given that constructor argument.
func (c *Call) HasAttribute(name string) bool {
	return c.instance != nil && c.instance.Attributes[name] != nil
}

func (c *Call) attribute(name string) *program.Expr {
	if !c.HasAttribute(name) {
		c.b.l.Failf("%s needs the attribute %q", c.Instance(), name)
	}
	return c.instance.Attributes[name]
}

// Attribute returns a constructor argument that is a number.
func (c *Call) Attribute(name string) Value { return Field{c.b.l, c.attribute(name)}.Value() }

// TextAttribute returns a constructor argument that is a string.
func (c *Call) TextAttribute(name string) string {
	e := c.attribute(name)
	if e.Op != program.String {
		c.b.l.Failf("attribute %q of %s is a %s, not a string", name, c.Instance(), e.Op)
	}
	return e.Text
}

// State returns what create made for the first call on this instance or function. It lives as long
// as the program's tables do.
func (c *Call) State(create func() any) any {
	states := &c.b.l.Instance.Externs
	state, ok := states.Load(c.Instance())
	if !ok {
		state, _ = states.LoadOrStore(c.Instance(), create())
	}
	return state
}
