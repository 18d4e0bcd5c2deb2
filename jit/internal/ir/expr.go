// Package ir is the compiler's middle: a graph of blocks whose instructions work on 64-bit words
// and on headers in place. Wide and signed P4 values have become words before they get here.
package ir

import "github.com/bmx-switch/bmx/internal/program"

// Var is a word that each packet has. A Var of one bit is kept as a mask, any other as a column.
type Var struct {
	ID    int
	Name  string
	Width int
	Temp  bool // it is set once, just before it is used
	Stays bool // it is computed where it is set, which keeps few values in registers
	Input bool // the caller fills it before a stage runs
}

// IsFlag reports whether v is kept as a mask.
func (v *Var) IsFlag() bool { return v.Width == 1 && !v.Input }

// Bits is a run of bits in a header. It lies within eight bytes.
type Bits struct {
	Header      *program.Header
	Off, Width  int
	AfterVarbit bool // Off does not count the varbit field, which comes before it
	IfValid     bool // reads as 0 while the header is invalid
}

// Overlaps reports whether two runs, both before any varbit, share a bit.
func (at Bits) Overlaps(other Bits) bool {
	return at.Header == other.Header && at.Off < other.Off+other.Width && other.Off < at.Off+at.Width
}

// Op says what an Expr computes.
type Op uint8

// The operations. Comparisons give 0 or 1, and none can fail: x/0 and x%0 are 0.
const (
	Const     Op = iota // K
	Read                // Var
	Load                // At
	Peek                // At.Width bits, At.Off bits after byte A of the packet; 0 past its end
	Param               // word K of the table record that Var points to
	Valid               // At.Header
	VarbitLen           // bytes in At.Header's varbit field
	Len                 // bytes in the packet
	Now                 // microseconds

	Add
	Sub
	Mul
	Div
	Mod
	And
	Or
	Xor
	Shl
	Shr
	Sar
	Min
	Eq
	Lt
	LtSigned
	Mux // B if A, else C

	// These search the structures that the pass "specialize" makes.
	Fetch     // At.Width bits of memory, at address K + A*At.Off
	Pick      // the bits of A under the mask K, side by side
	LowestBit // the position of A's lowest 1, or 64

	// These build ones'-complement sums, in the byte order of memory.
	Span       // the sum of three words of a header, from byte At.Off/8, under Masks
	PayloadSum // the sum of the packet's bytes from A up to B
	OnesAdd    // A+B with the carry brought round
	Swap       // the sum A, with its bytes taken in the other order
	Fold       // the checksum that the sum A gives
)

// Expr is a pure computation. It never changes once made; the constructors fold what they can.
type Expr struct {
	Op      Op
	A, B, C *Expr
	K       uint64
	Ones    uint64 // the bits that may be set
	Var     *Var
	At      Bits
	Masks   [3]uint64
	Table   *program.Table // whose record a Param reads
}

// LowBits returns a mask of the n lowest bits.
func LowBits(n int) uint64 { return 1<<uint(n) - 1 }

// NewConst returns the constant k.
func NewConst(k uint64) *Expr { return &Expr{Op: Const, K: k, Ones: k} }

// NewRead returns the value of v.
func NewRead(v *Var) *Expr { return &Expr{Op: Read, Var: v, Ones: LowBits(v.Width)} }

// NewLoad returns the value of some bits of a header.
func NewLoad(at Bits) *Expr {
	if at.Width == 0 {
		return NewConst(0)
	}
	return &Expr{Op: Load, At: at, Ones: LowBits(at.Width)}
}

// NewValid returns whether h is valid.
func NewValid(h *program.Header) *Expr { return &Expr{Op: Valid, At: Bits{Header: h}, Ones: 1} }

// NewVarbitLen returns the bytes in h's varbit field.
func NewVarbitLen(h *program.Header) *Expr {
	if h.Type.Varbit == nil {
		return NewConst(0)
	}
	return &Expr{Op: VarbitLen, At: Bits{Header: h}, Ones: LowBits(24)}
}

// NewLen returns the packet's length.
func NewLen() *Expr { return &Expr{Op: Len, Ones: LowBits(16)} }

// NewFetch returns element index of the array at an address, whose elements have 1, 2, 4 or 8 bytes.
func NewFetch(address uint64, size int, index *Expr) *Expr {
	return &Expr{Op: Fetch, A: index, K: address, At: Bits{Off: size, Width: 8 * size}, Ones: LowBits(8 * size)}
}

// IsNot reports whether e is the opposite of e.A.
func (e *Expr) IsNot() bool { return e.Op == Xor && e.B.Is(1) && e.A.IsBool() }

// Is reports whether e is the constant k.
func (e *Expr) Is(k uint64) bool { return e.Op == Const && e.K == k }

// IsBool reports whether e is always 0 or 1.
func (e *Expr) IsBool() bool { return e.Ones <= 1 }

// Equal reports whether two expressions are the same computation.
func Equal(a, b *Expr) bool {
	if a == b || a == nil || b == nil {
		return a == b
	}
	return a.Op == b.Op && a.K == b.K && a.Var == b.Var && a.At == b.At && a.Masks == b.Masks && a.Table == b.Table &&
		Equal(a.A, b.A) && Equal(a.B, b.B) && Equal(a.C, b.C)
}

// Walk calls visit for e and all below it.
func (e *Expr) Walk(visit func(*Expr)) {
	if e == nil {
		return
	}
	visit(e)
	e.A.Walk(visit)
	e.B.Walk(visit)
	e.C.Walk(visit)
}

// Rewrite rebuilds e from the leaves up, replacing each node by what change gives for it.
func (e *Expr) Rewrite(change func(*Expr) *Expr) *Expr {
	if e == nil {
		return nil
	}
	return change(e.With(e.A.Rewrite(change), e.B.Rewrite(change), e.C.Rewrite(change)))
}

// With returns e with other operands.
func (e *Expr) With(a, b, c *Expr) *Expr {
	switch {
	case a == e.A && b == e.B && c == e.C:
		return e
	case e.Op == Mux:
		return NewMux(a, b, c)
	case e.Op >= Add && e.Op <= LtSigned:
		return Binary(e.Op, a, b)
	}
	changed := *e
	changed.A, changed.B = a, b
	return &changed
}
