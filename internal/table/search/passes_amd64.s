//go:build !race

#include "go_asm.h"
#include "textflag.h"

// Each function is the twin of the Go function without BMI in its name. An aligned load is atomic, and
// loads are not reordered, so plain moves do what the twins' atomic loads do.
//
// Throughout, DI is the Query, R8 its base, BX the lane, and CX counts up to 0 at SI, the end of the list.

#define START(query, list, length) \
	MOVQ query, DI; \
	MOVQ list, SI; \
	MOVQ length, CX; \
	MOVQ Query_Base(DI), R8; \
	ADDQ CX, SI; \
	NEGQ CX

#define LANE MOVBLZX (SI)(CX*1), BX
#define NEXT(label) INCQ CX; JNZ label

#define AT    Query_at(DI)(BX*8)
#define KEPT  Query_word(DI)(BX*8)
#define BEST  Query_best(DI)(BX*8)
#define FOUND Query_found(DI)(BX*8)

// KEYS loads the first and the last key column, and the number of columns.
#define KEYS(first, last, n) \
	MOVQ Query_Keys(DI), last; \
	MOVQ (Query_Keys+8)(DI), n; \
	MOVQ (last), first; \
	MOVQ -8(last)(n*8), last

// COUNT stores how far a pointer has moved along one of the Query's lists.
#define COUNT(pointer, list, count) \
	SUBQ DI, pointer; \
	SUBQ $list, pointer; \
	MOVQ pointer, count(DI)

// DELIVER writes the record at AX to the column at R9, and folds its tag into R10 and R11.
#define DELIVER \
	MOVQ AX, (R9)(BX*8); \
	MOVQ (AX), AX; \
	ORQ  AX, R10; \
	ANDQ AX, R11

#define NO_TAGS XORL R10, R10; MOVQ $-1, R11

TEXT ·finishBMI(SB), NOSPLIT, $0-72
	START(q+0(FP), lanes_base+8(FP), lanes_len+16(FP))
	MOVQ miss+32(FP), R12
	MOVQ refs+40(FP), R13
	MOVQ records+48(FP), R9
	NO_TAGS
	PCALIGN $32

loop:
	LANE
	MOVQ    (R13)(BX*8), AX
	TESTQ   AX, AX
	CMOVQEQ R12, AX
	ADDQ    R8, AX
	DELIVER
	NEXT(loop)
	MOVQ    R10, or+56(FP)
	MOVQ    R11, and+64(FP)
	RET

TEXT ·indexBMI(SB), NOSPLIT, $0-88
	START(q+0(FP), lanes_base+8(FP), lanes_len+16(FP))
	MOVQ miss+32(FP), R12
	MOVQ cells+40(FP), R13
	MOVQ mask+48(FP), DX
	MOVQ key+56(FP), DI
	MOVQ records+64(FP), R9
	NO_TAGS
	PCALIGN $32

loop:
	LANE
	MOVQ    (DI)(BX*8), AX
	ANDQ    DX, AX
	MOVL    (R13)(AX*4), AX
	TESTL   AX, AX
	CMOVQEQ R12, AX
	ADDQ    R8, AX
	DELIVER
	NEXT(loop)
	MOVQ    R10, or+72(FP)
	MOVQ    R11, and+80(FP)
	RET

// MIX folds a column's word into the sum in DX.
#define MIX(column) \
	XORQ  (column)(BX*8), DX; \
	MULXQ R14, AX, DX; \
	XORQ  AX, DX

#define AIM \
	MOVQ       DX, KEPT; \
	SHRXQ      R13, DX, DX; \
	SHLQ       $5, DX; \
	ADDQ       R12, DX; \
	MOVQ       DX, AT; \
	PREFETCHT0 (DX)

TEXT ·hashKeysBMI(SB), NOSPLIT, $0-72
	START(q+0(FP), lanes_base+8(FP), lanes_len+16(FP))
	MOVQ  first+32(FP), R9
	MOVQ  last+40(FP), R10
	MOVQ  seed+48(FP), R11
	MOVQ  buckets+56(FP), R12
	MOVQ  shift+64(FP), R13
	MOVQ  $const_golden, R14
	TESTQ R9, R9
	JNZ   two
	PCALIGN $32

one:
	LANE
	MOVQ R11, DX
	MIX(R10)
	AIM
	NEXT(one)
	RET
	PCALIGN $32

two:
	LANE
	MOVQ R11, DX
	MIX(R9)
	MIX(R10)
	AIM
	NEXT(two)
	RET

TEXT ·pickBMI(SB), NOSPLIT, $0-32
	START(q+0(FP), lanes_base+8(FP), lanes_len+16(FP))
	LEAQ ·fingerprints(SB), R9
	MOVQ $-const_lowBits, R10
	MOVQ $const_highBits, R11
	MOVQ Query_Miss(DI), R12
	MOVQ $3, R15
	PCALIGN $32

loop:
	LANE
	MOVQ       AT, R13
	MOVBLZX    KEPT, DX
	MOVQ       (R13), AX
	MOVQ       AX, BEST
	XORQ       (R9)(DX*8), AX
	LEAQ       (AX)(R10*1), DX
	ANDNQ      DX, AX, AX
	ANDQ       R11, AX
	TZCNTQ     AX, AX            // 8i+7 for Ref i, or 64 and a carry for none
	CMOVQCS    R15, AX
	SHRXQ      R15, AX, AX
	MOVL       8(R13)(AX*4), AX
	CMOVQCS    R12, AX
	ADDQ       R8, AX
	MOVQ       AX, FOUND
	PREFETCHT0 (AX)
	NEXT(loop)
	RET

TEXT ·confirmBMI(SB), NOSPLIT, $0-64
	START(q+0(FP), lanes_base+8(FP), lanes_len+16(FP))
	ADDQ Query_Miss(DI), R8
	MOVQ records+32(FP), R9
	KEYS(R12, R13, R14)
	NEGQ R14
	MOVQ $0, unsure+56(FP)
	NO_TAGS
	PCALIGN $32

loop:
	LANE
	MOVQ    FOUND, AX
	MOVQ    (R12)(BX*8), DX
	XORQ    (AX)(R14*8), DX
	MOVQ    (R13)(BX*8), R15
	XORQ    -8(AX), R15
	ORQ     R15, DX
	MOVWLZX (Query_best+const_passedShift/8)(DI)(BX*8), R15
	CMPQ    AX, R8
	CMOVQEQ R15, DX
	TESTQ   DX, DX
	JNZ     doubt
	DELIVER

next:
	NEXT(loop)
	MOVQ R10, or+40(FP)
	MOVQ R11, and+48(FP)
	RET

doubt:
	MOVQ unsure+56(FP), AX
	BTSQ BX, AX
	MOVQ AX, unsure+56(FP)
	JMP  next

TEXT ·walkBMI(SB), NOSPLIT, $0-72
	START(q+0(FP), lanes_base+8(FP), lanes_len+16(FP))
	MOVQ    Query_Keys(DI), R12
	MOVQ    (R12), R12
	MOVQ    t+32(FP), AX
	MOVL    trieRoot_cells(AX), R13
	MOVBLZX trieRoot_shift(AX), R14
	SUBL    $8, R14                            // brings the byte after the root's bits to the bottom
	LEAL    (const_cellWide+const_cellBranch)(R14), R10 // the low bits of a cell that points to a branch on that byte
	LEAQ    Query_at(DI), R9
	MOVQ    CX, R15
	PCALIGN $32

ahead:
	// q.at gets the Ref of the cell in such a branch, or else of the root's cell.
	MOVBLZX    (SI)(R15*1), BX
	SHRXQ      R14, (R12)(BX*8), DI
	MOVBLZX    DI, DX
	SHRQ       $8, DI
	MOVWLZX    DI, DI
	LEAL       (R13)(DI*4), DI
	MOVL       (R8)(DI*1), AX
	XORL       R10, AX
	LEAL       (AX)(DX*4), DX
	TESTB      $63, AX
	CMOVLNE    DI, DX
	MOVQ       DX, (R9)(BX*8)
	PREFETCHT0 (R8)(DX*1)
	INCQ       R15
	JNZ        ahead

	MOVQ    R9, R14
	MOVQ    miss+40(FP), R13
	MOVQ    records+48(FP), R9
	NO_TAGS
	PCALIGN $32

loop:
	LANE
	MOVQ  (R14)(BX*8), AX
	MOVL  (R8)(AX*1), AX
	TESTB $3, AX
	JNZ   deeper

leaf:
	TESTL   AX, AX
	CMOVQEQ R13, AX
	ADDQ    R8, AX
	DELIVER
	NEXT(loop)
	MOVQ    R10, or+56(FP)
	MOVQ    R11, and+64(FP)
	RET

deeper:
	MOVQ (R12)(BX*8), R15

step:
	TESTB  $const_cellBranch, AX
	JZ     guard
	MOVL   AX, DX
	ANDL   $63, DX
	XORL   DX, AX
	LEAQ   ·steps(SB), DI
	MOVQ   stepTable_bits(DI)(DX*8), DX
	BEXTRQ DX, R15, DX
	ADDQ   R8, AX
	MOVL   (AX)(DX*4), AX
	TESTB  $3, AX
	JNZ    step
	JMP    leaf

guard:
	LEAQ    -const_cellGuard(R8)(AX*1), DI
	MOVQ    const_guardValue(DI), DX
	XORQ    R15, DX
	MOVL    const_guardLength(DI), AX
	NEGL    AX
	SHRXQ   AX, DX, DX
	TESTQ   DX, DX
	MOVL    const_guardHit(DI), AX
	CMOVLNE const_guardMiss(DI), AX
	TESTB   $3, AX
	JNZ     step
	JMP     leaf

// FOLLOW takes the cell in AX and the key word in R15. R9 is the steps, and R10 and R11 are the ends of
// the active and the waiting list.
#define FOLLOW \
	MOVL       AX, DX; \
	ANDL       $63, DX; \
	MOVQ       stepTable_bits(R9)(DX*8), R14; \
	BEXTRQ     R14, R15, R15; \
	SUBQ       stepTable_flags(R9)(DX*8), AX; \
	LEAQ       (AX)(R15*4), AX; \
	MOVQ       AX, AT; \
	PREFETCHT0 (R8)(AX*1); \
	MOVB       BX, (R10); \
	MOVB       BX, (R11); \
	ADDQ       stepTable_branch(R9)(DX*8), R10; \
	ADDQ       stepTable_guard(R9)(DX*8), R11

#define LISTS \
	LEAQ ·steps(SB), R9; \
	LEAQ Query_active(DI), R10; \
	ADDQ Query_actives(DI), R10; \
	LEAQ Query_waiting(DI), R11; \
	ADDQ Query_waiters(DI), R11

#define COUNTS \
	COUNT(R10, Query_active, Query_actives); \
	COUNT(R11, Query_waiting, Query_waiters)

TEXT ·enterBMI(SB), NOSPLIT, $0-64
	START(q+0(FP), lanes_base+8(FP), lanes_len+16(FP))
	LISTS
	MOVQ    word+32(FP), R12
	MOVQ    cells+40(FP), R13
	PCALIGN $32

loop:
	LANE
	MOVQ  (R12)(BX*8), R15
	MOVQ  shift+48(FP), AX
	SHRXQ AX, R15, AX
	ANDQ  mask+56(FP), AX
	MOVL  (R13)(AX*4), AX
	FOLLOW
	NEXT(loop)
	COUNTS
	RET

TEXT ·descendBMI(SB), NOSPLIT, $0-40
	START(q+0(FP), lanes_base+8(FP), lanes_len+16(FP))
	LISTS
	MOVQ    word+32(FP), R12
	PCALIGN $32

loop:
	LANE
	MOVQ AT, AX
	MOVQ (R12)(BX*8), R15
	MOVL (R8)(AX*1), AX
	FOLLOW
	NEXT(loop)
	COUNTS
	RET

TEXT ·passGuardsBMI(SB), NOSPLIT, $16-56
	START(q+0(FP), lanes_base+8(FP), lanes_len+16(FP))
	LISTS
	KEYS(R12, R13, AX)
	MOVQ    R12, first-8(SP)
	PCALIGN $32

loop:
	LANE
	MOVQ    AT, AX
	ADDQ    R8, AX
	MOVQ    first-8(SP), R12
	MOVQ    (R12)(BX*8), R12
	MOVQ    (R13)(BX*8), R14
	MOVL    const_guardLength(AX), DX
	MOVQ    R12, R15
	CMPL    DX, $64
	CMOVQCC R14, R15
	MOVQ    R15, KEPT
	SHLQ    $4, DX
	ADDQ    masks_base+32(FP), DX
	ANDQ    (DX), R12
	ANDQ    8(DX), R14
	XORQ    const_guardValue(AX), R12
	XORQ    (const_guardValue+8)(AX), R14
	ORQ     R14, R12
	MOVL    const_guardHit(AX), DX
	CMOVLNE const_guardMiss(AX), DX
	MOVL    DX, AX
	FOLLOW
	NEXT(loop)
	COUNTS
	RET

// PASS clears, in the four lanes of a register, those whose key at AX fails the mask in Y8 and the value in Y9.
#define PASS(offset, passing) \
	VPAND    offset(AX)(CX*8), Y8, Y10; \
	VPCMPEQQ Y10, Y9, Y10; \
	VPAND    Y10, passing, passing

// TAKE gives the record in Y8 to the lanes that passed.
#define TAKE(passing, found) \
	VBLENDVPD passing, Y8, found, found; \
	VMOVDQA   Y11, passing

// It takes sixteen lanes at a time, selected or not, up to the last that is.
TEXT ·scanBMI(SB), NOSPLIT, $0-56
	MOVQ     q+0(FP), DI
	MOVQ     lanes_base+8(FP), SI
	MOVQ     lanes_len+16(FP), CX
	MOVBLZX  -1(SI)(CX*1), R9
	MOVBLZX  (SI), CX
	ANDL     $48, CX
	MOVQ     Query_Keys(DI), R8
	VPCMPEQQ Y11, Y11, Y11

lanes:
	MOVQ    tests_base+32(FP), SI
	MOVQ    tests_len+40(FP), DX
	VMOVDQA Y11, Y0
	VMOVDQA Y11, Y1
	VMOVDQA Y11, Y2
	VMOVDQA Y11, Y3
	VPXOR   Y4, Y4, Y4
	VPXOR   Y5, Y5, Y5
	VPXOR   Y6, Y6, Y6
	VPXOR   Y7, Y7, Y7

test:
	MOVQ         test_word(SI), AX
	MOVQ         (R8)(AX*8), AX
	VPBROADCASTQ test_mask(SI), Y8
	VPBROADCASTQ test_value(SI), Y9
	PASS(0, Y0)
	PASS(32, Y1)
	PASS(64, Y2)
	PASS(96, Y3)
	CMPQ         test_record(SI), $0
	JEQ          next
	VPBROADCASTQ test_record(SI), Y8
	TAKE(Y0, Y4)
	TAKE(Y1, Y5)
	TAKE(Y2, Y6)
	TAKE(Y3, Y7)

next:
	ADDQ    $test__size, SI
	DECQ    DX
	JNZ     test
	VMOVDQU Y4, Query_found(DI)(CX*8)
	VMOVDQU Y5, (Query_found+32)(DI)(CX*8)
	VMOVDQU Y6, (Query_found+64)(DI)(CX*8)
	VMOVDQU Y7, (Query_found+96)(DI)(CX*8)
	ADDQ    $16, CX
	CMPQ    CX, R9
	JLS     lanes
	VZEROUPPER
	RET

// ENQUEUE queues the lane's visit to the node at the Ref in AX, unless that is 0. R10 counts the
// visits so far, and end is its place in the ring.
#define ENQUEUE(end) \
	MOVL       AX, (Query_queue+visit_node)(DI)(end*8); \
	MOVL       BX, (Query_queue+visit_lane)(DI)(end*8); \
	PREFETCHT0 (R8)(AX*1); \
	CMPL       AX, $1; \
	SBBQ       $-1, R10

// HEAD takes the hash, but for its last multiplication, in AX.
#define HEAD(heads, shift, best) \
	IMULQ R14, AX; \
	SHRXQ shift, AX, AX; \
	MOVL  (heads)(AX*4), AX; \
	CMPQ  best, BEST; \
	SBBL  DX, DX; \
	ANDL  DX, AX

TEXT ·probeBMI(SB), NOSPLIT, $0-88
	START(q+0(FP), lanes_base+8(FP), lanes_len+16(FP))
	MOVQ Query_queued(DI), R10
	MOVQ last+40(FP), R9
	MOVQ heads+64(FP), R11
	MOVQ shift+72(FP), R12
	MOVQ best+80(FP), R13
	MOVQ $const_golden, R14
	MOVQ first+32(FP), R15
	TESTQ R15, R15
	JNZ  two
	MOVQ lastMask+56(FP), R15
	PCALIGN $32

one:
	LANE
	MOVQ (R9)(BX*8), AX
	ANDQ R15, AX
	HEAD(R11, R12, R13)
	ENQUEUE(R10)
	NEXT(one)
	JMP  done
	PCALIGN $32

two:
	LANE
	MOVQ  (R15)(BX*8), DX
	ANDQ  firstMask+48(FP), DX
	IMULQ R14, DX
	RORXQ $32, DX, DX
	MOVQ  (R9)(BX*8), AX
	ANDQ  lastMask+56(FP), AX
	ADDQ  DX, AX
	HEAD(R11, R12, R13)
	ENQUEUE(R10)
	NEXT(two)

done:
	MOVQ R10, Query_queued(DI)
	RET

// DEQUEUE takes visit CX: its lane into BX and its node's address into R9.
#define DEQUEUE \
	MOVL CX, AX; \
	ANDL $(const_queueSize-1), AX; \
	MOVL (Query_queue+visit_lane)(DI)(AX*8), BX; \
	MOVL (Query_queue+visit_node)(DI)(AX*8), R9; \
	ADDQ R8, R9

// RANGES adds to AX, which gathers the bits that differ, those of the ranges in the last key word, R14.
#define RANGES \
	ANDQ  Ranges_Fields(R11), R14; \
	MOVQ  const_nodeHigh(R9), DX; \
	SUBQ  R14, DX; \
	SUBQ  const_nodeLow(R9), R14; \
	ANDQ  R14, DX; \
	ANDNQ Ranges_Spare(R11), DX, DX; \
	ORQ   DX, AX

// ADVANCE takes a match, which is 0 in AX, and queues the next node if that may still be better.
#define ADVANCE(loop) \
	MOVQ    const_nodeRank(R9), R14; \
	NEGQ    AX; \
	SBBQ    AX, AX; \
	ORQ     R14, AX; \
	MOVQ    BEST, R15; \
	MOVQ    FOUND, DX; \
	CMPQ    AX, R15; \
	CMOVQCS AX, R15; \
	CMOVLCS const_nodeRecord(R9), DX; \
	MOVQ    R15, BEST; \
	MOVQ    DX, FOUND; \
	CMPQ    R14, R15; \
	SBBL    AX, AX; \
	ANDL    const_nodeNext(R9), AX; \
	MOVL    R10, DX; \
	ANDL    $(const_queueSize-1), DX; \
	ENQUEUE(DX); \
	INCQ    CX; \
	CMPQ    CX, R10; \
	JNE     loop

TEXT ·followChainsBMI(SB), NOSPLIT, $0-16
	MOVQ q+0(FP), DI
	MOVQ ranges+8(FP), R11
	MOVQ Query_Base(DI), R8
	MOVQ Query_queued(DI), R10
	XORL CX, CX
	KEYS(R12, R13, SI)
	CMPQ SI, $2
	JHI  many
	PCALIGN $32

few:
	DEQUEUE
	MOVQ (R12)(BX*8), AX
	ANDQ const_nodeWords(R9), AX
	XORQ (const_nodeWords+8)(R9), AX
	MOVQ (R13)(BX*8), R14
	MOVQ R14, DX
	ANDQ (const_nodeWords+16)(R9), DX
	XORQ (const_nodeWords+24)(R9), DX
	ORQ  DX, AX
	RANGES
	ADVANCE(few)
	RET

many:
	MOVQ Query_Keys(DI), R12
	LEAQ (R12)(SI*8), SI

visit:
	DEQUEUE
	XORL AX, AX
	MOVQ R12, R13
	LEAQ const_nodeWords(R9), R15

word:
	MOVQ (R13), R14
	MOVQ (R14)(BX*8), R14
	MOVQ R14, DX
	ANDQ (R15), DX
	XORQ 8(R15), DX
	ORQ  DX, AX
	ADDQ $16, R15
	ADDQ $8, R13
	CMPQ R13, SI
	JNE  word
	RANGES
	ADVANCE(visit)
	RET
