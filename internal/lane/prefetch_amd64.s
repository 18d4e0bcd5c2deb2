#include "textflag.h"

// The assembler lacks PREFETCHW (AX).
#define PREFETCHW_AX BYTE $0x0f; BYTE $0x0d; BYTE $0x08

TEXT ·Prefetch(SB), NOSPLIT, $0-8
	MOVQ address+0(FP), AX
	PREFETCHW_AX
	RET

TEXT ·PrefetchEach(SB), NOSPLIT, $0-48
	MOVQ lanes_base+0(FP), SI
	MOVQ lanes_len+8(FP), CX
	MOVQ index+24(FP), DI
	MOVQ base+32(FP), R8
	MOVQ size+40(FP), R9
	ADDQ SI, CX
	JMP  test

loop:
	MOVBLZX (SI), AX
	MOVQ    (DI)(AX*8), AX
	IMULQ   R9, AX
	ADDQ    R8, AX
	PREFETCHW_AX
	INCQ    SI

test:
	CMPQ SI, CX
	JNE  loop
	RET
