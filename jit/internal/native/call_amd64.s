#include "textflag.h"

// The registers are those named in x86.go. A loop ends after at most 64 turns, so it never holds up
// the scheduler for long, and it uses no stack.
TEXT ·call(SB), NOSPLIT, $8-48
	MOVQ entry+0(FP), AX
	MOVQ anchor+8(FP), DI
	MOVQ lanes_base+16(FP), SI
	MOVQ lanes_len+24(FP), CX
	ADDQ SI, CX
	MOVQ CX, (DI)
	XORL R15, R15
	CALL AX
	MOVQ R15, passed+40(FP)
	RET
