package closure

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
	"github.com/bmx-switch/bmx/jit/internal/closure/run"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// condition picks the packets that pass all its parts, or with negated the others. It is data and
// not a tree of closures, because an indirect call costs more than most of these parts do.
type condition struct {
	masks   []maskPart
	length  uint64 // the least that a packet has
	parts   []part
	negated bool
	state   *run.State
}

// part passes the packets for which test gives the opposite of flip's bit.
type part struct {
	test test
	flip lane.Mask
}

func (p *part) pick(m lane.Mask) lane.Mask { return (p.test(m) ^ p.flip) & m }

type maskPart struct {
	mask *lane.Mask
	flip lane.Mask
}

func (c *condition) pick(m lane.Mask) lane.Mask {
	yes := m
	for _, part := range c.masks {
		yes &= *part.mask ^ part.flip
	}
	if c.state.MinLen < c.length {
		yes = c.longEnough(yes)
	}
	for i := 0; i < len(c.parts) && yes != 0; i++ {
		yes = c.parts[i].pick(yes)
	}
	if c.negated {
		return m &^ yes
	}
	return yes
}

func (c *condition) longEnough(m lane.Mask) lane.Mask {
	if m == 0 {
		return 0
	}
	return m &^ kernel.WithinColumn(c.state.List(m), m, &c.state.Len, 0, all, 0, c.length-1)
}

// condition returns what finds the packets for which x, which is 0 or 1, holds. It adds no op: it
// computes what it needs, for the packets that it is asked about.
func (e *emitter) condition(x *ir.Expr) *condition {
	defer func(inUse int) { e.inUse = inUse }(e.inUse)
	c := &condition{state: e.State}
	c.negated = isNot(x) || x.Op == ir.Or && ir.IsTest(x) || isShort(x)
	if c.negated {
		x = ir.Not(x)
	}
	e.require(c, x, true)
	return c
}

func isNot(x *ir.Expr) bool { return x.Op == ir.Xor && x.B.Is(1) }

func isShort(x *ir.Expr) bool { return x.Op == ir.Lt && x.A.Op == ir.Len && x.B.Op == ir.Const }

// require adds to a condition that x holds, or that it does not.
func (e *emitter) require(c *condition, x *ir.Expr, holds bool) {
	flip := all
	if holds {
		flip = 0
	}
	switch {
	case x.Op == ir.Const:
		if x.Is(1) != holds {
			c.masks = append(c.masks, maskPart{new(lane.Mask), 0})
		}
	case isNot(x):
		e.require(c, x.A, !holds)
	case x.Op == ir.Read && x.Var.IsFlag():
		c.masks = append(c.masks, maskPart{e.flag(x.Var), flip})
	case x.Op == ir.Valid:
		c.masks = append(c.masks, maskPart{&e.header(x.At.Header).Valid, flip})
	case isShort(x) && !holds:
		c.length = max(c.length, x.B.K)
	case ir.IsTest(x) && (x.Op == ir.And && holds || x.Op == ir.Or && !holds):
		e.require(c, x.A, holds)
		e.require(c, x.B, holds)
	default:
		c.parts = append(c.parts, part{e.test(x), flip})
	}
}

func opposite(t test) test { return func(m lane.Mask) lane.Mask { return m &^ t(m) } }

// test returns a closure for a part that is more than a mask.
func (e *emitter) test(x *ir.Expr) (t test) {
	switch {
	case !ir.IsTest(x):
		return opposite(e.test(&ir.Expr{Op: ir.Eq, A: x, B: ir.NewConst(0)}))
	case x.Op == ir.And || x.Op == ir.Or || isShort(x):
		return e.condition(x).pick
	case x.Op == ir.Xor:
		a, b := e.condition(x.A), e.condition(x.B)
		return func(m lane.Mask) lane.Mask { return a.pick(m) ^ b.pick(m) }
	}
	ops := e.nested(func() { t = e.compare(x) })
	if len(ops) == 0 {
		return t
	}
	last := t
	return func(m lane.Mask) lane.Mask {
		runAll(ops, m)
		return last(m)
	}
}
