package program

import (
	"math"
	"math/big"
)

// scope reads expressions, and knows what they may use where they stand.
type scope struct {
	*loader
	inParser bool
	locals   int    // how many there are
	local    string // what they are
}

func (s scope) primitive(v value) *Primitive {
	p := &Primitive{Name: v.get("op").text(), Place: v.place()}
	for _, parameter := range v.get("parameters").items() {
		if takesElements(p.Name) {
			p.Args = append(p.Args, s.element(parameter))
		} else {
			p.Args = append(p.Args, s.argument(parameter))
		}
	}
	repairCall(p)
	return p
}

// argument reads an expression, or one of the things that only a primitive takes.
func (s scope) argument(v value) *Expr {
	if v.isArray() { // p4c writes a list in braces so, for an extern that it does not know
		return &Expr{Op: List, Type: Other, Args: s.data(v, s.argument)}
	}
	e, body := &Expr{Op: Op(v.get("type").text()), Type: Other}, v.get("value")
	switch e.Op {
	case String:
		e.Text = body.text()
	case "parameters_vector", "field_list":
		e.Op, e.Args = List, s.data(body, s.argument)
	case CalculationOf:
		e.Calculation = s.calculations.named(body)
	case CounterOf:
		e.Counter = s.counters.named(body)
		if e.Counter.Direct {
			body.refuse("counter %s is direct, so only its table can count in it", quote(e.Counter.Name))
		}
	case MeterOf:
		e.Meter = s.meters.named(body)
		if e.Meter.Direct {
			body.refuse("meter %s is direct, so only its table can execute it", quote(e.Meter.Name))
		}
	case RegisterOf:
		e.Register = s.registers.named(body)
	case ExternOf:
		e.Extern = s.externs.named(body)
	default:
		return s.expr(v)
	}
	return e
}

func (s scope) expr(v value) *Expr {
	if v.null() {
		v.expected("an operand")
	}
	kind, body := v.get("type"), v.get("value")
	switch kind.text() {
	case "expression":
		return s.expression(body)
	case "hexstr":
		e := &Expr{Op: Const, Int: body.hex()}
		digits, _ := body.hexDigits()
		e.written = 8 * byteCount(4*len(digits))
		if width := v.get("bitwidth"); !width.null() {
			e.Width = width.upTo(MaxWidth, "the constant's width")
		}
		return e
	case "bool":
		e := &Expr{Op: Bool, Type: Truth, Int: new(big.Int)}
		if body.truthOr(false) {
			e.Int.SetInt64(1)
		}
		return e
	case "field":
		return s.fieldOperand(body)
	case "local", "runtime_data":
		return s.localExpr(body)
	case "header":
		return s.headerOperand(body)
	case "header_union":
		return &Expr{Op: UnionOf, Type: UnionValue, Union: s.unions.named(body)}
	case "header_stack":
		return stackExpr(s.stackNamed(body))
	case "header_union_stack":
		return stackExpr(s.unionStacks.named(body))
	case "stack_field":
		return s.stackField(body, false)
	case "union_stack_field":
		union := elementAt(s.unionStacks.named(body.tuple(3).at(0)), LastIndex)
		return accessByName(s.memberByName(union, body.at(1)), body.at(2), body.at(2).text())
	case "register":
		return &Expr{Op: Cell, Register: s.registers.named(body.tuple(2).at(0)), Args: []*Expr{s.number(body.at(1))}}
	case "lookahead":
		if !s.inParser {
			kind.refuse("only a parser can look ahead")
		}
		return &Expr{
			Op:    Lookahead,
			N:     body.tuple(2).at(0).upTo(math.MaxUint16*8, "the lookahead's offset"),
			Width: body.at(1).upTo(MaxWidth, "the lookahead's width"),
		}
	}
	kind.refuse("%s is not a type of operand that can stand here", quote(kind.text()))
	return nil
}

// expression reads the value of an operand of that type. An argument wraps it once more than an operand does.
func (s scope) expression(v value) *Expr {
	if v.has("op") {
		return s.operation(v)
	}
	return s.expr(v)
}

var typeNames = [...]string{
	Number: "a number", Truth: "a truth value", HeaderValue: "a header", UnionValue: "a header union",
	StackValue: "a stack", Other: "an object",
}

func (t Type) scalar() bool { return t == Number || t == Truth }

// number reads a number or a truth.
func (s scope) number(v value) *Expr { return s.typed(v, Number) }

func (s scope) typed(v value, want Type) *Expr { return checked(v, s.expr(v), want) }

// checked returns e, which was read from v, if it is of that type.
func checked(v value, e *Expr, want Type) *Expr {
	if e.Type != want && (want != Number || e.Type != Truth) {
		v.refuse("expected %s, found %s", typeNames[want], typeNames[e.Type])
	}
	return e
}

func (s scope) localExpr(v value) *Expr {
	n := v.integer()
	if s.local == "" {
		v.refuse("an action's parameter is used outside an action")
	}
	if n < 0 || n >= s.locals {
		v.refuse("index %d is out of range: there are %d %s", n, s.locals, s.local)
	}
	return &Expr{Op: Local, N: n}
}

func constant(n int) *Expr { return &Expr{Op: Const, Int: big.NewInt(int64(n))} }

func fieldExpr(f FieldRef) *Expr { return &Expr{Op: FieldOf, Field: f, Width: f.Field.Width} }

// operation reads an object with op, left and right. A unary operator has only a right side.
func (s scope) operation(v value) *Expr {
	op, left, right := Op(v.get("op").text()), v.get("left"), v.get("right")
	result := func(t Type, args ...*Expr) *Expr { return &Expr{Op: op, Type: t, Args: args} }
	switch op {
	case Add, Sub:
		if left.null() {
			return result(Number, constant(0), s.number(right))
		}
		return result(Number, s.number(left), s.number(right))
	case Mul, Div, Mod, Shl, Shr, BitAnd, BitOr, BitXor:
		return result(Number, s.number(left), s.number(right))
	case TwoCompMod, SatCast, USatCast:
		e := result(Number, s.number(left), s.number(right))
		if w := e.Args[1]; w.Op == Const && (w.Int.Sign() < 0 || w.Int.Cmp(big.NewInt(2*MaxWidth)) > 0) {
			right.refuse("the width of %s is negative or past the limit of %d", op, 2*MaxWidth)
		}
		return e
	case Lt, Le, Gt, Ge, And, Or:
		return result(Truth, s.number(left), s.number(right))
	case BitNot, ToData:
		return result(Number, s.number(right))
	case Not, ToBool:
		return result(Truth, s.number(right))
	case Eq, "==h", "==u", "==b", Ne, "!=h", "!=u", "!=b":
		op = op[:2]
		a, b := s.alike(v)
		return result(Truth, a, b)
	case Choose:
		a, b := s.alike(v)
		if a.Type != b.Type {
			a, b = asNumber(a), asNumber(b)
		}
		return result(a.Type, s.number(v.get("cond")), a, b)
	case IsValid, "valid_union":
		op = IsValid
		e := s.element(right)
		if e.Type != HeaderValue && e.Type != UnionValue {
			right.refuse("expected a header or a header union, found %s", typeNames[e.Type])
		}
		return result(Truth, e)
	case Element, "dereference_header_stack", "dereference_union_stack":
		op = Element
		stack := s.typed(left, StackValue)
		return result(elementType(stack.Stack), stack, s.number(right))
	case LastIndex, StackSize:
		return result(Number, s.typed(right, StackValue))
	case Member:
		e := result(HeaderValue, s.typed(left, UnionValue))
		e.N = right.upTo(len(e.Args[0].likeUnion().Members)-1, "the member's index")
		return e
	case Access:
		header := s.typed(left, HeaderValue)
		return access(header, right.upTo(len(header.HeaderType().Fields), "the field's index"))
	}
	v.get("op").refuse("%s is not an operator", quote(string(op)))
	return nil
}

// alike reads two sides that must be of one type.
func (s scope) alike(v value) (a, b *Expr) {
	a, b = s.expr(v.get("left")), s.expr(v.get("right"))
	switch {
	case a.Type.scalar() && b.Type.scalar():
	case a.Type != b.Type:
		v.refuse("one side is %s and the other is %s", typeNames[a.Type], typeNames[b.Type])
	case a.Type == StackValue:
		v.refuse("the operator does not take whole stacks")
	case a.Type == HeaderValue && a.HeaderType() != b.HeaderType():
		v.refuse("the sides are headers of different types, %s and %s", quote(a.HeaderType().Name), quote(b.HeaderType().Name))
	case a.Type == UnionValue && !s.typeOfUnion[a.likeUnion()].sameAs(s.typeOfUnion[b.likeUnion()]):
		v.refuse("the sides are unions of different types")
	}
	return a, b
}

func asNumber(e *Expr) *Expr {
	if e.Type == Truth {
		return &Expr{Op: ToData, Args: []*Expr{e}}
	}
	return e
}
