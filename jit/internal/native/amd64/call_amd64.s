#include "textflag.h"

// The registers are those named in encode.go. The code runs one batch at most, so it never holds up
// the scheduler for long, and it puts nothing on the stack.
TEXT ·Call(SB), NOSPLIT, $8-24
	MOVQ entry+0(FP), AX
	MOVQ state+8(FP), DI
	MOVQ lanes+16(FP), SI
	VPXOR X15, X15, X15
	VPCMPEQQ X14, X14, X14
	VPSRLQ $63, X14, X14
	CALL AX
	VZEROUPPER
	RET
