package closure

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

const all = ^uint64(0)

var operators = map[ir.Op]func(l lane.List, d, a, b *column, mask uint64){
	ir.Add: kernel.Add, ir.Sub: kernel.Sub, ir.Mul: kernel.Mul, ir.Div: kernel.Div, ir.Mod: kernel.Mod,
	ir.And: kernel.And, ir.Xor: kernel.Xor, ir.Min: kernel.Min, ir.Shl: kernel.Shl, ir.Shr: kernel.Shr,
	ir.Sar: kernel.Sar, ir.OnesAdd: kernel.OnesAdd,
}

// column emits what computes x, and returns the column that will hold it. It must not be written to.
func (e *emitter) column(x *ir.Expr) *column { return e.columnIn(x, e.temp) }

func (e *emitter) columnIn(x *ir.Expr, room func() *column) *column {
	switch {
	case x.Op == ir.Const:
		return e.runtime.Constant(x.K)
	case x.Op == ir.Read && !x.Var.IsFlag():
		return e.Column(x.Var)
	case x.Op == ir.Len:
		return &e.Len
	}
	d := room()
	e.into(d, x)
	return d
}

// into emits what sets d to x. Only the last step for each packet writes d, so x may read it.
func (e *emitter) into(d *column, x *ir.Expr) {
	defer func(inUse int) { e.inUse = inUse }(e.inUse)
	s := e.State
	switch {
	case x.Op == ir.Const:
		k, filled := x.K, e.runtime.Constant(x.K)
		e.add(func(m lane.Mask) {
			if l := s.List(m); m&(m+1) == 0 {
				copy(d[:len(l)], filled[:])
			} else {
				kernel.Fill(l, d, k)
			}
		})
	case ir.IsTest(x):
		holds := e.condition(x)
		e.add(func(m lane.Mask) {
			yes := holds.pick(m)
			kernel.Spread(s.List(m), d, yes)
		})
	case x.Op == ir.Read || x.Op == ir.Len:
		if a := e.column(x); a != d {
			e.add(func(m lane.Mask) { kernel.Copy(s.List(m), d, a) })
		}
	case x.Op == ir.Param:
		record, off := e.Column(x.Var), 8*x.K
		e.add(func(m lane.Mask) { kernel.Param(s.List(m), d, record, off) })
	case x.Op == ir.Mux:
		e.mux(d, x)
	case x.Op == ir.And && x.B.Op == ir.Const && isOperator(x.A):
		e.operator(d, x.A, x.B.K)
	case ir.IsPacked(x):
		e.pack(d, x)
	case x.Op == ir.Min && x.B.Op == ir.Const && x.A.Op == ir.Add:
		a, b, most := e.column(x.A.A), e.column(x.A.B), x.B.K
		e.add(func(m lane.Mask) { kernel.AddUpTo(s.List(m), d, a, b, most) })
	case x.Op == ir.Span:
		e.sum(d, e.runtime.Constant(0), x)
	case x.Op == ir.OnesAdd && x.B.Op == ir.Span:
		e.sum(d, e.column(x.A), x.B)
	case isOperator(x):
		e.operator(d, x, all)
	default:
		e.fromPacket(d, x)
	}
}

func isOperator(x *ir.Expr) bool { return operators[x.Op] != nil && !ir.IsPacked(x) }

func (e *emitter) operator(d *column, x *ir.Expr, mask uint64) {
	s, apply, a, b := e.State, operators[x.Op], e.column(x.A), e.column(x.B)
	e.add(func(m lane.Mask) { apply(s.List(m), d, a, b, mask) })
}

func (e *emitter) mux(d *column, x *ir.Expr) {
	holds := e.condition(x.A)
	yes, no := e.nested(func() { e.into(d, x.B) }), e.nested(func() { e.into(d, x.C) })
	e.add(func(m lane.Mask) {
		some := holds.pick(m)
		if some != 0 {
			runAll(yes, some)
		}
		if some != m {
			runAll(no, m&^some)
		}
	})
}

func (e *emitter) sum(d, a *column, span *ir.Expr) {
	s, w := e.State, e.window(span)
	e.add(func(m lane.Mask) {
		w.find(m)
		kernel.Sum(s.List(m), d, a, &w.Window)
	})
}

func (e *emitter) fromPacket(d *column, x *ir.Expr) {
	s, runtime := e.State, e.runtime
	switch x.Op {
	case ir.Now:
		e.add(func(m lane.Mask) { kernel.Fill(s.List(m), d, uint64(runtime.Time()/1000)) })
	case ir.VarbitLen:
		h := e.header(x.At.Header)
		e.add(func(m lane.Mask) { h.VarbitLen(m, d) })
	case ir.Peek:
		start, off, width := e.column(x.A), uint64(x.At.Off), uint64(x.At.Width)
		e.add(func(m lane.Mask) { kernel.Peek(s.List(m), d, &s.Data, &s.Len, start, off, width) })
	case ir.PayloadSum:
		e.add(runtime.SumPayload(e.column(x.A), e.column(x.B), d))
	case ir.Fold:
		a := e.column(x.A)
		e.add(func(m lane.Mask) { kernel.Fold(s.List(m), d, a) })
	default:
		panic("closure: no kernel for " + x.String())
	}
}
