package amd64

import (
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/native/lir"
)

// usage is what the assembler knows of a value.
type usage struct {
	uses   int32 // that are still to come
	last   int32 // the position of the last
	epoch  int32 // how many effects come before it
	slot   int32 // where it has been spilled, counted from 1, or 0
	in     register
	folded bool // its one user does its work, as part of an instruction
}

func isFixed(v *lir.Value) bool { return v.Op >= lir.Const && v.Op <= lir.State }

// eachOperand visits the values that v needs, and for those that are folded into it, what they need.
func (a *assembler) eachOperand(v *lir.Value, visit func(*lir.Value)) {
	for _, arg := range v.Args {
		if a.usage[arg.ID].folded {
			a.eachOperand(arg, visit)
		} else {
			visit(arg)
		}
	}
	for _, part := range [...]*lir.Value{v.At.Base, v.At.Index, v.From.Base, v.From.Index} {
		if part != nil {
			visit(part)
		}
	}
}

func (a *assembler) isNeeded(v *lir.Value) bool { return v.HasEffect() || a.usage[v.ID].uses > 0 }

// survey counts the uses of each value, and decides which are folded.
func (a *assembler) survey(f *lir.Func) {
	a.usage = slices.Repeat([]usage{{in: none}}, int(f.IDs))
	a.usage[f.Lane.ID].in, a.usage[f.State.ID].in = laneRegister, stateRegister
	a.usage[f.Row.ID].in, a.usage[f.Data.ID].in = rowRegister, dataRegister
	for _, v := range slices.Backward(f.Values) {
		if a.isNeeded(v) {
			a.eachOperand(v, func(arg *lir.Value) { a.usage[arg.ID].uses++ })
		}
	}
	var epoch int32
	for i, v := range f.Values {
		a.usage[v.ID].epoch = epoch
		if v.HasEffect() && v.Op != lir.Comment {
			epoch++
		}
		if !a.isNeeded(v) {
			continue
		}
		if arg := a.foldable(v); arg != nil {
			a.usage[arg.ID].folded = true
		}
		a.eachOperand(v, func(arg *lir.Value) { a.usage[arg.ID].last = int32(i) })
	}
}

// foldable returns an argument that v's instruction can compute itself, or nil.
func (a *assembler) foldable(v *lir.Value) *lir.Value {
	// A load may be done later if nothing has happened in between.
	isLoad := func(arg *lir.Value) bool {
		u := a.usage[arg.ID]
		return arg.Op == lir.Load && u.uses == 1 && u.epoch == a.usage[v.ID].epoch
	}
	switch v.Op {
	case lir.Swap:
		if arg := v.Args[0]; isLoad(arg) && arg.Size == v.Size && v.Size >= 4 {
			return arg
		}
	case lir.Store:
		arg := v.Args[0]
		if arg.Op == lir.Swap && arg.Size == v.Size && a.usage[arg.ID].uses == 1 && !a.usage[arg.Args[0].ID].folded {
			return arg
		}
	case lir.Tally:
		if arg := v.Args[0]; isLoad(arg) && arg.Size == 8 {
			return arg
		}
	case lir.JumpIf, lir.Choose:
		x, y := v.Args[0], v.Args[1]
		switch {
		case isLoad(x) && y.Op == lir.Const && comparesInPlace(v.Relation, x.Size, y.K):
			return x
		case isLoad(y) && y.Size == 8:
			return y
		}
	case lir.Add, lir.And, lir.Or, lir.Xor, lir.Mul, lir.Sub:
		if v.Op != lir.Sub && isLoad(v.Args[0]) && !isLoad(v.Args[1]) && v.Args[1].Op != lir.Const {
			v.Args[0], v.Args[1] = v.Args[1], v.Args[0]
		}
		if arg := v.Args[1]; isLoad(arg) && (arg.Size == 8 || arg.Size == 4 && v.Ones>>32 == 0) {
			return arg
		}
	}
	return nil
}

// comparesInPlace reports whether so many bytes of memory can be compared with a constant where they are.
func comparesInPlace(r lir.Relation, size int, k uint64) bool {
	if size == 8 {
		return fits32(k)
	}
	return r&^1 != lir.LessSigned && k>>(8*size) == 0
}

// take returns a free register. When there is none, the value that is needed longest moves to memory.
func (a *assembler) take() register {
	if n := len(a.free); n > 0 {
		r := a.free[n-1]
		a.free = a.free[:n-1]
		return r
	}
	var victim *lir.Value
	for _, v := range a.holders {
		isOperand := false
		a.eachOperand(a.current, func(arg *lir.Value) { isOperand = isOperand || arg == v })
		if !isOperand && (victim == nil || a.usage[v.ID].last > a.usage[victim.ID].last) {
			victim = v
		}
	}
	if u := &a.usage[victim.ID]; u.slot == 0 {
		u.slot = a.takeSlot()
		a.store(8, a.spilled(u.slot), u.in)
	}
	return a.release(victim)
}

func (a *assembler) takeSlot() int32 {
	if n := len(a.freeSlots); n > 0 {
		slot := a.freeSlots[n-1]
		a.freeSlots = a.freeSlots[:n-1]
		return slot
	}
	a.spills++
	return a.spills
}

func (a *assembler) spilled(slot int32) operand { return indirect(stateRegister, a.spillOffset-8*slot) }

func (a *assembler) release(v *lir.Value) register {
	u := &a.usage[v.ID]
	r := u.in
	a.holders, u.in = slices.DeleteFunc(a.holders, func(other *lir.Value) bool { return other == v }), none
	return r
}

func (a *assembler) hold(v *lir.Value, r register) {
	a.usage[v.ID].in, a.holders = r, append(a.holders, v)
}

// inRegister returns a register that has v, and fetches v first if need be.
func (a *assembler) inRegister(v *lir.Value) register {
	if r := a.usage[v.ID].in; r != none {
		return r
	}
	r := a.take()
	a.fetch(r, v)
	if v.Op == lir.Const {
		a.borrowed = append(a.borrowed, r) // a constant may be used again after a label
	} else {
		a.hold(v, r)
	}
	return r
}

func (a *assembler) fetch(to register, v *lir.Value) {
	if v.Op == lir.Const {
		a.set(to, v.K)
	} else {
		a.load(8, to, a.operand(v))
	}
}

// scratchCopy returns a register with v in it that may be overwritten: v's own, at its last use.
func (a *assembler) scratchCopy(v *lir.Value) register {
	if u := a.usage[v.ID]; u.uses == 1 && u.in != none && !isFixed(v) {
		return a.release(v)
	}
	r := a.take()
	a.fetch(r, v)
	return r
}

// operand returns where v is. It may use rax, so it comes last before its instruction.
func (a *assembler) operand(v *lir.Value) operand {
	switch u := a.usage[v.ID]; {
	case u.in != none:
		return direct(u.in)
	case u.folded:
		return a.address(v.At)
	case v.Op == lir.Const:
		a.set(rax, v.K)
		return direct(rax)
	default:
		return a.spilled(u.slot)
	}
}

// address is like operand.
func (a *assembler) address(at lir.Address) operand {
	o := operand{memory: true, base: none, index: none, scale: at.Scale}
	switch {
	case at.Index == nil:
	case at.Index.Op == lir.Const && (at.Base == nil || at.Index.K>>24 == 0):
		at.Offset += int64(at.Index.K) * int64(at.Scale)
	default:
		o.index = a.inRegister(at.Index)
	}
	switch {
	case at.Base != nil:
		o.base, o.offset = a.inRegister(at.Base), int32(at.Offset)
	case fits32(uint64(at.Offset)):
		o.offset = int32(at.Offset)
	default:
		a.set(rax, uint64(at.Offset))
		o.base = rax
	}
	return o
}

// retire frees the registers and slots of the operands that have had their last use.
func (a *assembler) retire(v *lir.Value) {
	a.free, a.borrowed = append(a.free, a.borrowed...), a.borrowed[:0]
	a.eachOperand(v, func(arg *lir.Value) {
		u := &a.usage[arg.ID]
		u.uses--
		if u.uses > 0 || isFixed(arg) {
			return
		}
		if u.in != none {
			a.free = append(a.free, a.release(arg))
		}
		if u.slot != 0 {
			a.freeSlots = append(a.freeSlots, u.slot)
		}
	})
}
