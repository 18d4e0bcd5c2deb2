package lower

import (
	"math/big"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Number lowers an expression that gives a number or a truth.
func (l *Lowerer) Number(e *program.Expr) *Num {
	if e.Type != program.Number && e.Type != program.Truth {
		l.Failf("a %s stands where a number is needed", e.Op)
	}
	switch e.Op {
	case program.Const, program.Bool:
		return Big(e.Int)
	case program.FieldOf:
		return l.Field(e.Field)
	case program.Local:
		if l.local == nil {
			l.Failf("parameter %d is used outside an action", e.N)
		}
		return l.local(e.N)
	case program.Lookahead:
		return l.lookahead(e.N, e.Width)
	case program.Cell:
		return l.readCell(e.Register, l.Number(e.Args[0]), Const(0))
	case program.BitNot:
		return Binary(program.BitXor, l.Number(e.Args[0]), Big(big.NewInt(-1)))
	case program.Not:
		return Not(l.Number(e.Args[0]))
	case program.ToBool, program.ToData:
		return Truth(l.Number(e.Args[0]))
	case program.Choose:
		return Choose(l.Number(e.Args[0]), l.Number(e.Args[1]), l.Number(e.Args[2]))
	case program.TwoCompMod, program.SatCast, program.USatCast:
		return l.cast(e.Op, l.Number(e.Args[0]), l.Number(e.Args[1]))
	case program.IsValid:
		return l.isValid(e.Args[0])
	case program.StackSize:
		return l.nextIndex(l.stack(e.Args[0]))
	case program.LastIndex:
		// bmv2 subtracts in a size_t, so an empty stack gives 2^64-1.
		return Low(Binary(program.Sub, l.nextIndex(l.stack(e.Args[0])), Const(1)), 64)
	case program.Access:
		return l.access(e)
	case program.Eq, program.Ne:
		if t := e.Args[0].Type; t == program.HeaderValue || t == program.UnionValue {
			return Binary(e.Op, l.sameContents(e.Args[0], e.Args[1]), Const(1))
		}
	}
	return Binary(e.Op, l.Number(e.Args[0]), l.Number(e.Args[1]))
}

func (l *Lowerer) cast(op program.Op, n, width *Num) *Num {
	if width.Int != nil {
		if op == program.TwoCompMod {
			return wrap(n, width.small())
		}
		return saturate(n, width.small(), op == program.SatCast)
	}
	// A width above the number's own changes nothing, which bounds the powers below.
	one := Const(1)
	limit := Const(uint64(n.signedWidth()))
	full := l.Let(Binary(program.Shl, one, Low(l.clamp(width, Const(0), limit), limit.Width)))
	half := Binary(program.Shr, full, one)
	switch op {
	case program.USatCast:
		return l.clamp(n, Const(0), Binary(program.Sub, full, one))
	case program.SatCast:
		return l.clamp(n, Binary(program.Sub, Const(0), half), Binary(program.Sub, half, one))
	}
	return Binary(program.Sub, Binary(program.BitAnd, Binary(program.Add, n, half), Binary(program.Sub, full, one)), half)
}

// Assign lowers an assignment to a field, an element's field or a register cell.
func (l *Lowerer) Assign(target *program.Expr, n *Num) {
	switch target.Op {
	case program.FieldOf:
		l.SetField(target.Field, n)
		l.noteSet(target.Field)
	case program.Access:
		n = l.Let(l.narrowFor(target.Accessed(), n))
		l.withHeader(target.Args[0], func(h *program.Header) {
			ref := program.FieldRef{Header: h, Field: target.Accessed()}
			l.SetField(ref, n)
			l.noteSet(ref)
		})
	case program.ToBool, program.ToData: // p4c converts a bool even where it is written
		l.Assign(target.Args[0], n)
	case program.Cell:
		l.writeCell(target.Register, l.Number(target.Args[0]), n)
	case program.Choose:
		l.If(l.Number(target.Args[0]), func() { l.Assign(target.Args[1], n) }, func() { l.Assign(target.Args[2], n) })
	default:
		l.Failf("a %s cannot be assigned to", target.Op)
	}
}

// narrowFor drops the bits of n that a field could not keep.
func (l *Lowerer) narrowFor(f *program.Field, n *Num) *Num {
	if f.Width == 0 || f.Saturating || f.Signed {
		return n
	}
	return Low(n, f.Width)
}

// WidthOf returns the declared width of a field or of a constant, or else what its value needs.
func (l *Lowerer) WidthOf(e *program.Expr, n *Num) int {
	if e.Op == program.FieldOf || e.Op == program.Access || e.Width > 0 {
		return e.Width
	}
	return n.Width
}

func (l *Lowerer) access(e *program.Expr) *Num {
	f := e.Accessed()
	width := f.Width
	if f == e.Args[0].HeaderType().Varbit {
		width = 8 * e.Args[0].HeaderType().MaxVarbit
	}
	if f.Signed {
		width++ // a loose field may need it
	}
	n := l.gather(width, func(set func(*Num)) {
		l.withHeader(e.Args[0], func(h *program.Header) { set(l.Field(program.FieldRef{Header: h, Field: f})) })
	})
	if f.Signed {
		return wrap(n, width)
	}
	return n
}

// gather returns the low bits of the number that body sets on whichever of its paths a packet
// takes, or 0 if it sets none.
func (l *Lowerer) gather(width int, body func(set func(*Num))) *Num {
	vars := l.Temps(width)
	if width == 1 {
		vars[0].Width = 1
	}
	set := func(n *Num) {
		for i, word := range l.Words(n, len(vars)) {
			l.assign(vars[i], word)
		}
	}
	set(Const(0))
	body(set)
	return Vars(width, vars...)
}

func (l *Lowerer) lookahead(off, width int) *Num {
	if l.reject == nil {
		l.Failf("lookahead is used outside a parser")
	}
	return bitsOf(off, width, func(off, width int) *ir.Expr {
		return &ir.Expr{Op: ir.Peek, A: l.position(), At: ir.Bits{Off: off, Width: width}, Ones: ir.LowBits(width)}
	})
}
