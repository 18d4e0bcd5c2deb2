// Package sharing keeps workers out of each other's way at a program's registers. It finds those that
// need no lock, and moves work out from under the lock of the others.
package sharing

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// OnlyAdded reports for each register that a unit uses whether all that it does is add to cells: what it
// reads goes nowhere but back to the same cell, plus something else. No packet can then tell whether it
// sees the whole cell or one worker's part of it.
func OnlyAdded(u *ir.Unit) map[*program.Register]bool {
	blocks := u.Blocks()
	live, a := u.Live(blocks), adds{verdict: map[*program.Register]bool{}}
	for _, b := range blocks {
		a.sums = map[*ir.Var]*cellRead{}
		for _, in := range b.All() {
			a.step(in)
		}
		for v, read := range a.sums {
			if live.After(b, v) {
				a.verdict[read.register] = false
			}
		}
	}
	for changed := true; changed; {
		changed = false
		for _, f := range a.fallbacks {
			if a.verdict[f.from] && !a.verdict[f.to] {
				a.verdict[f.from], changed = false, true
			}
		}
	}
	return a.verdict
}

type adds struct {
	verdict   map[*program.Register]bool
	sums      map[*ir.Var]*cellRead // the variables that hold a cell plus something, so far in the block
	fallbacks []fallback
}

type cellRead struct {
	register *program.Register
	index    *ir.Expr
	stale    bool // since then, the index has changed or the register was written
}

// fallback says that a value of one register is what a read of another gives for an index out of range,
// as happens when they share a variable. If that is only written back, it goes nowhere.
type fallback struct{ from, to *program.Register }

func (a *adds) step(in *ir.Instr) {
	var result *cellRead
	register, _ := in.Data.(*program.Register)
	if _, seen := a.verdict[register]; register != nil && !seen {
		a.verdict[register] = register.Width <= 64
	}
	switch {
	case in.Kind == ir.ReadCell && len(in.Args) == 2:
		a.escape(in.Args[0])
		a.readsIn(in.Args[1], func(read *cellRead) { a.fallbacks = append(a.fallbacks, fallback{read.register, register}) })
		result = &cellRead{register: register, index: in.Args[0]}
	case in.Kind == ir.WriteCell && len(in.Args) == 2:
		a.write(register, in.Args[0], in.Args[1])
	case in.Kind == ir.Assign:
		result = a.sum(in.Args[0])
	default:
		in.Reads(func(v *ir.Var) { a.escape(ir.NewRead(v)) })
	}
	for _, v := range in.Outs {
		delete(a.sums, v)
	}
	if result != nil {
		a.sums[in.Outs[0]] = result
		if in.Outs[0].Width < result.register.Width {
			a.verdict[result.register] = false
		}
	}
	for _, read := range a.sums {
		read.stale = read.stale || in.Disturbs(read.index) || in.Kind == ir.WriteCell && read.register == register
	}
}

func (a *adds) write(register *program.Register, index, value *ir.Expr) {
	a.escape(index)
	read := a.sum(value)
	if read == nil || read.register != register || read.stale || !ir.Equal(read.index, index) {
		a.verdict[register] = false
		a.escape(value)
	}
}

// sum returns the read that an expression adds to, or nil. Any other use of a read escapes.
func (a *adds) sum(e *ir.Expr) *cellRead {
	switch {
	case e.Op == ir.Read:
		return a.sums[e.Var]
	case e.Op == ir.Add && !a.hasRead(e.A):
		return a.sum(e.B)
	case (e.Op == ir.Add || e.Op == ir.Sub) && !a.hasRead(e.B):
		return a.sum(e.A)
	case e.Op == ir.And && e.B.Op == ir.Const:
		read := a.sum(e.A)
		if read == nil || ir.LowBits(read.register.Width)&^e.B.K == 0 {
			return read
		}
	}
	a.escape(e)
	return nil
}

func (a *adds) readsIn(e *ir.Expr, visit func(*cellRead)) {
	e.Walk(func(e *ir.Expr) {
		if read := a.sums[e.Var]; read != nil {
			visit(read)
		}
	})
}

func (a *adds) hasRead(e *ir.Expr) (found bool) {
	a.readsIn(e, func(*cellRead) { found = true })
	return found
}

// escape notes that the cells in an expression matter for more than a sum.
func (a *adds) escape(e *ir.Expr) {
	a.readsIn(e, func(read *cellRead) { a.verdict[read.register] = false })
}
