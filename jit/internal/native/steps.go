// Package native turns straight runs of word operations into x86-64 machine code: loops that do them
// all for a packet while its values stay in registers, and the code between loops. It knows nothing of P4.
//
// The closures in emit are the portable twin: they do the same work one operation at a time.
package native

import (
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
)

// Op is an operation on two words.
type Op uint8

// The operations. A shift's count is below 64, and a divisor is not 0.
const (
	Add Op = iota
	Sub
	And
	Or
	Xor
	Mul
	Div
	Mod
	Shl
	Shr
	Sar
	Rotate  // left, by a constant
	OnesAdd // with the carry brought round

	constant
	laneNumber
	load
	store
	andNot
	swap
	fold
	xorTable
	choose
	test
	jump
)

// Relation compares two words. The values are x86's condition codes.
type Relation uint8

// The relations. Flipping the lowest bit negates one.
const (
	Below      Relation = 0x2
	Equal      Relation = 0x4
	NotEqual   Relation = 0x5
	LessSigned Relation = 0xc
)

// Condition is a relation between two values.
type Condition struct {
	Relation Relation
	A, B     *Value
}

// Not returns the opposite condition.
func (c Condition) Not() Condition { return Condition{c.Relation ^ 1, c.A, c.B} }

// Address is Base + Index*Scale + Offset. Base and Index may be nil. Whoever names memory keeps it
// alive for as long as the code may run.
type Address struct {
	Base, Index *Value
	Scale       int
	Offset      uint64
	Shared      bool // other lanes may write there
}

// Value is a word that steps compute.
type Value struct {
	Ones uint64 // the bits that may be set

	op       Op
	args     []*Value
	k        uint64
	at       Address
	size     int
	relation Relation
	to       *Label

	uses int
	in   register // or none
	slot uint64   // the address at which it has been spilled, or 0
}

// Steps is operations in order: those for one packet of a Loop, or those to do Once.
type Steps struct {
	Ordered bool // a loop must take its lanes in rising order

	values []*Value
	ahead  []*Value
	lane   *Value
	test   *Value
}

func (s *Steps) add(v Value) *Value {
	for _, part := range []*Value{v.at.Base, v.at.Index} {
		if part != nil {
			v.args = append(v.args, part)
		}
	}
	v.in = none
	s.values = append(s.values, &v)
	return &v
}

// maxSummed is the most words that one chain of carries adds.
const maxSummed = 4

const all = ^uint64(0)

func lowBits(n int) uint64 { return 1<<uint(n) - 1 }

// Const returns a constant.
func (s *Steps) Const(k uint64) *Value { return &Value{Ones: k, op: constant, k: k, in: none} }

// Is reports whether v is the constant k.
func (v *Value) Is(k uint64) bool { return v.op == constant && v.k == k }

// Lane returns the packet's lane.
func (s *Steps) Lane() *Value {
	if s.lane == nil {
		s.lane = &Value{Ones: lane.Last, op: laneNumber, in: laneRegister}
	}
	return s.lane
}

// Column returns the address of the packet's word in a column.
func (s *Steps) Column(c *lane.Column) Address {
	return Address{Index: s.Lane(), Scale: 8, Offset: lane.Address(c)}
}

// Get reads a word of Go's.
func (s *Steps) Get(p *uint64) *Value { return s.Load(Address{Offset: lane.Address(p)}, 8) }

// Set writes a word of Go's.
func (s *Steps) Set(p *uint64, v *Value) { s.Store(Address{Offset: lane.Address(p)}, 8, v) }

// Include sets the bits of v in a word of Go's.
func (s *Steps) Include(p *uint64, v *Value) { s.Set(p, s.Binary(Or, s.Get(p), v, all)) }

// Exclude clears the bits of v in a word of Go's.
func (s *Steps) Exclude(p *uint64, v *Value) { s.Set(p, s.Without(s.Get(p), v)) }

// Without returns a&^b.
func (s *Steps) Without(a, b *Value) *Value { return s.Binary(andNot, a, b, a.Ones) }

// Load reads 1, 2, 4 or 8 bytes, in the order of memory.
func (s *Steps) Load(at Address, size int) *Value {
	return s.add(Value{Ones: lowBits(8 * size), op: load, at: at, size: size})
}

// Store writes the low 1, 2, 4 or 8 bytes of v.
func (s *Steps) Store(at Address, size int, v *Value) {
	s.add(Value{op: store, at: at, size: size, args: []*Value{v}})
}

func swapped(k uint64, size int) uint64 { return bits.ReverseBytes64(k) >> (64 - 8*size) }

// Swap returns the low 1, 2, 4 or 8 bytes of v in the other order. Above 1 or 2 bytes, it keeps v's bits.
func (s *Steps) Swap(v *Value, size int) *Value {
	switch {
	case size == 1:
		return v
	case v.op == constant:
		return s.Const(swapped(v.k, size))
	case v.op == swap && v.size == size && v.args[0].Ones <= lowBits(8*size):
		return v.args[0]
	}
	ones := swapped(v.Ones, size)
	if size == 2 {
		ones |= v.Ones &^ 0xffff
	}
	return s.add(Value{Ones: ones, op: swap, size: size, args: []*Value{v}})
}

// Fold returns the checksum that a ones'-complement sum gives, in the same byte order.
func (s *Steps) Fold(sum *Value) *Value {
	return s.add(Value{Ones: 0xffff, op: fold, args: []*Value{sum}})
}

// XorTable returns the low half of v, XOR the four bytes at an address.
func (s *Steps) XorTable(v *Value, at Address) *Value {
	return s.add(Value{Ones: lowBits(32), op: xorTable, at: at, args: []*Value{v}})
}

// Binary returns a op b, of which the caller knows that only the bits in ones may be set.
func (s *Steps) Binary(op Op, a, b *Value, ones uint64) *Value {
	if a.op == constant && (op == Add || op == And || op == Or || op == Xor || op == Mul || op == OnesAdd) {
		a, b = b, a
	}
	switch {
	case op == And && b.op == constant && a.Ones&^b.k == 0, b.Is(0) && op != And && op != Mul:
		return a
	case op == OnesAdd && a.op == OnesAdd && len(a.args) < maxSummed:
		return s.add(Value{Ones: ones, op: op, args: append(slices.Clip(a.args), b)})
	case op == And:
		ones &= a.Ones & b.Ones
	case op == Or || op == Xor:
		ones &= a.Ones | b.Ones
	}
	if ones == 0 || op == And && a.op == constant {
		return s.Const(ones)
	}
	return s.add(Value{Ones: ones, op: op, args: []*Value{a, b}})
}

// Mask returns v&k.
func (s *Steps) Mask(v *Value, k uint64) *Value { return s.Binary(And, v, s.Const(k), k) }

// Place returns rotate(v, by) & mask, by a plain shift where that saves the mask.
func (s *Steps) Place(v *Value, by int, mask uint64) *Value {
	by &= 63
	switch wrapped := lowBits(by); {
	case v.op == constant:
		return s.Const(bits.RotateLeft64(v.k, by) & mask)
	case by == 0:
	case mask&wrapped == 0:
		v = s.Binary(Shl, v, s.Const(uint64(by)), v.Ones<<by)
	case mask&^wrapped == 0:
		v = s.Binary(Shr, v, s.Const(uint64(64-by)), v.Ones>>(64-by))
	default:
		v = s.Binary(Rotate, v, s.Const(uint64(by)), bits.RotateLeft64(v.Ones, by))
	}
	return s.Mask(v, mask)
}

// simplest compares bytes for equality without swapping them first.
func (s *Steps) simplest(c Condition) Condition {
	if a, b := c.A, c.B; c.Relation&^1 == Equal && a.op == swap && (b.op == constant || b.op == swap && b.size == a.size) &&
		(a.args[0].Ones|b.Ones)&^lowBits(8*a.size) == 0 {
		c.A, c.B = a.args[0], s.Swap(b, a.size)
	}
	return c
}

// Choose returns yes where a condition holds, and no elsewhere.
func (s *Steps) Choose(c Condition, yes, no *Value) *Value {
	c = s.simplest(c)
	return s.add(Value{Ones: yes.Ones | no.Ones, op: choose, relation: c.Relation, args: []*Value{c.A, c.B, yes, no}})
}

// Test makes a loop return the packets for which a condition holds. A loop has at most one.
func (s *Steps) Test(c Condition) {
	c = s.simplest(c)
	s.test = s.add(Value{op: test, relation: c.Relation, args: []*Value{c.A, c.B}})
}

// JumpIf leaves steps that are done Once, if a condition holds.
func (s *Steps) JumpIf(c Condition, to *Label) {
	to.Used = true
	s.add(Value{op: jump, relation: c.Relation, args: []*Value{c.A, c.B}, to: to})
}

// Expect jumps unless a word of Go's is k.
func (s *Steps) Expect(p *uint64, k uint64, otherwise *Label) {
	s.JumpIf(Condition{NotEqual, s.Get(p), s.Const(k)}, otherwise)
}

// IsZero is the condition that v is 0.
func (s *Steps) IsZero(v *Value) Condition { return Condition{Equal, v, s.Const(0)} }
