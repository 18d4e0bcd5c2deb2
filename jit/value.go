package jit

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/lower"
)

// Value is an integer of each packet. Like bmv2's, it has no bounds and may be negative; it is cut to
// size when it is put in a Field. It is a formula, worked out wherever it is used, from the fields as
// they are then; [Builder.Let] fixes it. As a condition, any value but 0 holds. The zero Value is 0.
type Value struct {
	n     *lower.Num
	width int
}

func valueOf(n *lower.Num) Value { return Value{n, n.Width} }

func (v Value) num() *lower.Num {
	if v.n == nil {
		return lower.Const(0)
	}
	return v.n
}

func nums(values []Value) []*lower.Num {
	list := make([]*lower.Num, len(values))
	for i, v := range values {
		list[i] = v.num()
	}
	return list
}

func (v Value) with(op program.Op, w Value) Value { return valueOf(lower.Binary(op, v.num(), w.num())) }

// Const returns a constant.
func (b *Builder) Const(k uint64) Value { return valueOf(lower.Const(k)) }

// Width returns the bits of the field that v comes from, or else the bits that v may need.
func (v Value) Width() int { return v.width }

// Constant returns v if it is a constant that fits.
func (v Value) Constant() (k uint64, ok bool) {
	if n := v.num().Int; n != nil && n.IsUint64() {
		return n.Uint64(), true
	}
	return 0, false
}

// Add returns v+w.
func (v Value) Add(w Value) Value { return v.with(program.Add, w) }

// Sub returns v-w.
func (v Value) Sub(w Value) Value { return v.with(program.Sub, w) }

// Mod returns the remainder of v/w, or 0 if w is 0.
func (v Value) Mod(w Value) Value { return v.with(program.Mod, w) }

// And returns v&w.
func (v Value) And(w Value) Value { return v.with(program.BitAnd, w) }

// Or returns v|w.
func (v Value) Or(w Value) Value { return v.with(program.BitOr, w) }

// Xor returns v^w.
func (v Value) Xor(w Value) Value { return v.with(program.BitXor, w) }

// Shl returns v<<n.
func (v Value) Shl(n int) Value { return v.with(program.Shl, valueOf(lower.Const(uint64(n)))) }

// Eq returns 1 where v equals w, and 0 elsewhere.
func (v Value) Eq(w Value) Value { return v.with(program.Eq, w) }

// Lt returns 1 where v is below w, and 0 elsewhere.
func (v Value) Lt(w Value) Value { return v.with(program.Lt, w) }

// Not returns 1 where v is 0, and 0 elsewhere.
func (v Value) Not() Value { return valueOf(lower.Not(v.num())) }

// Choose returns yes where v holds, and no elsewhere.
func (v Value) Choose(yes, no Value) Value {
	return valueOf(lower.Choose(v.num(), yes.num(), no.num()))
}

// Bits returns width bits of v, from bit low up, as a value that is not negative.
func (v Value) Bits(low, width int) Value { return Value{lower.Slice(v.num(), low, width), width} }

// Field is a place that each packet has: a field of the program, or one of the architecture's own.
type Field struct {
	l      *lower.Lowerer
	target *program.Expr
}

func (b *Builder) field(ref program.FieldRef) Field {
	return Field{b.l, &program.Expr{Op: program.FieldOf, Field: ref, Width: ref.Field.Width}}
}

// Value returns what the field holds.
func (f Field) Value() Value {
	n := f.l.Number(f.target)
	return Value{n, f.l.WidthOf(f.target, n)}
}
