package closure

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

var comparisons = map[ir.Op]func(l lane.List, m lane.Mask, a, b *column) lane.Mask{
	ir.Eq: kernel.Equal, ir.Lt: kernel.Less, ir.LtSigned: kernel.LessSigned,
}

var withins = map[byte]func(l lane.List, m lane.Mask, c *column, off, mask, low, span uint64) lane.Mask{
	'C': kernel.WithinColumn, 'H': kernel.WithinHeader, 'R': kernel.WithinRecord,
}

func (e *emitter) compare(x *ir.Expr) test {
	s := e.State
	switch {
	case x.Op == ir.Lt && x.A.Op == ir.Const && x.A.K < all:
		return opposite(e.compare(&ir.Expr{Op: ir.Lt, A: x.B, B: ir.NewConst(x.A.K + 1)}))
	case x.Op != ir.LtSigned && x.B.Op == ir.Const:
		return e.compareWith(x.Op, x.A, x.B.K)
	case x.Op == ir.Eq && x.A.Op == ir.Fold && x.A.A.Op == ir.Span && x.B.Op == ir.Load && isTwoBytes(x.B.At):
		w, field := e.window(x.A.A), e.place(x.B.At)
		return func(m lane.Mask) lane.Mask {
			w.find(m)
			base, off := field.read(m)
			return kernel.SumMatches(s.List(m), m, base, off, &w.Window)
		}
	}
	compare, a, b := comparisons[x.Op], e.column(x.A), e.column(x.B)
	return func(m lane.Mask) lane.Mask { return compare(s.List(m), m, a, b) }
}

func isTwoBytes(at ir.Bits) bool { return at.Width == 16 && at.Off%8 == 0 }

// compareWith compares a field with a constant where the field lies, by moving the constant instead.
func (e *emitter) compareWith(op ir.Op, x *ir.Expr, k uint64) test {
	t := single(x)
	low, span := k, uint64(0)
	if op == ir.Lt {
		low, span = 0, k-1
	}
	// The order of values survives the rotation unless that carries some of their bits round.
	back := -t.Rot & 63
	if low&^t.Mask != 0 || op == ir.Lt && bits.Len64(t.Mask|span)+back > 64 {
		t, back = term{Source: &ir.Expr{Op: ir.Or, A: x, B: ir.NewConst(0), Ones: x.Ones}, Mask: all}, 0
	}
	mask, low, span := bits.RotateLeft64(t.Mask, back), bits.RotateLeft64(low, back), span<<back
	s, within, o := e.State, withins[kindOf(t)], e.operands([]term{t})
	compare := func(m lane.Mask) lane.Mask {
		o.find(m)
		return within(s.List(m), m, o.terms[0].Col, o.terms[0].Off, mask, low, span)
	}
	seen, _, _ := e.tagOf(t.Source)
	if seen == nil {
		return compare
	}
	return func(m lane.Mask) lane.Mask {
		switch {
		case m&^seen.lanes != 0 || (seen.or^seen.and)&mask != 0:
			return compare(m)
		case seen.or&mask-low <= span:
			return m
		}
		return 0
	}
}
