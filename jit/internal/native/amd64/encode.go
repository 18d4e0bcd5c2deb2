package amd64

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

	laneRegister  register = 3
	maskRegister  register = 6 // the lanes that are left, this one among them
	stateRegister register = 7
	dataRegister  register = 14
	rowRegister   register = 15
)

// operand is a register, or the memory at base + index*scale + offset.
type operand struct {
	memory      bool
	base, index register
	scale       int
	offset      int32
}

func direct(r register) operand { return operand{base: r, index: none} }

func indirect(base register, offset int32) operand {
	return operand{memory: true, base: base, index: none, offset: offset}
}

// Opcodes, with their escapes where they have any.
const (
	opAdd, opOr, opAdc, opAnd, opSub, opXor, opCmp = 0x03, 0x0b, 0x13, 0x23, 0x2b, 0x33, 0x3b // register, operand
	toOperand                                      = 0x02                                     // taken from those, it reverses them

	opByteImmediate, opImmediate8, opImmediate32 = 0x80, 0x83, 0x81
	opStore8, opStore, opLoad                    = 0x88, 0x89, 0x8b
	opTest, opAddress, opShift                   = 0x85, 0x8d, 0xc1
	opMulImmediate                               = 0x69
	opSet8, opSet                                = 0xc6, 0xc7
	opUnary8, opUnary, opIndirect                = 0xf6, 0xf7, 0xff
	opCmov, opSetIf, opMul, opPrefetch           = 0x0f40, 0x0f90, 0x0faf, 0x0f18
	opExtend8, opExtend16                        = 0x0fb6, 0x0fb7
	opLoadSwapped, opStoreSwapped                = 0x0f38f0, 0x0f38f1

	opReturn, opJump, opShortJump = 0xc3, 0xe9, 0xeb
)

// The extensions of opShift, opUnary, opIndirect, opPrefetch and opLowest.
const (
	extRol, extShl, extShr, extSar register = 0, 4, 5, 7
	extTest, extNot, extDiv        register = 0, 2, 6
	extJump, extAllCaches          register = 4, 1
	extReset, extIsolate           register = 1, 3
)

// vexOp is an instruction with a VEX prefix: its opcode map, its implied prefix and its opcode.
type vexOp struct{ table, prefix, opcode byte }

var (
	opShlx, opSarx, opShrx      = vexOp{2, 1, 0xf7}, vexOp{2, 2, 0xf7}, vexOp{2, 3, 0xf7}
	opPext, opRorx, opLowest    = vexOp{2, 2, 0xf5}, vexOp{3, 3, 0xf0}, vexOp{2, 0, 0xf3}
	opBzhi                      = vexOp{2, 0, 0xf5}
	opVectorInsert, opVectorAdd = vexOp{3, 1, 0x22}, vexOp{1, 1, 0xd4} // of words
	opVectorLoad, opVectorStore = vexOp{1, 2, 0x6f}, vexOp{1, 2, 0x7f}
)

// The conditions of jumps and moves. Flipping the lowest bit negates one.
const (
	ifBelow, ifEqual, ifNotEqual, ifLess, ifGreater = 0x2, 0x4, 0x5, 0xc, 0xf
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
	return byte(r>>3<<2 | max(o.index, 0)>>3<<1 | max(o.base, 0)>>3)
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
	if rex != 0 || size == 1 && !o.memory && o.base >= 4 {
		e.bytes(0x40 | rex)
	}
	for shift := (bits.Len(uint(opcode)) - 1) &^ 7; shift >= 0; shift -= 8 {
		e.bytes(byte(opcode >> shift))
	}
	e.operands(r, o)
}

// vex appends an instruction on 4 or 8 bytes of a register, or on 16 or 32 of a vector. second is its
// further register, or 0 if it has none.
func (e *encoder) vex(size int, op vexOp, r, second register, o operand) {
	last := ^byte(second)&15<<3 | op.prefix
	switch size {
	case 8:
		last |= 0x80
	case 32:
		last |= 4
	}
	e.bytes(0xc4, ^high(r, o)<<5|op.table, last, op.opcode)
	e.operands(r, o)
}

func (e *encoder) operands(r register, o operand) {
	reg, base := byte(r&7)<<3, byte(o.base&7)
	if !o.memory {
		e.bytes(0xc0 | reg | base)
		return
	}
	mod, size := byte(0x80), 4
	switch {
	case o.base == none:
		mod, base = 0, 5
	case fits8(uint64(o.offset)):
		mod, size = 0x40, 1
	}
	switch {
	case o.index != none:
		e.bytes(mod|reg|4, byte(bits.TrailingZeros(uint(o.scale)))<<6|byte(o.index&7)<<3|base)
	case base == 4 || o.base == none:
		e.bytes(mod|reg|4, 0x20|base)
	default:
		e.bytes(mod | reg | base)
	}
	e.immediate(uint64(o.offset), size)
}

// withImmediate appends one of the arithmetic opcodes with a constant that fits 32 bits, with a sign.
func (e *encoder) withImmediate(size, opcode int, o operand, k uint64) {
	ext := register(opcode >> 3)
	switch {
	case size == 1:
		e.instr(1, opByteImmediate, ext, o)
		e.immediate(k, 1)
	case fits8(k):
		e.instr(size, opImmediate8, ext, o)
		e.immediate(k, 1)
	default:
		e.instr(size, opImmediate32, ext, o)
		e.immediate(k, min(size, 4))
	}
}

func (e *encoder) shift(size int, ext, r register, by uint64) {
	e.instr(size, opShift, ext, direct(r))
	e.immediate(by, 1)
}

// lowestBit appends tzcnt.
func (e *encoder) lowestBit(to register, from operand) {
	e.bytes(0xf3)
	e.instr(8, 0x0fbc, to, from)
}

// rotateInto appends rorx, which leaves its source as it is.
func (e *encoder) rotateInto(size int, to register, o operand, right uint64) {
	e.vex(size, opRorx, to, 0, o)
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

// load puts 1, 2, 4 or 8 bytes in a register, with zeros above them.
func (e *encoder) load(size int, to register, from operand) {
	e.instr(max(size, 4), [...]int{1: opExtend8, 2: opExtend16, 4: opLoad, 8: opLoad}[size], to, from)
}

func (e *encoder) store(size int, to operand, from register) {
	if size == 1 {
		e.instr(1, opStore8, from, to)
	} else {
		e.instr(size, opStore, from, to)
	}
}

// storeImmediate takes a constant that fits 32 bits, with a sign, unless it stores fewer than 8 bytes.
func (e *encoder) storeImmediate(size int, to operand, k uint64) {
	if size == 1 {
		e.instr(1, opSet8, 0, to)
	} else {
		e.instr(size, opSet, 0, to)
	}
	e.immediate(k, min(size, 4))
}

func (e *encoder) byteSwap(size int, r register) {
	if size == 2 {
		e.shift(2, extRol, r, 8)
	} else {
		e.short(size, r, 0x0f, 0xc8)
	}
}
