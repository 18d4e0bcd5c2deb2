#include "textflag.h"

// func sumVectors(data []byte) uint64
//
// Y0 adds whole 64-bit words, and may wrap. Y1 adds their high halves, and cannot. The sum of the
// low halves is then Y0 - Y1<<32.
TEXT ·sumVectors(SB), NOSPLIT, $0-32
	MOVQ  data_base+0(FP), SI
	MOVQ  data_len+8(FP), CX
	VPXOR Y0, Y0, Y0
	VPXOR Y1, Y1, Y1

loop:
	VMOVDQU (SI), Y2
	VMOVDQU 32(SI), Y3
	VPADDQ  Y2, Y3, Y4
	VPSRLQ  $32, Y2, Y2
	VPSRLQ  $32, Y3, Y3
	VPADDQ  Y4, Y0, Y0
	VPADDQ  Y2, Y3, Y3
	VPADDQ  Y3, Y1, Y1
	ADDQ    $64, SI
	SUBQ    $64, CX
	JNZ     loop

	VPSLLQ       $32, Y1, Y2
	VPSUBQ       Y2, Y0, Y0
	VPADDQ       Y1, Y0, Y0
	VEXTRACTI128 $1, Y0, X1
	VPADDQ       X1, X0, X0
	VPSRLDQ      $8, X0, X1
	VPADDQ       X1, X0, X0
	VMOVQ        X0, AX
	VZEROUPPER
	MOVQ         AX, ret+24(FP)
	RET
