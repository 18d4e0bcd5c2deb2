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

// func multiplyWords(words []*lane.Column, lanes lane.List, out *lane.Column, shift *uint64, barrett *[2]uint64, keep, offset uint64)
TEXT ·multiplyWords(SB), NOSPLIT, $0-88
	MOVQ    words_base+0(FP), R8
	MOVQ    words_len+8(FP), R9
	LEAQ    -8(R8)(R9*8), R9     // where the last word's column is named
	MOVQ    (R9), R10
	MOVQ    lanes_base+24(FP), SI
	MOVQ    lanes_len+32(FP), CX
	MOVQ    out+48(FP), DI
	MOVQ    shift+56(FP), R11
	MOVQ    barrett+64(FP), AX
	VMOVDQU (AX), X4
	MOVQ    keep+72(FP), R12
	MOVQ    offset+80(FP), AX
	VMOVQ   AX, X5
	VPSLLDQ $8, X5, X5           // in the half where the remainder ends up
	MOVQ    $0x0001020304050607, AX
	VMOVQ   AX, X6               // swaps the bytes of the low half
	TESTQ   CX, CX
	JZ      done

nextLane:
	MOVBLZX (SI), DX
	ANDL    $63, DX
	MOVQ    (R10)(DX*8), AX
	ANDQ    R12, AX
	BSWAPQ  AX
	VMOVQ   AX, X0
	VPXOR   X5, X0, X0
	MOVQ    R8, BX
	MOVQ    R11, R13
	CMPQ    BX, R9
	JEQ     reduce

nextWord:
	MOVQ       (BX), AX
	VMOVQ      (AX)(DX*8), X1
	VPSHUFB    X6, X1, X1
	VPCLMULQDQ $0x00, (R13), X1, X1
	VPXOR      X1, X0, X0
	SUBQ       $64, R13
	ADDQ       $8, BX
	CMPQ       BX, R9
	JNE        nextWord

reduce:
	VPCLMULQDQ $0x00, X4, X0, X1 // the quotient
	VPCLMULQDQ $0x10, X4, X1, X1 // times P
	VPXOR      X1, X0, X0
	VMOVHPS    X0, (DI)(DX*8)
	INCQ       SI
	DECQ       CX
	JNZ        nextLane

done:
	RET
