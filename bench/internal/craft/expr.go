package craft

import (
	"math/big"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
)

// eval follows bits through masks, shifts and copies. Any other operator gives a constant, worked
// out from what its operands are now.
func (w *walk) eval(e *program.Expr) value {
	switch e.Op {
	case program.Const, program.Bool:
		return constant(e.Int)
	case program.FieldOf, program.Access:
		if f, ok := w.fieldOf(e); ok {
			return w.read(f)
		}
	case program.Local:
		if e.N < len(w.locals) {
			return w.locals[e.N]
		}
	case program.Lookahead:
		return w.peek(e.N, e.Width)
	case program.IsValid:
		return truth(w.isValid(e.Args[0]))
	case program.LastIndex:
		return small(w.next[e.Args[0].Stack] - 1)
	case program.StackSize:
		return small(w.next[e.Args[0].Stack])
	case program.ToData, program.TwoCompMod, program.SatCast, program.USatCast:
		return w.eval(e.Args[0])
	case program.ToBool:
		return truth(w.holds(e.Args[0]))
	case program.Not:
		return truth(!w.holds(e.Args[0]))
	case program.And:
		return truth(w.holds(e.Args[0]) && w.holds(e.Args[1]))
	case program.Or:
		return truth(w.holds(e.Args[0]) || w.holds(e.Args[1]))
	case program.Choose:
		if w.holds(e.Args[0]) {
			return w.eval(e.Args[1])
		}
		return w.eval(e.Args[2])
	case program.BitNot:
		return constant(new(big.Int).Not(w.number(w.eval(e.Args[0]))))
	case program.BitAnd:
		return w.merge(w.eval(e.Args[0]), w.eval(e.Args[1]), one)
	case program.BitOr:
		return w.merge(w.eval(e.Args[0]), w.eval(e.Args[1]), zero)
	case program.Shl:
		return append(zeros(w.bounded(e.Args[1], wide)), w.eval(e.Args[0])...)
	case program.Shr:
		v := w.eval(e.Args[0])
		return v[w.bounded(e.Args[1], len(v)):]
	case program.Eq, program.Ne:
		return truth(w.equal(w.eval(e.Args[0]), w.eval(e.Args[1])) == (e.Op == program.Eq))
	default:
		if len(e.Args) == 2 {
			return arithmetic(e.Op, w.number(w.eval(e.Args[0])), w.number(w.eval(e.Args[1])))
		}
	}
	return nil
}

func (w *walk) holds(e *program.Expr) bool { return slices.ContainsFunc(w.eval(e), w.isSet) }

// bounded returns what e is now, but at most limit.
func (w *walk) bounded(e *program.Expr, limit int) int {
	if n := w.number(w.eval(e)); n.IsInt64() && n.Int64() < int64(limit) {
		return int(n.Int64())
	}
	return limit
}

// merge is AND if the neutral bit is one, and OR if it is zero.
func (w *walk) merge(a, b value, neutral bit) value {
	v := make(value, max(len(a), len(b)))
	for i := range v {
		switch x, y := a.at(i), b.at(i); {
		case x == neutral:
			v[i] = y
		case y == neutral:
			v[i] = x
		case neutral == one:
			v[i] = constantBit(w.isSet(x) && w.isSet(y))
		default:
			v[i] = constantBit(w.isSet(x) || w.isSet(y))
		}
	}
	return v
}

// equal makes a test come true now and then, since random bits would hardly ever pass it.
func (w *walk) equal(a, b value) bool {
	if !slices.ContainsFunc(a, w.isFree) {
		a, b = b, a
	}
	if p := (pattern{want: w.bytes(b)}); w.strays() && w.allows(a, p) {
		w.force(a, p)
	}
	return w.number(a).Cmp(w.number(b)) == 0
}

func arithmetic(op program.Op, a, b *big.Int) value {
	switch order := a.Cmp(b); {
	case op == program.Lt || op == program.Ge:
		return truth(order < 0 == (op == program.Lt))
	case op == program.Gt || op == program.Le:
		return truth(order > 0 == (op == program.Gt))
	case op == program.Add:
		return constant(a.Add(a, b))
	case op == program.Sub:
		return constant(a.Sub(a, b))
	case op == program.Mul:
		return constant(a.Mul(a, b))
	case op == program.BitXor:
		return constant(a.Xor(a, b))
	case op == program.Div && b.Sign() != 0:
		return constant(a.Quo(a, b))
	case op == program.Mod && b.Sign() != 0:
		return constant(a.Rem(a, b))
	}
	return nil
}

// headerOf returns the header that e names, or nil.
func (w *walk) headerOf(e *program.Expr) *program.Header {
	switch e.Op {
	case program.HeaderOf:
		return e.Header
	case program.Member:
		if u := w.unionOf(e.Args[0]); u != nil {
			return u.Members[e.N]
		}
	case program.NextOf, program.Element:
		if stack, i := w.elementOf(e); stack != nil && i < len(stack.Headers) {
			return stack.Headers[i]
		}
	}
	return nil
}

func (w *walk) unionOf(e *program.Expr) *program.Union {
	if e.Op == program.NextOf || e.Op == program.Element {
		if stack, i := w.elementOf(e); stack != nil && i < len(stack.Unions) {
			return stack.Unions[i]
		}
	}
	return e.Union
}

func (w *walk) elementOf(e *program.Expr) (*program.Stack, int) {
	if e.Op == program.NextOf {
		return e.Stack, w.next[e.Stack]
	}
	return e.Args[0].Stack, w.bounded(e.Args[1], 1<<16)
}

func (w *walk) fieldOf(e *program.Expr) (program.FieldRef, bool) {
	if e.Op != program.Access {
		return e.Field, e.Op == program.FieldOf
	}
	h := w.headerOf(e.Args[0])
	if h != nil && e.N < len(h.Type.Fields) {
		return program.FieldRef{Header: h, Field: h.Type.Fields[e.N]}, true
	}
	return program.FieldRef{Header: h, Field: program.Valid}, h != nil
}

func (w *walk) isValid(e *program.Expr) bool {
	if u := w.unionOf(e); u != nil {
		return slices.ContainsFunc(u.Members, func(h *program.Header) bool { return w.valid[h] })
	}
	return w.valid[w.headerOf(e)]
}
