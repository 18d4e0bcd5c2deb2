package emit

import (
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native"
)

type value = *native.Value

// translator turns a body into a native loop.
type translator struct {
	*native.Steps
	e       *emitter
	work    body
	sites   []*site
	general bool

	vars   map[*ir.Var]value
	hashes map[*ir.Instr]value // those computed along with an earlier one
	bases  map[any]value       // by site, or by column in the quick version
}

// newTranslator is for the quick version, or for the general one if it is given the quick one's sites.
func newTranslator(e *emitter, work body, sites []*site) *translator {
	return &translator{
		Steps: new(native.Steps), e: e, work: work, sites: sites, general: sites != nil,
		vars: map[*ir.Var]value{}, hashes: map[*ir.Instr]value{}, bases: map[any]value{},
	}
}

func (t *translator) translate() *native.Steps {
	for i, in := range t.work.instrs {
		for k, v := range t.instr(in) {
			out := in.Outs[k]
			t.vars[out] = v
			final := !slices.ContainsFunc(t.work.instrs[i+1:], func(later *ir.Instr) bool { return slices.Contains(later.Outs, out) })
			if final && t.work.isKept(out) {
				t.Store(t.Column(t.e.Column(out)), 8, v)
			}
		}
	}
	for _, out := range t.work.outputs {
		t.Store(t.Column(out.to), 8, t.value(out.value))
	}
	if t.work.test != nil {
		t.Test(t.condition(t.work.test))
	}
	return t.Steps
}

// instr returns the values of an instruction's Outs.
func (t *translator) instr(in *ir.Instr) []value {
	switch in.Kind {
	case ir.Assign:
		return []value{t.value(in.Args[0])}
	case ir.Store:
		t.store(in)
	case ir.Fill, ir.Validate:
		t.paint(in)
	case ir.ReadCell, ir.WriteCell:
		return t.cell(in)
	case ir.Hash:
		return []value{t.hash(in)}
	}
	return nil
}

func (t *translator) variable(v *ir.Var) value {
	if v.IsFlag() {
		return t.bit(t.e.flag(v))
	}
	if t.vars[v] == nil {
		t.vars[v] = t.Load(t.Column(t.e.Column(v)), 8)
		t.vars[v].Ones = ir.LowBits(v.Width)
	}
	return t.vars[v]
}

func (t *translator) bit(mask *lane.Mask) value {
	return t.Mask(t.Binary(native.Shr, t.Get(mask), t.Lane(), all), 1)
}

var nativeOps = map[ir.Op]native.Op{
	ir.Add: native.Add, ir.Sub: native.Sub, ir.Mul: native.Mul, ir.Div: native.Div, ir.Mod: native.Mod, ir.And: native.And,
	ir.Or: native.Or, ir.Xor: native.Xor, ir.Shl: native.Shl, ir.Shr: native.Shr, ir.Sar: native.Sar, ir.OnesAdd: native.OnesAdd,
}

func (t *translator) value(x *ir.Expr) value {
	switch x.Op {
	case ir.Const:
		return t.Const(x.K)
	case ir.Read:
		return t.variable(x.Var)
	case ir.Len:
		v := t.Load(t.Column(&t.e.Len), 8)
		v.Ones = x.Ones
		return v
	case ir.Valid:
		return t.bit(&t.e.header(x.At.Header).Valid)
	case ir.Param:
		v := t.Load(native.Address{Base: t.variable(x.Var), Offset: 8 * x.K}, 8)
		v.Ones = x.Ones
		return v
	case ir.Mux:
		return t.Choose(t.condition(x.A), t.value(x.B), t.value(x.C))
	case ir.Span:
		return t.span(x)
	case ir.Fold:
		return t.Swap(t.Fold(t.value(x.A)), 2)
	}
	switch {
	case isComparison(x):
		return t.Choose(t.condition(x), t.Const(1), t.Const(0))
	case x.Op == ir.And && isComparison(x.A) && x.B.IsBool():
		return t.Choose(t.condition(x.A), t.value(x.B), t.Const(0))
	case ir.IsPacked(x) && !ir.IsTest(x):
		return t.pack(x)
	}
	return t.operator(x, t.value(x.A), t.value(x.B))
}

func isComparison(x *ir.Expr) bool {
	return x.Op == ir.Eq || x.Op == ir.Lt || x.Op == ir.LtSigned || isNot(x) && isComparison(x.A)
}

func (t *translator) min(a, b value) value {
	v := t.Choose(native.Condition{Relation: native.Below, A: a, B: b}, a, b)
	v.Ones = ir.LowBits(bits.Len64(min(a.Ones, b.Ones)))
	return v
}

func (t *translator) operator(x *ir.Expr, a, b value) value {
	op, zero := nativeOps[x.Op], t.Const(0)
	switch {
	case x.Op == ir.Min:
		return t.min(a, b)
	case x.Op == ir.Sar && b.Ones > 63:
		b = t.min(b, t.Const(63))
	case (x.Op == ir.Shl || x.Op == ir.Shr) && b.Ones > 63:
		return t.Choose(native.Condition{Relation: native.Below, A: b, B: t.Const(64)}, t.Binary(op, a, b, x.Ones), zero)
	case (x.Op == ir.Div || x.Op == ir.Mod) && x.B.Op != ir.Const:
		isZero := native.Condition{Relation: native.Equal, A: b, B: zero}
		return t.Choose(isZero, zero, t.Binary(op, a, t.Choose(isZero, t.Const(1), b), x.Ones))
	}
	return t.Binary(op, a, b, x.Ones)
}

func (t *translator) condition(x *ir.Expr) native.Condition {
	relation, compares := map[ir.Op]native.Relation{ir.Eq: native.Equal, ir.Lt: native.Below, ir.LtSigned: native.LessSigned}[x.Op]
	switch {
	case x.Op == ir.Xor && x.B.Is(1):
		return t.condition(x.A).Not()
	case x.Op == ir.Lt && x.A.Op == ir.Const && x.A.K < all:
		return native.Condition{Relation: native.Below, A: t.value(x.B), B: t.Const(x.A.K + 1)}.Not()
	case compares:
		return native.Condition{Relation: relation, A: t.value(x.A), B: t.value(x.B)}
	}
	return native.Condition{Relation: native.NotEqual, A: t.value(x), B: t.Const(0)}
}

func (t *translator) pack(x *ir.Expr) value {
	terms, k := ir.Terms(x)
	sum := t.Const(k)
	for _, part := range terms {
		var v value
		if part.Source.Op == ir.Load {
			v = t.load(part)
		} else {
			v = t.Place(t.value(part.Source), part.Rot, part.Mask)
		}
		sum = t.Binary(native.Or, sum, v, all)
	}
	return sum
}
