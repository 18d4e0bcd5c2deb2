package native

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
)

// assembler gives values their registers as it goes. When none is free, the value that
// has held its register longest moves to memory.
type assembler struct {
	*Text
	free    []register
	holders []*Value
	current *Value // its arguments stay where they are
	spills  int

	downwards bool
}

func (a *assembler) take() register {
	if n := len(a.free); n > 0 {
		r := a.free[n-1]
		a.free = a.free[:n-1]
		return r
	}
	i := slices.IndexFunc(a.holders, func(v *Value) bool { return !slices.Contains(a.current.args, v) })
	v := a.holders[i]
	if v.slot == 0 {
		v.slot, a.spills = a.spillSlot(a.spills), a.spills+1
		a.instr(8, opStore, v.in, a.absolute(v.slot))
	}
	return a.release(v)
}

func (a *assembler) release(v *Value) register {
	r := v.in
	a.holders, v.in = slices.DeleteFunc(a.holders, func(other *Value) bool { return other == v }), none
	return r
}

func (a *assembler) hold(v *Value, r register) { v.in, a.holders = r, append(a.holders, v) }

// inRegister returns the register that holds v, and fetches v first if need be.
func (a *assembler) inRegister(v *Value) register {
	if v.in == none {
		r := a.take()
		a.fetch(r, v)
		a.hold(v, r)
	}
	return v.in
}

func (a *assembler) fetch(to register, v *Value) {
	if v.op == constant {
		a.set(to, v.k)
	} else {
		a.instr(8, opLoad, to, a.operand(v))
	}
}

// scratchCopy returns a register with v in it that may be overwritten: v's own, at its last use.
func (a *assembler) scratchCopy(v *Value) register {
	if v.uses == 1 && v.in != none && v.op != laneNumber {
		return a.release(v)
	}
	r := a.take()
	a.fetch(r, v)
	return r
}

// operand returns where v is. It may use rax, so it comes last before its instruction.
func (a *assembler) operand(v *Value) operand {
	switch {
	case v.in != none:
		return direct(v.in)
	case v.op == constant:
		return a.absolute(a.pooled(v.k))
	}
	return a.absolute(v.slot)
}

func (t *Text) absolute(addr uint64) operand {
	if near := addr - lane.Address(t.anchor); fits32(near) && !t.far {
		return operand{memory: true, base: anchorRegister, index: none, offset: int32(near)}
	}
	t.set(rax, addr)
	return operand{memory: true, base: rax, index: none}
}

// address is like operand. With a base, the offset fits 32 bits.
func (a *assembler) address(at Address) operand {
	index := none
	if at.Base == nil && at.Index != nil && at.Index.op == constant {
		return a.absolute(at.Offset + at.Index.k*uint64(at.Scale))
	}
	if at.Index != nil {
		index = a.inRegister(at.Index)
	}
	o := operand{memory: true, offset: int32(at.Offset)}
	if at.Base != nil {
		o.base = a.inRegister(at.Base)
	} else {
		o = a.absolute(at.Offset)
	}
	o.index, o.scale = index, at.Scale
	return o
}

// retire frees the registers of the arguments that have had their last use.
func (a *assembler) retire(v *Value) {
	for _, arg := range v.args {
		arg.uses--
		if arg.uses == 0 && arg.in != none && arg.op != laneNumber {
			a.free = append(a.free, a.release(arg))
		}
	}
}
