// Package amd64 turns the low-level IR into x86-64 machine code, and calls it. It is all that the
// native back end knows of a processor.
package amd64

import (
	"encoding/binary"

	"github.com/bmx-switch/bmx/jit/internal/native/lir"
)

// assembler goes through a function once, and gives values their registers as it goes.
type assembler struct {
	encoder
	out   lir.Code
	jumps []jump

	usage    []usage // by value
	current  *lir.Value
	free     []register
	borrowed []register // until the current value is done
	holders  []*lir.Value

	spillOffset, spills int32
	freeSlots           []int32
}

// jump is a distance to a label that is yet to be filled in.
type jump struct {
	end int
	to  lir.Label
}

// Assemble returns a function's code. Values that find no register go in the words below spillOffset,
// which counts from the function's State.
func Assemble(f *lir.Func, spillOffset int) lir.Code {
	a := &assembler{free: []register{13, 12, 11, 10, 9, 8, rcx}, spillOffset: int32(spillOffset)}
	a.out.Offsets = make([]int, f.Labels+1)
	a.survey(f)
	for _, v := range f.Values {
		a.current = v
		switch {
		case v.HasEffect():
			a.effect(v)
			a.retire(v)
		case a.isNeeded(v) && !a.usage[v.ID].folded:
			result := a.compute(v)
			a.retire(v)
			a.hold(v, result)
		}
	}
	for _, j := range a.jumps {
		binary.LittleEndian.PutUint32(a.code[j.end-4:], uint32(a.out.Offsets[j.to]-j.end))
	}
	a.out.Bytes, a.out.Spills = a.code, int(a.spills)
	return a.out
}

var (
	opcodes    = [...]int{lir.Add: opAdd, lir.Sub: opSub, lir.And: opAnd, lir.Or: opOr, lir.Xor: opXor, lir.Mul: opMul, lir.OnesAdd: opAdd}
	shifts     = [...]register{lir.Shl: extShl, lir.Shr: extShr, lir.Sar: extSar}
	longShifts = [...]vexOp{lir.Shl: opShlx, lir.Shr: opShrx, lir.Sar: opSarx}
	conditions = [...]int{lir.Below: ifBelow, lir.Equal: ifEqual, lir.LessSigned: ifLess, lir.Disjoint: ifEqual}
)

// compute appends v's instructions, and returns the register of its result.
func (a *assembler) compute(v *lir.Value) register {
	switch v.Op {
	case lir.Choose:
		return a.choose(v)
	case lir.SumBytes:
		return a.sumBytes(v)
	case lir.Div, lir.Mod:
		return a.divide(v)
	case lir.Load, lir.LaneBit, lir.LowestBit, lir.Pick, lir.Rotate:
		return a.intoNewRegister(v)
	case lir.Swap:
		if a.usage[v.Args[0].ID].folded {
			return a.intoNewRegister(v)
		}
	case lir.Add:
		if x, y := v.Args[0], v.Args[1]; (isFixed(x) || a.usage[x.ID].uses > 1) && x.Op != lir.Const &&
			(y.Op == lir.Const && fits32(y.K) || a.usage[y.ID].in != none) {
			return a.intoNewRegister(v)
		}
	case lir.And:
		if v.Args[1].Is(0xff) || v.Args[1].Is(0xffff) {
			return a.intoNewRegister(v)
		}
	}
	r := a.scratchCopy(v.Args[0])
	switch v.Op {
	case lir.Swap:
		a.byteSwap(v.Size, r)
	case lir.Fold:
		for _, size := range []int{8, 4} {
			a.rotateInto(size, rdx, direct(r), uint64(4*size))
			a.instr(size, opAdd, r, direct(rdx))
			if size == 4 {
				a.instr(4, opUnary, extNot, direct(r))
			}
			a.shift(size, extShr, r, uint64(4*size))
		}
	case lir.Shl, lir.Shr, lir.Sar:
		if by := v.Args[1]; by.Op == lir.Const {
			a.shift(8, shifts[v.Op], r, by.K)
		} else {
			a.vex(8, longShifts[v.Op], r, a.inRegister(by), direct(r))
		}
	case lir.OnesAdd:
		a.arithmetic(opAdd, r, v.Args[1])
		for _, more := range v.Args[2:] {
			a.arithmetic(opAdc, r, more)
		}
		a.withImmediate(8, opAdc, direct(r), 0)
	default:
		a.arithmetic(opcodes[v.Op], r, v.Args[1])
	}
	return r
}

// intoNewRegister is for the instructions that leave their operands as they are.
func (a *assembler) intoNewRegister(v *lir.Value) register {
	r := a.take()
	switch v.Op {
	case lir.Load:
		a.load(v.Size, r, a.address(v.At))
	case lir.Swap:
		a.instr(v.Size, opLoadSwapped, r, a.operand(v.Args[0]))
	case lir.And:
		a.load(int(min(v.Args[1].K>>8+1, 2)), r, a.operand(v.Args[0]))
	case lir.Add:
		sum := lir.Address{Base: v.Args[0], Index: v.Args[1], Scale: 1}
		if v.Args[1].Op == lir.Const {
			sum = lir.Address{Base: v.Args[0], Offset: int64(v.Args[1].K)}
		}
		a.instr(8, opAddress, r, a.address(sum))
	case lir.LaneBit:
		a.vex(8, opLowest, extIsolate, r, direct(maskRegister))
	case lir.LowestBit:
		a.lowestBit(r, a.operand(v.Args[0]))
	case lir.Pick:
		from := a.inRegister(v.Args[0])
		a.vex(8, opPext, r, from, a.operand(v.Args[1]))
	case lir.Rotate:
		a.rotateInto(8, r, a.operand(v.Args[0]), 64-v.Args[1].K)
	}
	return r
}

func (a *assembler) arithmetic(opcode int, r register, b *lir.Value) {
	switch {
	case a.usage[b.ID].folded:
		a.instr(b.Size, opcode, r, a.operand(b))
	case b.Op != lir.Const:
		a.instr(8, opcode, r, a.operand(b))
	case opcode == opAnd && b.K>>32 == 0: // writing the low half clears the high
		a.withImmediate(4, opAnd, direct(r), uint64(int32(b.K)))
	case !fits32(b.K):
		a.instr(8, opcode, r, a.operand(b))
	case opcode == opMul:
		a.instr(8, opMulImmediate, r, direct(r))
		a.immediate(b.K, 4)
	default:
		a.withImmediate(8, opcode, direct(r), b.K)
	}
}

// compare sets the flags for a Choose or a JumpIf, and returns the condition to test.
func (a *assembler) compare(v *lir.Value) (condition int) {
	x, y, size := v.Args[0], v.Args[1], 8
	inPlace := a.usage[x.ID].folded
	if inPlace {
		size = x.Size
	}
	switch tests := v.Relation&^1 == lir.Disjoint; {
	case tests && y.Op == lir.Const && (inPlace || fits32(y.K)):
		if size == 1 {
			a.instr(1, opUnary8, extTest, a.operand(x))
		} else {
			a.instr(size, opUnary, extTest, a.operand(x))
		}
		a.immediate(y.K, min(size, 4))
	case tests:
		r := a.inRegister(x)
		a.instr(8, opTest, r, a.operand(y))
	case inPlace:
		a.withImmediate(size, opCmp, a.operand(x), y.K)
	default:
		a.arithmetic(opCmp, a.inRegister(x), y)
	}
	return conditions[v.Relation&^1] | int(v.Relation&1)
}

func (a *assembler) choose(v *lir.Value) register {
	yes, no := v.Args[2], v.Args[3]
	r := a.scratchCopy(no)
	condition := a.compare(v)
	if yes.Is(1) && no.Is(0) {
		a.instr(1, opSetIf|condition, 0, direct(r))
	} else {
		a.instr(8, opCmov|condition, r, a.operand(yes))
	}
	return r
}

func (a *assembler) divide(v *lir.Value) register {
	divisor, r := a.inRegister(v.Args[1]), a.scratchCopy(v.Args[0])
	a.load(8, rax, direct(r))
	a.set(rdx, 0)
	size, result := 8, rax
	if (v.Args[0].Ones|v.Args[1].Ones)>>32 == 0 {
		size = 4
	}
	a.instr(size, opUnary, extDiv, direct(divisor))
	if v.Op == lir.Mod {
		result = rdx
	}
	a.load(8, r, direct(result))
	return r
}

// sumBytes starts with the last bytes, which fill no word, and adds the words from the last to the first.
func (a *assembler) sumBytes(v *lir.Value) register {
	count, sum := a.inRegister(v.Args[0]), a.take()
	words := a.address(v.At)
	words.index, words.scale = rdx, 1
	a.load(8, rdx, direct(count))
	a.withImmediate(8, opAnd, direct(rdx), ^uint64(7))
	a.load(4, rax, direct(count))
	a.withImmediate(4, opAnd, direct(rax), 7)
	a.shift(4, extShl, rax, 3)
	a.vex(8, opBzhi, sum, rax, words)
	top := len(a.code)
	a.withImmediate(8, opSub, direct(rdx), 8)
	a.bytes(0x70|ifBelow, 0)
	body := len(a.code)
	a.instr(8, opAdd, sum, words)
	a.withImmediate(8, opAdc, direct(sum), 0)
	a.bytes(opShortJump, byte(top-len(a.code)-2))
	a.code[body-1] = byte(len(a.code) - body)
	return sum
}
