package pass

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

var zero, one = ir.NewConst(0), ir.NewConst(1)

type folder struct {
	slot    []int
	headers map[*program.Header]int
	opening *ir.Instr // a Rewind of packets that are known to be fresh
	local   []*ir.Expr

	noneValid, anyValid *facts

	now knowledge
}

// fold follows constants through the whole unit, across stages, and removes the branches that they
// decide. This is what makes a feature free for the programs that do not use it: if nothing sets
// the request for a clone, the test for one goes, and the stage behind it.
func fold(u *ir.Unit) {
	f, blocks, before := findFacts(u)
	for _, b := range blocks {
		if before[b.ID].isReached() {
			f.block(b, before[b.ID], true, func(*ir.Block, knowledge) {})
		}
	}
}

// findFacts returns the blocks, and by block what is known at its start.
func findFacts(u *ir.Unit) (*folder, []*ir.Block, []knowledge) {
	blocks := u.Blocks()
	shared, slot := u.SharedVars(blocks)
	f := &folder{slot: slot, headers: map[*program.Header]int{}, local: make([]*ir.Expr, len(u.Vars))}
	for _, b := range blocks {
		for _, in := range b.Instrs {
			if h := in.At.Header; h != nil && f.headers[h] == 0 {
				f.headers[h] = len(f.headers) + 1
			}
		}
	}
	f.opening = openingRewind(u, blocks)
	f.noneValid, f.anyValid = uniform(len(f.headers)+1, zero), uniform(len(f.headers)+1, nil)
	before, stale := make([]knowledge, u.BlockLimit()), make([]bool, u.BlockLimit())
	before[blocks[0].ID], stale[blocks[0].ID] = knowledge{uniform(len(shared), zero), f.noneValid}, true
	if u.Resumed {
		before[blocks[0].ID] = knowledge{uniform(len(shared), nil), f.anyValid}
	}
	for again := true; again; {
		again = false
		for _, b := range blocks {
			if !stale[b.ID] {
				continue
			}
			stale[b.ID] = false
			f.block(b, before[b.ID], false, func(next *ir.Block, known knowledge) {
				if merged := before[next.ID].meet(known); merged != before[next.ID] {
					before[next.ID], stale[next.ID], again = merged, true, true
				}
			})
		}
	}
	return f, blocks, before
}

// openingRewind returns the Rewind that only fresh packets meet, before anything has touched them.
func openingRewind(u *ir.Unit, blocks []*ir.Block) *ir.Instr {
	entry := u.Stages[0].Entry
	if u.Resumed || slices.ContainsFunc(blocks, func(b *ir.Block) bool { return slices.Contains(b.Next(), entry) }) {
		return nil
	}
	if i := slices.IndexFunc(entry.Instrs, func(in *ir.Instr) bool { return !in.IsPure() }); i >= 0 && entry.Instrs[i].Kind == ir.Rewind {
		return entry.Instrs[i]
	}
	return nil
}

// block takes the facts through b and hands them to the successors that can be reached.
func (f *folder) block(b *ir.Block, known knowledge, rewrite bool, flow func(*ir.Block, knowledge)) {
	f.now = known
	for i, in := range b.Instrs {
		if rewrite {
			f.rewrite(in)
		}
		if redundant := f.step(in); redundant && rewrite {
			b.Instrs[i] = nil
		}
	}
	if rewrite {
		compact(b)
		f.rewrite(b.End)
	}
	after := f.now
	if b.End.Kind == ir.Branch || b.End.Kind == ir.Switch {
		choice := b.End.Args[0].Rewrite(f.substitute)
		if choice.Op == ir.Const {
			if b.End.Kind == ir.Branch {
				choice = ir.Not(choice)
			}
			next := b.Succs[min(choice.K, uint64(len(b.Succs)-1))]
			flow(next, after)
			if rewrite {
				b.JumpTo(next)
			}
			return
		}
		if b.End.Kind == ir.Branch {
			for i, next := range b.Succs {
				f.now = after
				f.assume(choice, i == 0)
				flow(next, f.now)
			}
			return
		}
	}
	for _, next := range b.Next() {
		flow(next, after)
	}
}

func (f *folder) rewrite(in *ir.Instr) {
	for i, arg := range in.Args {
		in.Args[i] = arg.Rewrite(f.substitute)
	}
}

func (f *folder) value(v *ir.Var) *ir.Expr {
	switch {
	case v.Input:
		return nil
	case f.slot[v.ID] < 0:
		return f.local[v.ID]
	}
	return f.now.vars.get(f.slot[v.ID])
}

func (f *folder) substitute(e *ir.Expr) *ir.Expr {
	var k *ir.Expr
	switch {
	case e.Op == ir.Read:
		k = f.value(e.Var)
	case e.Op == ir.Valid:
		// A header that nothing touches has the spare slot.
		k = f.now.valid.get(f.headers[e.At.Header])
	case e.Op == ir.Load && e.At.IfValid:
		if valid := f.now.valid.get(f.headers[e.At.Header]); same(valid, zero) {
			k = zero
		}
	}
	if k == nil {
		return e
	}
	return k
}

func (f *folder) setVar(v *ir.Var, k *ir.Expr) {
	if slot := f.slot[v.ID]; slot >= 0 {
		f.now.vars = f.now.vars.with(slot, k)
	} else {
		f.local[v.ID] = k
	}
}

func (f *folder) setValid(h *program.Header, k *ir.Expr) {
	f.now.valid = f.now.valid.with(f.headers[h], k)
}

// step applies an instruction to the facts, and reports whether it changes nothing.
func (f *folder) step(in *ir.Instr) (redundant bool) {
	switch in.Kind {
	case ir.Assign:
		v, value := in.Outs[0], in.Args[0].Rewrite(f.substitute)
		if value.Op == ir.Const {
			redundant = f.slot[v.ID] >= 0 && same(f.value(v), value)
			f.setVar(v, value)
			return redundant
		}
		redundant = value.Op == ir.Read && value.Var == v
	case ir.Extract, ir.Validate, ir.CopyHeader:
		f.setValid(in.At.Header, one)
	case ir.Invalidate:
		f.setValid(in.At.Header, zero)
	case ir.Rewind, ir.Forget, ir.Deparse:
		redundant, f.now.valid = in == f.opening, f.noneValid
	case ir.Shift:
		f.now.valid = f.anyValid
	}
	for _, v := range in.Outs {
		f.setVar(v, nil)
	}
	return redundant
}

// assume adds what follows from a condition's being true or false.
func (f *folder) assume(cond *ir.Expr, holds bool) {
	k := zero
	if holds {
		k = one
	}
	switch {
	case !cond.IsBool():
	case cond.Op == ir.Valid && f.headers[cond.At.Header] > 0:
		f.setValid(cond.At.Header, k)
	case cond.Op == ir.Read:
		f.setVar(cond.Var, k)
	case cond.Op == ir.Xor && cond.B.Is(1):
		f.assume(cond.A, !holds)
	case cond.Op == ir.And && holds, cond.Op == ir.Or && !holds:
		f.assume(cond.A, holds)
		f.assume(cond.B, holds)
	}
}
