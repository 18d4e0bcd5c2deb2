package native

import "slices"

// steps appends the instructions of some steps. downwards says that they are those of a loop that
// takes every lane from the highest to 0.
func (t *Text) steps(s *Steps, downwards bool) {
	a := &assembler{Text: t, free: []register{14, 13, 12, 11, 10, 9, 8, rcx}, downwards: downwards}
	if s.test == nil {
		a.free = append(a.free, resultRegister)
	}
	for _, v := range slices.Backward(s.values) {
		v.slot = 0
		if v.isNeeded() {
			for _, arg := range v.args {
				arg.uses++
			}
		}
	}
	for _, v := range s.values {
		a.current = v
		if v.isNeeded() {
			result := a.assemble(v)
			a.retire(v)
			if result != none {
				a.hold(v, result)
			}
		}
	}
}

func (v *Value) isNeeded() bool { return v.uses > 0 || v.op == store || v.op == test || v.op == jump }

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
		a.test(v)
		return none
	case jump:
		a.compare(v)
		a.jumpIf(v.relation, v.to)
		return none
	case andNot:
		b, r := a.inRegister(v.args[1]), a.take()
		a.andNot(r, a.operand(v.args[0]), b)
		return r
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
			for _, more := range v.args[2:] {
				a.arithmetic(opAdc, r, more)
			}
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

// test adds a packet's bit to the result. Going downwards, it is enough to shift the carry in, though
// that answers the opposite question for some relations.
func (a *assembler) test(v *Value) {
	if !a.downwards || v.relation&^1 == LessSigned {
		a.instr(4, opXor, rdx, direct(rdx))
		a.compare(v)
		a.instr(4, opSetIf|int(v.relation), 0, direct(rdx))
		a.shiftBy(Shl, rdx, direct(rdx), laneRegister)
		a.instr(8, opOr, resultRegister, direct(rdx))
		return
	}
	if v.relation&^1 == Equal {
		r := a.scratchCopy(v.args[0])
		if !v.args[1].Is(0) {
			a.arithmetic(opXor, r, v.args[1])
		}
		a.withImmediate(8, opCmp, direct(r), 1)
		a.free = append(a.free, r)
	} else {
		a.compare(v)
	}
	a.instr(8, opAdc, resultRegister, direct(resultRegister))
}

// isOpposite reports whether test, going downwards, gives the packets that fail.
func (v *Value) isOpposite() bool { return v.relation == NotEqual || v.relation == Below^1 }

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
	a.instr(size, opUnary, extDiv, direct(divisor))
	if v.op == Mod {
		result = rdx
	}
	a.instr(8, opLoad, r, direct(result))
	return r
}
