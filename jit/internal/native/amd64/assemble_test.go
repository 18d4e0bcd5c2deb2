package amd64_test

import (
	"math/bits"
	"math/rand/v2"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/native/amd64"
	"github.com/bmx-switch/bmx/jit/internal/native/lir"
)

const all = ^uint64(0)

// known is a value of a function, and what it must be.
type known struct {
	*lir.Value
	want uint64
}

// trial is a random function, with the same work done in Go beside it.
type trial struct {
	*rand.Rand
	*lir.Func
	values []known
	state  []uint64
	used   int
}

var arithmetic = [...]func(a, b uint64) uint64{
	lir.Add: func(a, b uint64) uint64 { return a + b },
	lir.Sub: func(a, b uint64) uint64 { return a - b },
	lir.And: func(a, b uint64) uint64 { return a & b },
	lir.Or:  func(a, b uint64) uint64 { return a | b },
	lir.Xor: func(a, b uint64) uint64 { return a ^ b },
	lir.Mul: func(a, b uint64) uint64 { return a * b },
	lir.Div: func(a, b uint64) uint64 { return a / b },
	lir.Mod: func(a, b uint64) uint64 { return a % b },
	lir.Shl: func(a, b uint64) uint64 { return a << b },
	lir.Shr: func(a, b uint64) uint64 { return a >> b },
	lir.Sar: func(a, b uint64) uint64 { return uint64(int64(a) >> b) },
}

// word favours the short numbers and their complements, which have encodings of their own.
func (r *trial) word() uint64 { return r.Uint64()>>r.IntN(65) ^ -r.Uint64N(2) }

func (r *trial) place() (lir.Address, *uint64) {
	r.used++
	return lir.Address{Base: r.State, Offset: 8 * int64(r.used)}, &r.state[r.used]
}

func (r *trial) constant(k uint64) known { return known{r.Const(k), k} }

func (r *trial) load() known {
	at, word := r.place()
	size := 1 << r.IntN(4)
	*word = r.word()
	return known{r.Load(at, size), *word & (all >> (64 - 8*size))}
}

// operand is often a load with no other use, which the assembler folds into its instruction.
func (r *trial) operand() known {
	switch r.IntN(4) {
	case 0:
		return r.constant(r.word())
	case 1:
		return r.load()
	}
	return r.values[r.IntN(len(r.values))]
}

func (r *trial) binary(op lir.Op, a, b known) known {
	return known{r.Binary(op, a.Value, b.Value, all), arithmetic[op](a.want, b.want)}
}

func (r *trial) choose(yes, no known) known {
	a, b, kind := r.operand(), r.operand(), r.IntN(4)
	c := lir.Condition{Relation: lir.Relation(2 * kind), A: a.Value, B: b.Value}
	holds := []bool{a.want < b.want, a.want == b.want, int64(a.want) < int64(b.want), a.want&b.want == 0}[kind]
	if r.IntN(2) == 0 {
		c, holds = c.Not(), !holds
	}
	return known{r.Choose(c, yes.Value, no.Value), map[bool]uint64{true: yes.want, false: no.want}[holds]}
}

func (r *trial) step() known {
	a, b := r.operand(), r.operand()
	switch r.IntN(8) {
	case 0:
		return r.choose(r.constant(1), r.constant(0))
	case 1:
		by, mask := r.IntN(64), r.word()
		return known{r.Field(a.Value, by, mask), bits.RotateLeft64(a.want, by) & mask}
	case 2:
		size := 1 << r.IntN(4)
		a = r.binary(lir.And, a, r.constant(all>>(64-8*size)))
		return known{r.Swap(a.Value, size), bits.ReverseBytes64(a.want) >> (64 - 8*size)}
	case 3:
		return r.choose(a, b)
	}
	op := lir.Op(r.IntN(len(arithmetic)))
	switch op {
	case lir.Div, lir.Mod:
		b = r.binary(lir.Or, b, r.constant(1))
	case lir.Shl, lir.Shr, lir.Sar:
		b = r.binary(lir.And, b, r.constant(63))
	}
	return r.binary(op, a, b)
}

// Every value is stored at the end, so the longer functions have more values than registers.
func TestRandomFunctionsAgreeWithGo(t *testing.T) {
	if !amd64.Supported {
		t.Skip("this processor cannot run the machine code")
	}
	const spills = 128
	memory := make([]uint64, 1<<16) // too large for a stack
	for seed := range uint64(3000) {
		r := &trial{Rand: rand.New(rand.NewPCG(seed, 1)), Func: lir.New(), state: memory[spills:]}
		r.values = []known{r.load()}
		for range r.IntN(40) {
			r.values = append(r.values, r.step())
		}
		var results []*uint64
		for _, v := range r.values {
			at, result := r.place()
			r.Store(at, 8, v.Value)
			results = append(results, result)
		}
		r.Do(lir.Value{Op: lir.Next, At: lir.Address{Base: r.State}})
		run(t, amd64.Assemble(r.Func, 0).Bytes, lane.Address(&r.state[0]))
		for n, v := range r.values {
			if *results[n] != v.want {
				t.Fatalf("seed %d: value %d is %#x, want %#x", seed, n, *results[n], v.want)
			}
		}
	}
}

func run(t *testing.T, code []byte, state uint64) {
	text, err := unix.Mmap(-1, 0, len(code), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Munmap(text) }()
	copy(text, code)
	if err := unix.Mprotect(text, unix.PROT_READ|unix.PROT_EXEC); err != nil {
		t.Skip("the kernel refuses executable memory:", err)
	}
	amd64.Call(lane.Address(&text[0]), state, 1)
}
