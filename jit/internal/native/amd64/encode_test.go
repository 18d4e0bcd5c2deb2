package amd64

import (
	"fmt"
	"testing"

	"golang.org/x/arch/x86/x86asm"
)

// named returns a register as the disassembler names it at some size.
func named(r register, size int) x86asm.Reg {
	switch {
	case size == 1 && r >= 4:
		return x86asm.SPB + x86asm.Reg(r-4)
	case size == 16:
		return x86asm.X0 + x86asm.Reg(r)
	case size == 32:
		return x86asm.Y0 + x86asm.Reg(r)
	}
	return map[int]x86asm.Reg{1: x86asm.AL, 2: x86asm.AX, 4: x86asm.EAX, 8: x86asm.RAX}[size] + x86asm.Reg(r)
}

func (o operand) arg(size int) x86asm.Arg {
	if !o.memory {
		return named(o.base, size)
	}
	m := x86asm.Mem{Disp: int64(o.offset)}
	if o.base != none {
		m.Base = named(o.base, 8)
	}
	if o.index != none {
		m.Index, m.Scale = named(o.index, 8), uint8(o.scale)
	}
	return m
}

// Every instruction is encoded with every register and kind of operand, and a disassembler reads it back.
func TestTheEncoderAgreesWithADisassembler(t *testing.T) {
	registers := []register{rax, rcx, rdx, laneRegister, 8, 9, 10, 11, 12, 13, dataRegister, rowRegister}
	var operands []operand
	for i, base := range append(registers, stateRegister, none) {
		if base != none {
			operands = append(operands, direct(base))
		}
		for k, offset := range []int32{0, -128, 127, 128, -129, 1 << 30} {
			operands = append(operands, indirect(base, offset), operand{true, base, registers[(i+k)%len(registers)], 1 << (k % 4), offset})
		}
	}
	var e encoder
	check := func(op x86asm.Op, args ...x86asm.Arg) {
		t.Helper()
		got, err := x86asm.Decode(e.code, 64)
		for i, arg := range got.Args {
			if m, ok := arg.(x86asm.Mem); ok {
				if m.Index == 0 {
					m.Scale = 0
				}
				m.Disp = int64(int32(m.Disp))
				got.Args[i] = m
			}
		}
		var want x86asm.Args
		copy(want[:], args)
		if err != nil || got.Op != op || got.Len != len(e.code) || fmt.Sprint(got.Args) != fmt.Sprint(want) {
			t.Fatalf("% x is %v (%v), want %v %v", e.code, got, err, op, args)
		}
		e.code = nil
	}
	arithmetic := map[int]x86asm.Op{
		opAdd: x86asm.ADD, opOr: x86asm.OR, opAdc: x86asm.ADC, opAnd: x86asm.AND, opSub: x86asm.SUB, opXor: x86asm.XOR, opCmp: x86asm.CMP,
	}
	for n, o := range operands {
		r, other := registers[n%len(registers)], registers[(n+5)%len(registers)]
		for _, size := range []int{1, 2, 4, 8} {
			for opcode, op := range arithmetic {
				e.withImmediate(size, opcode, o, 0x7f)
				check(op, o.arg(size), x86asm.Imm(0x7f))
				if size > 1 {
					e.withImmediate(size, opcode, o, 0x1234)
					check(op, o.arg(size), x86asm.Imm(0x1234))
					e.instr(size, opcode, r, o)
					check(op, named(r, size), o.arg(size))
				}
			}
			e.store(size, o, r)
			check(x86asm.MOV, o.arg(size), named(r, size))
			e.storeImmediate(size, o, 0x55)
			check(x86asm.MOV, o.arg(size), x86asm.Imm(0x55))
			if o.memory && size > 1 {
				e.instr(size, opStoreSwapped, r, o)
				check(x86asm.MOVBE, o.arg(size), named(r, size))
			}
			if o.memory || o.base != stateRegister {
				e.load(size, r, o)
				check(map[bool]x86asm.Op{true: x86asm.MOVZX, false: x86asm.MOV}[size < 4], named(r, max(size, 4)), o.arg(size))
			}
		}
		e.lowestBit(r, o)
		check(x86asm.TZCNT, named(r, 8), o.arg(8))
		e.instr(8, opCmov|ifBelow, r, o)
		check(x86asm.CMOVB, named(r, 8), o.arg(8))
		e.byteSwap(8, r)
		check(x86asm.BSWAP, named(r, 8))
		e.set(r, 1<<40)
		check(x86asm.MOV, named(r, 8), x86asm.Imm(1<<40))
		e.vex(8, opPext, r, other, o)
		check(x86asm.PEXT, named(r, 8), named(other, 8), o.arg(8))
		e.vex(8, opShrx, r, other, o)
		check(x86asm.SHRX, named(r, 8), o.arg(8), named(other, 8))
		e.vex(8, opLowest, extReset, r, o)
		check(x86asm.BLSR, named(r, 8), o.arg(8))
		e.rotateInto(8, r, o, 9)
		check(x86asm.RORX, named(r, 8), o.arg(8), x86asm.Imm(9))
		for _, size := range []int{16, 32} {
			e.vex(size, opVectorLoad, r, 0, o)
			check(x86asm.VMOVDQU, named(r, size), o.arg(size))
		}
	}
}
