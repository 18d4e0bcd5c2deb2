package amd64

import "github.com/bmx-switch/bmx/jit/internal/native/lir"

func (a *assembler) effect(v *lir.Value) {
	switch v.Op {
	case lir.Store:
		a.storeValue(v)
	case lir.Tally:
		a.tally(v)
	case lir.OrTo:
		r := a.inRegister(v.Args[0])
		a.instr(8, opOr-toOperand, r, a.address(v.At))
	case lir.Copy:
		a.pickUp(v.Size, rdx, a.address(v.From))
		a.putDown(v.Size, a.address(v.At), rdx)
	case lir.Exchange:
		at, from := a.address(v.At), a.address(v.From)
		a.pickUp(v.Size, rax, at)
		a.pickUp(v.Size, rdx, from)
		a.putDown(v.Size, from, rax)
		a.putDown(v.Size, at, rdx)
	case lir.Zero:
		a.zero(v)
	case lir.CopyUp, lir.CopyDown:
		a.copyMany(v)
	case lir.Prefetch:
		a.instr(4, opPrefetch, extAllCaches, a.address(v.At))
	case lir.Advance:
		if v.K == 0 {
			a.arithmetic(opAdd, dataRegister, v.Args[0])
		} else {
			a.arithmetic(opSub, dataRegister, v.Args[0])
		}
	case lir.Comment:
		a.out.Comments = append(a.out.Comments, lir.Remark{Offset: len(a.code), Text: v.Text})
	default:
		a.control(v)
	}
}

func (a *assembler) control(v *lir.Value) {
	switch v.Op {
	case lir.Place:
		a.out.Offsets[v.Label] = len(a.code)
	case lir.JumpIf:
		a.jumpIf(a.compare(v), v.Label)
	case lir.Jump:
		a.bytes(opJump)
		a.distance(v.Label)
	case lir.Enter:
		a.lowestBit(laneRegister, direct(maskRegister))
		a.load(8, rowRegister, a.address(v.At))
		a.load(8, dataRegister, a.address(v.From))
	case lir.Remember:
		a.bytes(0x48, opAddress, 0x05) // into rax, from the instruction pointer
		a.distance(v.Label)
		a.store(8, a.address(v.At), rax)
	case lir.Next:
		a.vex(8, opLowest, extReset, maskRegister, direct(maskRegister))
		if v.Label != 0 {
			a.jumpIf(ifNotEqual, v.Label)
		} else {
			a.bytes(0x70|ifEqual, 0)
			start := len(a.code)
			a.instr(4, opIndirect, extJump, a.address(v.At))
			a.code[start-1] = byte(len(a.code) - start)
		}
		a.bytes(opReturn)
	}
}

// distance ends an instruction that names a label.
func (a *assembler) distance(to lir.Label) {
	a.immediate(0, 4)
	a.jumps = append(a.jumps, jump{len(a.code), to})
}

func (a *assembler) jumpIf(condition int, to lir.Label) {
	a.bytes(0x0f, 0x80|byte(condition))
	a.distance(to)
}

func (a *assembler) storeValue(v *lir.Value) {
	switch value := v.Args[0]; {
	case value.Op == lir.Const && (v.Size < 8 || fits32(value.K)):
		a.storeImmediate(v.Size, a.address(v.At), value.K)
	case a.usage[value.ID].folded:
		r := a.inRegister(value.Args[0])
		a.instr(v.Size, opStoreSwapped, r, a.address(v.At))
	default:
		r := a.inRegister(value)
		a.store(v.Size, a.address(v.At), r)
	}
}

// tally does both additions in a vector, which halves the stores.
func (a *assembler) tally(v *lir.Value) {
	a.vex(8, opVectorInsert, 0, onesVector, a.operand(v.Args[0]))
	a.immediate(0, 1)
	at := a.address(v.At)
	a.vex(16, opVectorAdd, 0, 0, at)
	a.putDown(16, at, 0)
}

// pickUp loads bytes into a scratch register or, if they are many, into the vector of the same number.
func (a *assembler) pickUp(size int, r register, from operand) {
	if size > 8 {
		a.vex(size, opVectorLoad, r, 0, from)
	} else {
		a.load(size, r, from)
	}
}

func (a *assembler) putDown(size int, to operand, r register) {
	if size > 8 {
		a.vex(size, opVectorStore, r, 0, to)
	} else {
		a.store(size, to, r)
	}
}

// Call sets these vectors, and nothing writes them.
const (
	onesVector register = 14 // 1 in each word
	zeroVector register = 15
)

func (a *assembler) zero(v *lir.Value) {
	if v.Size > 8 {
		a.putDown(v.Size, a.address(v.At), zeroVector)
	} else {
		a.storeImmediate(v.Size, a.address(v.At), 0)
	}
}

// copyMany is a loop with the bytes done so far in rdx, which is negative on the way down.
func (a *assembler) copyMany(v *lir.Value) {
	left := a.scratchCopy(v.Args[0])
	at, from := a.address(v.At), a.address(v.From)
	at.index, at.scale, from.index, from.scale = rdx, 1, rdx, 1
	a.set(rdx, 0)
	top := len(a.code)
	if v.Op == lir.CopyDown {
		a.withImmediate(8, opSub, direct(rdx), lir.Overrun)
	}
	a.pickUp(lir.Overrun, 0, from)
	a.putDown(lir.Overrun, at, 0)
	if v.Op == lir.CopyUp {
		a.withImmediate(8, opAdd, direct(rdx), lir.Overrun)
	}
	a.withImmediate(8, opSub, direct(left), lir.Overrun)
	a.bytes(0x70|ifGreater, byte(top-len(a.code)-2))
	a.borrowed = append(a.borrowed, left)
}
