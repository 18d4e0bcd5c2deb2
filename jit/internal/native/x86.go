package native

import (
	"encoding/binary"
	"math/bits"
)

type register int8

// The code leaves the stack and frame pointers alone, so a signal may arrive at any point.
const (
	none register = -1
	rax  register = 0 // scratch, and the address of far memory
	rcx  register = 1
	rdx  register = 2 // scratch

	laneRegister   register = 3
	maskRegister   register = 6  // the lanes that a loop has left
	anchorRegister register = 7  // memory near the anchor is addressed from it
	resultRegister register = 15 // in a loop that tests, and for Return
)

// operand is a register, or the memory at base + index*scale + offset.
type operand struct {
	memory      bool
	base, index register
	scale       int
	offset      int32
}

func direct(r register) operand { return operand{base: r, index: none} }

// Opcodes, with their 0x0f escape where they have one.
const (
	opAdd, opOr, opAdc, opAnd, opSub, opXor, opCmp = 0x03, 0x0b, 0x13, 0x23, 0x2b, 0x33, 0x3b // register, operand

	opImmediate8, opImmediate32 = 0x83, 0x81
	opStore8, opStore, opLoad   = 0x88, 0x89, 0x8b
	opTest, opAddress, opShift  = 0x85, 0x8d, 0xc1
	opSet8, opSet               = 0xc6, 0xc7
	opUnary                     = 0xf7
	opCmov, opSetIf, opMul      = 0x0f40, 0x0f90, 0x0faf
	opExtend8, opExtend16       = 0x0fb6, 0x0fb7
	opCountOnes, opCountZeros   = 0x0fb8, 0x0fbc // after the prefix 0xf3

	opReturn, opCall, opJump = 0xc3, 0xe8, 0xe9
)

// The extensions of opShift and opUnary.
const (
	extRol, extShl, extShr, extSar register = 0, 4, 5, 7
	extNot, extDiv                 register = 2, 6
)

type encoder struct{ code []byte }

func (e *encoder) bytes(b ...byte) { e.code = append(e.code, b...) }

// immediate appends the low bytes of k.
func (e *encoder) immediate(k uint64, size int) {
	e.code = binary.LittleEndian.AppendUint64(e.code, k)[:len(e.code)+size]
}

func fits8(k uint64) bool  { return int64(k) == int64(int8(k)) }
func fits32(k uint64) bool { return int64(k) == int64(int32(k)) }

// high returns the bits that a prefix holds of the three registers of an instruction.
func high(r register, o operand) byte {
	return byte(r>>3<<2 | max(o.index, 0)>>3<<1 | o.base>>3)
}

// instr appends an instruction that works on 1, 2, 4 or 8 bytes.
func (e *encoder) instr(size, opcode int, r register, o operand) {
	if size == 2 {
		e.bytes(0x66)
	}
	rex := high(r, o)
	if size == 8 {
		rex |= 8
	}
	if rex != 0 || size == 1 {
		e.bytes(0x40 | rex)
	}
	if opcode > 0xff {
		e.bytes(0x0f)
	}
	e.bytes(byte(opcode))
	e.operands(r, o)
}

func (e *encoder) operands(r register, o operand) {
	reg, base := byte(r&7)<<3, byte(o.base&7)
	if !o.memory {
		e.bytes(0xc0 | reg | base)
		return
	}
	mod, size := byte(0x80), 4
	if fits8(uint64(o.offset)) {
		mod, size = 0x40, 1
	}
	switch {
	case o.index != none:
		e.bytes(mod|reg|4, byte(bits.TrailingZeros(uint(o.scale)))<<6|byte(o.index&7)<<3|base)
	case base == 4:
		e.bytes(mod|reg|4, 0x24)
	default:
		e.bytes(mod | reg | base)
	}
	e.immediate(uint64(o.offset), size)
}

// withImmediate appends one of the arithmetic opcodes with a constant that fits 32 bits.
func (e *encoder) withImmediate(size, opcode int, o operand, k uint64) {
	if fits8(k) {
		e.instr(size, opImmediate8, register(opcode>>3), o)
		e.immediate(k, 1)
	} else {
		e.instr(size, opImmediate32, register(opcode>>3), o)
		e.immediate(k, 4)
	}
}

func (e *encoder) shift(size int, ext, r register, by uint64) {
	e.instr(size, opShift, ext, direct(r))
	e.immediate(by, 1)
}

// shiftBy appends BMI2's shlx, shrx or sarx, which take their count in any register.
func (e *encoder) shiftBy(op Op, to register, o operand, count register) {
	prefix := map[Op]byte{Shl: 1, Sar: 2, Shr: 3}[op]
	e.bytes(0xc4, ^high(to, o)<<5|2, 0x80|^byte(count)&15<<3|prefix, 0xf7)
	e.operands(to, o)
}

// andNot appends BMI1's andn: to = o &^ without.
func (e *encoder) andNot(to register, o operand, without register) {
	e.bytes(0xc4, ^high(to, o)<<5|2, 0x80|^byte(without)&15<<3, 0xf2)
	e.operands(to, o)
}

// count appends popcnt or tzcnt.
func (e *encoder) count(opcode int, to, from register) {
	e.bytes(0xf3)
	e.instr(8, opcode, to, direct(from))
}

// sum puts from+k in a register, and keeps the flags.
func (e *encoder) sum(to, from register, k int32) {
	e.instr(8, opAddress, to, operand{memory: true, base: from, index: none, offset: k})
}

// rotateInto appends BMI2's rorx, which leaves its source as it is.
func (e *encoder) rotateInto(size int, to register, o operand, right uint64) {
	e.bytes(0xc4, ^high(to, o)<<5|3, byte(size/8)<<7|0x7b, 0xf0)
	e.operands(to, o)
	e.immediate(right, 1)
}

// short appends an instruction that has its register in its opcode.
func (e *encoder) short(size int, r register, opcode ...byte) {
	if rex := byte(size/8)<<3 | byte(r>>3); rex != 0 {
		e.bytes(0x40 | rex)
	}
	e.bytes(opcode...)
	e.code[len(e.code)-1] |= byte(r & 7)
}

// set puts a constant in a register, and keeps the flags.
func (e *encoder) set(r register, k uint64) {
	size := 8
	if k>>32 == 0 {
		size = 4
	}
	e.short(size, r, 0xb8)
	e.immediate(k, size)
}

func (e *encoder) byteSwap(size int, r register) {
	if size == 2 {
		e.shift(2, extRol, r, 8)
	} else {
		e.short(size, r, 0x0f, 0xc8)
	}
}

// align pads with no-operations of up to four bytes.
func (e *encoder) align(n int) {
	nops := [][]byte{{0x0f, 0x1f, 0x40, 0}, {0x90}, {0x66, 0x90}, {0x0f, 0x1f, 0}}
	for len(e.code)%n != 0 {
		e.bytes(nops[-len(e.code)&3]...)
	}
}
