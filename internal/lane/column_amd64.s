#include "textflag.h"

// SIXTEEN compares sixteen lanes, and packs each result into two bytes of out.
#define SIXTEEN(at, out) \
	VPCMPEQQ  (at+0)(SI), Y0, out  \
	VPCMPEQQ  (at+32)(SI), Y0, Y3  \
	VPACKSSDW Y3, out, out         \
	VPCMPEQQ  (at+64)(SI), Y0, Y3  \
	VPCMPEQQ  (at+96)(SI), Y0, Y4  \
	VPACKSSDW Y4, Y3, Y3           \
	VPACKSSDW Y3, out, out

// HALF sets a bit of out for each of thirty-two lanes. Packing works within halves of a register, so it
// leaves lanes 0 and 1 of every four in the low half, and 2 and 3 in the high: the end interleaves them.
#define HALF(at, out) \
	SIXTEEN(at, Y1)                \
	SIXTEEN(at+128, Y2)            \
	VPACKSSWB    Y2, Y1, Y1        \
	VPERMQ       $0xd8, Y1, Y1     \
	VPSHUFB      Y5, Y1, Y1        \
	VPMOVMSKB    Y1, out

DATA interleave<>+0(SB)/8, $0x0b0a030209080100
DATA interleave<>+8(SB)/8, $0x0f0e07060d0c0504
GLOBL interleave<>(SB), RODATA|NOPTR, $16

// func equalAVX2(c *Column, v uint64) Mask
TEXT ·equalAVX2(SB), NOSPLIT, $0-24
	MOVQ           c+0(FP), SI
	VPBROADCASTQ   v+8(FP), Y0
	VBROADCASTI128 interleave<>(SB), Y5
	HALF(0, AX)
	HALF(256, BX)
	SHLQ           $32, BX
	ORQ            BX, AX
	VZEROUPPER
	MOVQ           AX, ret+16(FP)
	RET

#define QUARTER(at) \
	VMOVDQU Y0, (at+0)(DI)  \
	VMOVDQU Y0, (at+32)(DI) \
	VMOVDQU Y0, (at+64)(DI) \
	VMOVDQU Y0, (at+96)(DI)

// func fillAVX2(c *Column, v uint64)
TEXT ·fillAVX2(SB), NOSPLIT, $0-16
	MOVQ         c+0(FP), DI
	VPBROADCASTQ v+8(FP), Y0
	QUARTER(0)
	QUARTER(128)
	QUARTER(256)
	QUARTER(384)
	VZEROUPPER
	RET

#define COPY(at) \
	VMOVDQU (at+0)(SI), Y0  \
	VMOVDQU (at+32)(SI), Y1 \
	VMOVDQU (at+64)(SI), Y2 \
	VMOVDQU (at+96)(SI), Y3 \
	VMOVDQU Y0, (at+0)(DI)  \
	VMOVDQU Y1, (at+32)(DI) \
	VMOVDQU Y2, (at+64)(DI) \
	VMOVDQU Y3, (at+96)(DI)

// func copyAVX2(to, from *Column)
TEXT ·copyAVX2(SB), NOSPLIT, $0-16
	MOVQ to+0(FP), DI
	MOVQ from+8(FP), SI
	COPY(0)
	COPY(128)
	COPY(256)
	COPY(384)
	VZEROUPPER
	RET
