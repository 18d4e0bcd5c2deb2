#include "textflag.h"

// The registers are those named in x86.go. The code runs one batch at most, so it never holds up the
// scheduler for long, and all that it puts on the stack is the return addresses of two loops.
TEXT ·call(SB), NOSPLIT, $16-32
	MOVQ entry+0(FP), AX
	MOVQ anchor+8(FP), DI
	MOVQ lanes+16(FP), SI
	CALL AX
	MOVQ R15, result+24(FP)
	RET
