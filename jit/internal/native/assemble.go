package native

import "slices"

// Add assembles a loop, which cannot be used again, and returns its entry for Run.
func (t *Text) Add(l *Loop) Entry {
	a := &assembler{Text: t, free: []register{14, 13, 12, 11, 10, 9, 8, rcx}}
	if !l.tests {
		a.free = append(a.free, resultRegister)
	}
	for _, v := range slices.Backward(l.values) {
		if v.isNeeded() {
			for _, arg := range v.args {
				arg.uses++
			}
		}
	}
	t.align(32)
	entry := len(t.code)
	t.instr(1, opExtend8, laneRegister, operand{memory: true, base: listRegister, index: none})
	for _, v := range l.values {
		if a.current = v; v.isNeeded() {
			result := a.assemble(v)
			if a.retire(v); result != none {
				a.hold(v, result)
			}
		}
	}
	t.withImmediate(8, opAdd, direct(listRegister), 1)
	t.instr(8, opCmp, listRegister, operand{memory: true, base: anchorRegister, index: none})
	t.jumpIf(NotEqual, entry)
	t.bytes(0xc3) // return
	return Entry(entry)
}

func (v *Value) isNeeded() bool { return v.uses > 0 || v.op == store || v.op == test }

var opcodes = map[Op]int{Add: opAdd, Sub: opSub, And: opAnd, Or: opOr, Xor: opXor, Mul: opMul, OnesAdd: opAdd}

// assemble appends v's instructions, and returns the register of its result.
func (a *assembler) assemble(v *Value) register {
	switch v.op {
	case load:
		r := a.take()
		a.instr(max(v.size, 4), map[int]int{1: opExtend8, 2: opExtend16, 4: opLoad, 8: opLoad}[v.size], r, a.address(v.at))
		return r
	case store:
		a.store(v)
		return none
	case test:
		a.instr(4, opXor, rdx, direct(rdx))
		a.compare(v)
		a.instr(4, opSetIf|int(v.relation), 0, direct(rdx))
		a.shiftBy(Shl, rdx, direct(rdx), laneRegister)
		a.instr(8, opOr, resultRegister, direct(rdx))
		return none
	case choose:
		r := a.scratchCopy(v.args[3])
		a.compare(v)
		a.instr(8, opCmov|int(v.relation), r, a.operand(v.args[2]))
		return r
	case Div, Mod:
		return a.divide(v)
	}
	r := a.scratchCopy(v.args[0])
	switch v.op {
	case swap:
		a.byteSwap(v.size, r)
	case fold:
		for _, size := range []int{8, 4} {
			a.rotateInto(size, rdx, direct(r), uint64(4*size))
			a.instr(size, opAdd, r, direct(rdx))
			if size == 4 {
				a.instr(4, opUnary, extNot, direct(r))
			}
			a.shift(size, extShr, r, uint64(4*size))
		}
	case xorTable:
		a.instr(4, opXor, r, a.address(v.at))
	case Shl, Shr, Sar, Rotate:
		if by := v.args[1]; by.op == constant {
			a.shift(8, map[Op]register{Shl: extShl, Shr: extShr, Sar: extSar, Rotate: extRol}[v.op], r, by.k)
		} else {
			a.shiftBy(v.op, r, direct(r), a.inRegister(by))
		}
	default:
		a.arithmetic(opcodes[v.op], r, v.args[1])
		if v.op == OnesAdd {
			a.withImmediate(8, opAdc, direct(r), 0)
		}
	}
	return r
}

func (a *assembler) arithmetic(opcode int, r register, b *Value) {
	switch {
	case opcode == opAnd && b.op == constant && b.k>>32 == 0: // writing the low half clears the high
		a.withImmediate(4, opAnd, direct(r), uint64(int32(b.k)))
	case opcode != opMul && b.op == constant && fits32(b.k):
		a.withImmediate(8, opcode, direct(r), b.k)
	default:
		a.instr(8, opcode, r, a.operand(b))
	}
}

func (a *assembler) compare(v *Value) { a.arithmetic(opCmp, a.inRegister(v.args[0]), v.args[1]) }

func (a *assembler) store(v *Value) {
	value, set, put := v.args[0], opSet, opStore
	if v.size == 1 {
		set, put = opSet8, opStore8
	}
	if value.op == constant && (v.size < 8 || fits32(value.k)) {
		a.instr(v.size, set, 0, a.address(v.at))
		a.immediate(value.k, min(v.size, 4))
		return
	}
	r := a.inRegister(value)
	a.instr(v.size, put, r, a.address(v.at))
}

func (a *assembler) divide(v *Value) register {
	divisor, r := a.inRegister(v.args[1]), a.scratchCopy(v.args[0])
	a.instr(8, opLoad, rax, direct(r))
	a.set(rdx, 0)
	size, result := 8, rax
	if (v.args[0].Ones|v.args[1].Ones)>>32 == 0 {
		size = 4
	}
	if a.instr(size, opUnary, extDiv, direct(divisor)); v.op == Mod {
		result = rdx
	}
	a.instr(8, opLoad, r, direct(result))
	return r
}
