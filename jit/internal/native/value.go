package native

import (
	"math/bits"

	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native/lir"
)

const all = ^uint64(0)

func (g *generator) variable(v *ir.Var) *lir.Value {
	if known := g.vars[v]; known != nil {
		return known
	}
	size := bytesOf(v)
	if v.Input {
		size = 8
	}
	loaded := g.Load(g.home(v), size)
	loaded.Ones = ir.LowBits(v.Width)
	if ones := g.ones[v]; ones != 0 {
		loaded.Ones &= ones
	}
	return loaded
}

func (g *generator) length() *lir.Value {
	v := g.Load(g.column(lenOffset), 8)
	v.Ones = ir.NewLen().Ones
	return v
}

// held is variable, for one that names a record and is likely to be needed again.
func (g *generator) held(v *ir.Var) *lir.Value {
	g.vars[v] = g.variable(v)
	return g.vars[v]
}

// param reads the low bytes of a word of a record.
func (g *generator) param(x *ir.Expr, size int) *lir.Value {
	v := g.Load(lir.Address{Base: g.held(x.Var), Offset: 8 * int64(x.K)}, size)
	v.Ones &= x.Ones
	return v
}

// isWithinPacket reports whether the last check of the packet's length covers so many bytes from start.
func (g *generator) isWithinPacket(start *ir.Expr, bytes uint64) bool {
	switch least := g.leastLength; {
	case least == nil:
		return false
	case least.Op == ir.Const:
		return start.Op == ir.Const && start.K+bytes <= least.K
	default:
		return least.Op == ir.Add && least.B.Op == ir.Const && ir.Equal(least.A, start) && bytes <= least.B.K
	}
}

// slice fetches only the bytes of a variable that a term needs, unless it is in a register.
func (g *generator) slice(part ir.Term) *lir.Value {
	v, wanted := part.Source.Var, bits.RotateLeft64(part.Mask, -part.Rot)
	skip := bits.TrailingZeros64(wanted) / 8
	size := chunkFor((bits.Len64(wanted)+7)/8 - skip)
	if g.vars[v] != nil || skip+size > bytesOf(v) {
		return g.Field(g.variable(v), part.Rot, part.Mask)
	}
	piece := g.Load(g.home(v).Plus(skip), size)
	piece.Ones &= ir.LowBits(v.Width) >> (8 * skip)
	return g.Field(piece, part.Rot+8*skip, part.Mask)
}

// peek reads ahead of the parser. Past the end of the packet it gives 0.
func (g *generator) peek(x *ir.Expr) *lir.Value {
	if g.isWithinPacket(x.A, uint64(x.At.Off+x.At.Width+7)/8) {
		at, size := g.offsetBy(lir.Address{Base: g.Data}, g.value(x.A)), chunkFor((x.At.Off%8+x.At.Width+7)/8)
		return g.Field(g.Swap(g.Load(at.Plus(x.At.Off/8), size), size), x.At.Off%8+x.At.Width-8*size, x.Ones)
	}
	length := g.length()
	first := g.min(g.Binary(lir.Add, g.value(x.A), g.Const(uint64(x.At.Off/8)), all), length)
	left := g.Field(g.Binary(lir.Sub, length, first, length.Ones), 3, all>>3<<3)
	beyond := g.operator(&ir.Expr{Op: ir.Shr, Ones: all}, g.Const(all), left)
	word := g.Swap(g.Load(lir.Address{Base: g.Data, Index: first, Scale: 1}, 8), 8)
	word = g.Binary(lir.Xor, g.Binary(lir.Or, word, beyond, all), beyond, all)
	return g.Field(word, x.At.Off%8+x.At.Width, x.Ones)
}

var operators = map[ir.Op]lir.Op{
	ir.Add: lir.Add, ir.Sub: lir.Sub, ir.Mul: lir.Mul, ir.Div: lir.Div, ir.Mod: lir.Mod, ir.And: lir.And,
	ir.Or: lir.Or, ir.Xor: lir.Xor, ir.Shl: lir.Shl, ir.Shr: lir.Shr, ir.Sar: lir.Sar, ir.OnesAdd: lir.OnesAdd,
}

func (g *generator) value(x *ir.Expr) *lir.Value {
	switch x.Op {
	case ir.Const:
		return g.Const(x.K)
	case ir.Read:
		return g.variable(x.Var)
	case ir.Len:
		return g.length()
	case ir.Now:
		g.stage.readsClock = true
		return g.Load(g.inState(microsOffset), 8)
	case ir.Valid:
		return g.Choose(g.isValid(x.At.Header), g.Const(1), g.Const(0))
	case ir.VarbitLen:
		return g.extra(x.At.Header)
	case ir.PayloadSum:
		start := g.value(x.A)
		count := g.Binary(lir.Sub, g.value(x.B), start, all)
		return g.Do(lir.Value{Op: lir.SumBytes, At: g.offsetBy(lir.Address{Base: g.Data}, start), Args: []*lir.Value{count}, Ones: all})
	case ir.Peek:
		return g.peek(x)
	case ir.Param:
		return g.param(x, 8)
	case ir.Fetch:
		if x.A.Op == ir.Read {
			g.held(x.A.Var)
		}
		v := g.Load(lir.Address{Index: g.value(x.A), Scale: x.At.Off, Offset: int64(x.K)}, x.At.Width/8)
		v.Ones = x.Ones
		return v
	case ir.Pick:
		return g.Binary(lir.Pick, g.value(x.A), g.Const(x.K), x.Ones)
	case ir.LowestBit:
		return g.Unary(lir.LowestBit, g.value(x.A), x.Ones)
	case ir.Mux:
		return g.Choose(g.condition(x.A), g.value(x.B), g.value(x.C))
	case ir.Span:
		return g.span(x)
	case ir.Fold:
		return g.Swap(g.Unary(lir.Fold, g.value(x.A), 0xffff), 2)
	}
	switch {
	case x.Op == ir.And && x.A.Op == ir.Param && x.B.Is(0xffff):
		return g.param(x.A, 2)
	case isComparison(x):
		return g.Choose(g.condition(x), g.Const(1), g.Const(0))
	case x.Op == ir.And && isComparison(x.A) && x.B.IsBool():
		return g.Choose(g.condition(x.A), g.value(x.B), g.Const(0))
	case ir.IsPacked(x) && !ir.IsTest(x):
		return g.pack(x)
	}
	return g.operator(x, g.value(x.A), g.value(x.B))
}

func isComparison(x *ir.Expr) bool {
	return x.Op == ir.Eq || x.Op == ir.Lt || x.Op == ir.LtSigned || x.Op == ir.Valid || x.IsNot() && isComparison(x.A)
}

func (g *generator) min(a, b *lir.Value) *lir.Value {
	v := g.Choose(lir.Condition{Relation: lir.Below, A: a, B: b}, a, b)
	v.Ones = ir.LowBits(bits.Len64(min(a.Ones, b.Ones)))
	return v
}

func (g *generator) operator(x *ir.Expr, a, b *lir.Value) *lir.Value {
	op, zero := operators[x.Op], g.Const(0)
	switch {
	case a.Op == lir.Const && b.Op == lir.Const && x.Op != ir.OnesAdd:
		return g.Const(ir.BinaryK(x.Op, ir.NewConst(a.K), b.K).K)
	case x.Op == ir.Min:
		return g.min(a, b)
	case x.Op == ir.Sar && b.Ones > 63:
		b = g.min(b, g.Const(63))
	case (x.Op == ir.Shl || x.Op == ir.Shr) && b.Ones > 63:
		return g.Choose(lir.Condition{Relation: lir.Below, A: b, B: g.Const(64)}, g.Binary(op, a, b, x.Ones), zero)
	case (x.Op == ir.Div || x.Op == ir.Mod) && x.B.Op != ir.Const:
		isZero := lir.Condition{Relation: lir.Equal, A: b, B: zero}
		return g.Choose(isZero, zero, g.Binary(op, a, g.Choose(isZero, g.Const(1), b), x.Ones))
	}
	return g.Binary(op, a, b, x.Ones)
}

var relations = map[ir.Op]lir.Relation{ir.Eq: lir.Equal, ir.Lt: lir.Below, ir.LtSigned: lir.LessSigned}

func (g *generator) condition(x *ir.Expr) lir.Condition {
	relation, compares := relations[x.Op]
	switch {
	case x.Op == ir.Valid:
		return g.isValid(x.At.Header)
	case x.IsNot():
		return g.condition(x.A).Not()
	case x.Op == ir.Lt && x.A.Op == ir.Const && x.A.K < all:
		return lir.Condition{Relation: lir.Below, A: g.value(x.B), B: g.Const(x.A.K + 1)}.Not()
	case compares:
		return lir.Condition{Relation: relation, A: g.value(x.A), B: g.value(x.B)}
	}
	return lir.Condition{Relation: lir.NotEqual, A: g.value(x), B: g.Const(0)}
}

func (g *generator) pack(x *ir.Expr) *lir.Value {
	terms, k := ir.Terms(x)
	sum := g.Const(k)
	for _, part := range terms {
		var v *lir.Value
		switch part.Source.Op {
		case ir.Load:
			v = g.load(part)
		case ir.Read:
			v = g.slice(part)
		default:
			v = g.Field(g.value(part.Source), part.Rot, part.Mask)
		}
		sum = g.Binary(lir.Or, sum, v, all)
	}
	return sum
}
