#include "go_asm.h"
#include "textflag.h"

// A Packet is two words: the address, and then the length below the frame.

// setAVX2 takes four packets at a time.
TEXT ·setAVX2(SB), NOSPLIT, $0-28
	MOVQ     c+0(FP), DI
	MOVQ     first+8(FP), SI
	MOVQ     n+16(FP), CX
	XORL     BX, BX
	VPCMPEQD Y5, Y5, Y5
	VPSRLQ   $32, Y5, Y4

loop:
	VMOVDQU      (SI), X0
	VINSERTI128  $1, 32(SI), Y0, Y0
	VMOVDQU      16(SI), X1
	VINSERTI128  $1, 48(SI), Y1, Y1
	VPUNPCKLQDQ  Y1, Y0, Y2
	VPUNPCKHQDQ  Y1, Y0, Y3
	VMOVDQU      Y2, Columns_Data(DI)(BX*8)
	VPAND        Y4, Y3, Y2
	VMOVDQU      Y2, Columns_Len(DI)(BX*8)
	VPMINUD      Y3, Y5, Y5
	VEXTRACTI128 $1, Y3, X2
	VSHUFPS      $0xdd, X2, X3, X2
	VMOVDQU      X2, Columns_Frames(DI)(BX*4)
	ADDQ         $64, SI
	ADDQ         $4, BX
	CMPQ         BX, CX
	JNE          loop

	VEXTRACTI128 $1, Y5, X0
	VPMINUD      X0, X5, X5
	VPSHUFD      $2, X5, X0
	VPMINUD      X0, X5, X5
	VMOVD        X5, AX
	MOVL         AX, shortest+24(FP)
	VZEROUPPER
	RET

// NEXT goes on to the next lane of CX and the next place in the list at DI.
#define NEXT(label) \
	ADDQ $16, DI;     \
	LEAQ -1(CX), BX;  \
	ANDQ BX, CX;      \
	JNZ  label

TEXT ·gatherColumnsBMI(SB), NOSPLIT, $0-32
	MOVQ    list+0(FP), DI
	MOVQ    c+8(FP), SI
	MOVQ    lanes+16(FP), CX
	XORL    R8, R8
	PCALIGN $32

loop:
	TZCNTQ CX, BX
	MOVQ   Columns_Data(SI)(BX*8), AX
	MOVQ   AX, Packet_Addr(DI)
	MOVL   Columns_Len(SI)(BX*8), AX
	MOVL   AX, Packet_Len(DI)
	ADDQ   AX, R8
	MOVL   Columns_Frames(SI)(BX*4), AX
	MOVL   AX, Packet_Frame(DI)
	NEXT(loop)
	MOVQ   R8, bytes+24(FP)
	RET

TEXT ·gatherBMI(SB), NOSPLIT, $0-32
	MOVQ    list+0(FP), DI
	MOVQ    byLane+8(FP), SI
	MOVQ    lanes+16(FP), CX
	VPXOR   X1, X1, X1
	PCALIGN $32

loop:
	TZCNTQ  CX, BX
	ADDL    BX, BX
	VMOVDQU (SI)(BX*8), X0
	VMOVDQU X0, (DI)
	VPADDD  X0, X1, X1
	NEXT(loop)
	VPEXTRD $2, X1, AX
	MOVQ    AX, bytes+24(FP)
	RET
