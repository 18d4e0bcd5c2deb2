#include "textflag.h"

// func Prefetch(addresses *lane.Column, lanes lane.List)
TEXT ·Prefetch(SB), NOSPLIT, $0-32
	MOVQ addresses+0(FP), AX
	MOVQ lanes_base+8(FP), SI
	MOVQ lanes_len+16(FP), CX
	ADDQ CX, SI
	NEGQ CX
	JZ   done

next:
	MOVBLZX    (SI)(CX*1), DX
	MOVQ       (AX)(DX*8), DX
	PREFETCHT0 (DX)
	INCQ       CX
	JNZ        next

done:
	RET
