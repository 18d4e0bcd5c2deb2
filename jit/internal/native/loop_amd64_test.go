package native

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
)

// known is a value of some steps, and what it must be in each lane.
type known struct {
	*Value
	want lane.Column
}

// trial is random steps, with the same work done in Go beside them.
type trial struct {
	*rand.Rand
	steps  Steps
	values []known
	keep   []*lane.Column
}

var arithmetic = [...]func(a, b uint64) uint64{
	Add: func(a, b uint64) uint64 { return a + b },
	Sub: func(a, b uint64) uint64 { return a - b },
	And: func(a, b uint64) uint64 { return a & b },
	Or:  func(a, b uint64) uint64 { return a | b },
	Xor: func(a, b uint64) uint64 { return a ^ b },
	Mul: func(a, b uint64) uint64 { return a * b },
	Div: func(a, b uint64) uint64 { return a / b },
	Mod: func(a, b uint64) uint64 { return a % b },
	Shl: func(a, b uint64) uint64 { return a << b },
	Shr: func(a, b uint64) uint64 { return a >> b },
	Sar: func(a, b uint64) uint64 { return uint64(int64(a) >> b) },
}

func byLane(v *Value, want func(i int) uint64) known {
	k := known{Value: v}
	for i := range k.want {
		k.want[i] = want(i)
	}
	return k
}

// word favours the short numbers and their complements, which have encodings of their own.
func (r *trial) word() uint64 { return r.Uint64()>>r.IntN(65) ^ -r.Uint64N(2) }

func (r *trial) column() *lane.Column {
	r.keep = append(r.keep, new(lane.Column))
	return r.keep[len(r.keep)-1]
}

func (r *trial) constant(k uint64) known {
	return byLane(r.steps.Const(k), func(int) uint64 { return k })
}

func (r *trial) load() known {
	c, size := r.column(), 1<<r.IntN(4)
	return byLane(r.steps.Load(r.steps.Column(c), size), func(i int) uint64 {
		c[i] = r.word()
		return c[i] & lowBits(8*size)
	})
}

func (r *trial) pick() known { return r.values[r.IntN(len(r.values))] }

func (r *trial) operand() known {
	if r.IntN(3) == 0 {
		return r.constant(r.word())
	}
	return r.pick()
}

func (r *trial) binary(op Op, a, b known) known {
	return byLane(r.steps.Binary(op, a.Value, b.Value, all), func(i int) uint64 { return arithmetic[op](a.want[i], b.want[i]) })
}

func (r *trial) condition() (Condition, lane.Mask) {
	a, b := r.pick(), r.operand()
	c := Condition{[]Relation{Below, Equal, LessSigned}[r.IntN(3)], a.Value, b.Value}
	var holds lane.Mask
	for i, x := range a.want {
		y := b.want[i]
		if c.Relation == Below && x < y || c.Relation == Equal && x == y || c.Relation == LessSigned && int64(x) < int64(y) {
			holds |= 1 << i
		}
	}
	if r.IntN(2) == 0 {
		return c.Not(), ^holds
	}
	return c, holds
}

func (r *trial) step() known {
	a, b := r.pick(), r.operand()
	switch r.IntN(8) {
	case 0:
		return r.load()
	case 1:
		by, mask := r.IntN(64), r.word()
		return byLane(r.steps.Place(a.Value, by, mask), func(i int) uint64 { return bits.RotateLeft64(a.want[i], by) & mask })
	case 2:
		size := 1 << r.IntN(4)
		a = r.binary(And, a, r.constant(lowBits(8*size)))
		return byLane(r.steps.Swap(a.Value, size), func(i int) uint64 { return bits.ReverseBytes64(a.want[i]) >> (64 - 8*size) })
	case 3:
		c, holds := r.condition()
		return byLane(r.steps.Choose(c, a.Value, b.Value), func(i int) uint64 { return [2]uint64{b.want[i], a.want[i]}[holds>>i&1] })
	}
	op := Op(r.IntN(len(arithmetic)))
	switch op {
	case Div, Mod:
		b = r.binary(Or, b, r.constant(1))
	case Shl, Shr, Sar:
		b = r.binary(And, b, r.constant(63))
	}
	return r.binary(op, a, b)
}

// Every value is stored at the end, so the longer runs of steps have more values than registers.
func TestLoopsAgreeWithGo(t *testing.T) {
	if !Available() {
		t.Skip("this processor cannot run the machine code")
	}
	for seed := range uint64(2000) {
		r := &trial{Rand: rand.New(rand.NewPCG(seed, 1))}
		r.values = []known{r.load(), byLane(r.steps.Lane(), func(i int) uint64 { return uint64(i) })}
		for range r.IntN(40) {
			r.values = append(r.values, r.step())
		}
		var results []*lane.Column
		for _, v := range r.values {
			results = append(results, r.column())
			if seed%3 == 0 && r.IntN(2) == 0 {
				r.steps.Ahead(v.Value)
			}
			r.steps.Store(r.steps.Column(results[len(results)-1]), 8, v.Value)
		}
		c, holds := r.condition()
		r.steps.Test(c)

		text := NewText()
		text.far = seed%2 == 1
		entry := text.Loop(&r.steps)
		if err := text.Seal(); err != nil {
			t.Fatal(err)
		}
		for _, lanes := range []lane.Mask{all, lowBits(1 + r.IntN(63)), r.Uint64() | 2} {
			where := fmt.Sprintf("seed %d, lanes %#x", seed, lanes)
			for _, c := range results {
				clear(c[:])
			}
			if got := text.Run(entry, lanes); got != holds&lanes {
				t.Fatalf("%s: %#x passed the test, want %#x", where, got, holds&lanes)
			}
			for n, v := range r.values {
				for i, got := range results[n] {
					if want := v.want[i] * (lanes >> i & 1); got != want {
						t.Fatalf("%s: value %d is %#x in lane %d, want %#x", where, n, got, i, want)
					}
				}
			}
		}
	}
}

// Each packet's index depends on a cell that the packet before it wrote, or on a word that it has
// just written itself. Neither can be computed ahead.
func TestAheadLeavesWhatTheLoopWrites(t *testing.T) {
	if !Available() {
		t.Skip("this processor cannot run the machine code")
	}
	for _, shared := range []bool{true, false} {
		text, s, results := NewText(), &Steps{Ordered: true}, new(lane.Column)
		at := Address{Offset: lane.Address(text.word()), Shared: shared}
		if !shared {
			s.Store(at, 8, s.Binary(Mul, s.Lane(), s.Const(minAhead), all))
		}
		v := s.Load(at, 8)
		for range minAhead {
			v = s.Binary(Add, v, s.Const(1), all)
		}
		s.Ahead(v)
		s.Store(at, 8, v)
		s.Store(s.Column(results), 8, v)

		text.columns = append(text.columns, results) // which keeps it off the stack
		entry := text.Loop(s)
		if err := text.Seal(); err != nil {
			t.Fatal(err)
		}
		text.Run(entry, all)
		for i, got := range results {
			if want := uint64(minAhead * (i + 1)); got != want {
				t.Fatalf("shared %v: lane %d has %d, want %d", shared, i, got, want)
			}
		}
	}
}
