package lir

import (
	"math/bits"
	"slices"
)

const all = ^uint64(0)

// maxSummed is the most words that one chain of carries adds.
const maxSummed = 4

func lowBits(n int) uint64 { return 1<<uint(n) - 1 }

// New returns a function with no operations.
func New() *Func {
	f := new(Func)
	f.Lane = f.number(Value{Op: Lane, Ones: 63})
	f.Row, f.Data, f.State = f.number(Value{Op: Row, Ones: all}), f.number(Value{Op: Data, Ones: all}), f.number(Value{Op: State, Ones: all})
	return f
}

func (f *Func) number(v Value) *Value {
	v.ID = f.IDs
	f.IDs++
	return &v
}

// Do appends an operation as it is.
func (f *Func) Do(v Value) *Value {
	added := f.number(v)
	f.Values = append(f.Values, added)
	return added
}

// Const returns a constant.
func (f *Func) Const(k uint64) *Value { return f.number(Value{Op: Const, K: k, Ones: k}) }

// NewLabel returns a label that is yet to be placed.
func (f *Func) NewLabel() Label {
	f.Labels++
	return f.Labels
}

// Place puts a label before what is appended next.
func (f *Func) Place(l Label) { f.Do(Value{Op: Place, Label: l}) }

// Jump goes on at a label.
func (f *Func) Jump(to Label) { f.Do(Value{Op: Jump, Label: to}) }

// JumpIf goes on at a label if a condition holds.
func (f *Func) JumpIf(c Condition, to Label) {
	c = f.simplest(c)
	f.Do(Value{Op: JumpIf, Relation: c.Relation, Args: []*Value{c.A, c.B}, Label: to})
}

// Load reads 1, 2, 4 or 8 bytes, in the order of memory.
func (f *Func) Load(at Address, size int) *Value {
	return f.Do(Value{Op: Load, At: at, Size: size, Ones: lowBits(8 * size)})
}

// Store writes the low 1, 2, 4 or 8 bytes of v.
func (f *Func) Store(at Address, size int, v *Value) {
	for v.Op == And && v.Args[1].Op == Const && lowBits(8*size)&^v.Args[1].K == 0 {
		v = v.Args[0]
	}
	f.Do(Value{Op: Store, At: at, Size: size, Args: []*Value{v}})
}

// Update is Tally or OrTo.
func (f *Func) Update(op Op, at Address, v *Value) {
	f.Do(Value{Op: op, At: at, Size: 8, Args: []*Value{v}})
}

func swapped(k uint64, size int) uint64 { return bits.ReverseBytes64(k) >> (64 - 8*size) }

// Swap returns the low 1, 2, 4 or 8 bytes of v in the other order. Above 1 or 2 bytes, it keeps v's bits.
func (f *Func) Swap(v *Value, size int) *Value {
	switch {
	case size == 1:
		return v
	case v.Op == Const:
		return f.Const(swapped(v.K, size))
	case v.Op == Swap && v.Size == size && v.Args[0].Ones <= lowBits(8*size):
		return v.Args[0]
	}
	ones := swapped(v.Ones, size)
	if size == 2 {
		ones |= v.Ones &^ 0xffff
	}
	return f.Do(Value{Op: Swap, Size: size, Args: []*Value{v}, Ones: ones})
}

// Unary is Fold or LowestBit, of whose result only the bits in ones may be set.
func (f *Func) Unary(op Op, v *Value, ones uint64) *Value {
	return f.Do(Value{Op: op, Args: []*Value{v}, Ones: ones})
}

// Binary returns a op b, of which the caller knows that only the bits in ones may be set.
func (f *Func) Binary(op Op, a, b *Value, ones uint64) *Value {
	if a.Op == Const && (op == Add || op == And || op == Or || op == Xor || op == Mul || op == OnesAdd) {
		a, b = b, a
	}
	switch {
	case op == And && b.Op == Const && a.Ones&^b.K == 0, b.Is(0) && (op <= Sub || op == Or || op == Xor || op >= Shl && op != Pick):
		return a
	case op == Xor && b.Op == Const && a.Op == Xor && a.Args[1].Is(b.K):
		return a.Args[0]
	case op == OnesAdd && a.Op == OnesAdd && len(a.Args) < maxSummed:
		return f.Do(Value{Op: op, Args: append(slices.Clip(a.Args), b), Ones: ones})
	case op == And:
		ones &= a.Ones & b.Ones
	case op == Or || op == Xor:
		ones &= a.Ones | b.Ones
	}
	if ones == 0 || (op == And || op == Or) && a.Op == Const {
		return f.Const(ones)
	}
	return f.Do(Value{Op: op, Args: []*Value{a, b}, Ones: ones})
}

// Mask returns v&k.
func (f *Func) Mask(v *Value, k uint64) *Value { return f.Binary(And, v, f.Const(k), k) }

// Field returns rotate(v, by) & mask, by a plain shift where that saves the mask.
func (f *Func) Field(v *Value, by int, mask uint64) *Value {
	by &= 63
	switch wrapped := lowBits(by); {
	case v.Op == Const:
		return f.Const(bits.RotateLeft64(v.K, by) & mask)
	case by == 0:
	case mask&wrapped == 0:
		v = f.Binary(Shl, v, f.Const(uint64(by)), v.Ones<<by)
	case mask&^wrapped == 0:
		v = f.Binary(Shr, v, f.Const(uint64(64-by)), v.Ones>>(64-by))
	default:
		v = f.Binary(Rotate, v, f.Const(uint64(by)), bits.RotateLeft64(v.Ones, by))
	}
	return f.Mask(v, mask)
}

// simplest compares bytes for equality without swapping them first, and tests bits without a result.
func (f *Func) simplest(c Condition) Condition {
	a, b := c.A, c.B
	switch {
	case c.Relation&^1 != Equal:
	case a.Op == Swap && (b.Op == Const || b.Op == Swap && b.Size == a.Size) && (a.Args[0].Ones|b.Ones)&^lowBits(8*a.Size) == 0:
		c.A, c.B = a.Args[0], f.Swap(b, a.Size)
	case a.Op == And && b.Is(0):
		c = Condition{Disjoint | c.Relation&1, a.Args[0], a.Args[1]}
	}
	return c
}

// Choose returns yes where a condition holds, and no elsewhere.
func (f *Func) Choose(c Condition, yes, no *Value) *Value {
	if c.Relation == Equal && c.A.Op == Const && c.B.Is(c.A.K) {
		return yes
	}
	c = f.simplest(c)
	return f.Do(Value{Op: Choose, Relation: c.Relation, Args: []*Value{c.A, c.B, yes, no}, Ones: yes.Ones | no.Ones})
}

// IsZero is the condition that v is 0.
func (f *Func) IsZero(v *Value) Condition { return Condition{Equal, v, f.Const(0)} }
