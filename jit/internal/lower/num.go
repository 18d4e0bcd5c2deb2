package lower

import (
	"math/big"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// maxShift is how far the range of x<<y is followed for a y that is not constant. It matters only
// where the result is used with no mask, which p4c never writes.
const maxShift = 1 << 16

// Num is an unbounded integer, as in bmv2, with a bound on the bits that it can need. Only when it
// is used does it become words, and then only as many as the use demands.
type Num struct {
	op      program.Op // FieldOf stands for any number whose words are known
	Width   int        // it fits this many bits
	signed  bool       // in two's complement
	a, b, c *Num
	Int     *big.Int   // for a constant
	words   []*ir.Expr // the last is sign-extended
}

func wordsFor(width int) int { return max(1, (width+63)/64) }

// Big returns a constant.
func Big(k *big.Int) *Num {
	if k.Sign() < 0 {
		return &Num{op: program.Const, Int: k, Width: new(big.Int).Not(k).BitLen() + 1, signed: true}
	}
	return &Num{op: program.Const, Int: k, Width: k.BitLen()}
}

// Const returns a constant.
func Const(k uint64) *Num { return Big(new(big.Int).SetUint64(k)) }

func power(n int) *big.Int { return new(big.Int).Lsh(big.NewInt(1), uint(n)) }

func allOnes(n int) *big.Int { return new(big.Int).Sub(power(n), big.NewInt(1)) }

func known(width int, words ...*ir.Expr) *Num {
	return &Num{op: program.FieldOf, Width: width, words: words}
}

// Vars returns the unsigned number that some variables hold.
func Vars(width int, vars ...*ir.Var) *Num {
	n := known(width)
	for i, v := range vars {
		n.words = append(n.words, ir.Low(ir.NewRead(v), min(64, width-64*i)))
	}
	return n
}

// Length returns the length of the packet.
func Length() *Num { return known(16, ir.NewLen()) }

// Now returns the time in microseconds.
func Now() *Num { return known(63, &ir.Expr{Op: ir.Now, Ones: ir.LowBits(63)}) }

// signedWidth returns the bits that n needs in two's complement.
func (n *Num) signedWidth() int {
	if n.signed {
		return n.Width
	}
	return n.Width + 1
}

// span returns a range that holds both numbers.
func span(a, b *Num) (width int, signed bool) {
	if a.signed || b.signed {
		return max(a.signedWidth(), b.signedWidth()), true
	}
	return max(a.Width, b.Width), false
}

// small returns a constant shift or width, cut off where more makes no difference.
func (n *Num) small() int {
	if n.Int.Sign() < 0 {
		return 0
	}
	if n.Width > 24 {
		return 1 << 24
	}
	return int(n.Int.Int64())
}

// Binary returns a op b, for the operators on two numbers.
func Binary(op program.Op, a, b *Num) *Num {
	n := &Num{op: op, a: a, b: b}
	n.Width, n.signed = span(a, b)
	switch op {
	case program.Add:
		n.Width++
	case program.Sub:
		n.Width, n.signed = n.Width+1, true
	case program.Mul:
		n.Width = a.Width + b.Width
	case program.Div, program.Mod:
		if n.signed {
			// bmv2 aborts on a negative operand. Taking it as 0 gives 0.
			return Binary(op, notNegative(a), notNegative(b))
		}
		n.Width = a.Width
		if op == program.Mod {
			n.Width = min(a.Width, b.Width)
		}
	case program.Shl:
		n.Width, n.signed = a.Width+min(maxShift, 1<<min(b.Width, 20)-1), a.signed
		if b.Int != nil {
			n.Width = a.Width + b.small()
		}
	case program.Shr:
		n.Width, n.signed = a.Width, a.signed
		if b.Int != nil {
			n.Width = max(1, a.Width-b.small())
		}
	case program.BitAnd:
		for _, side := range []*Num{a, b} {
			if !side.signed && (n.signed || side.Width < n.Width) {
				n.Width, n.signed = side.Width, false
			}
		}
	case program.Eq, program.Lt:
		n.Width, n.signed = 1, false
	case program.Ne:
		return Not(Binary(program.Eq, a, b))
	case program.Gt:
		return Binary(program.Lt, b, a)
	case program.Le:
		return Not(Binary(program.Lt, b, a))
	case program.Ge:
		return Not(Binary(program.Lt, a, b))
	case program.And:
		return Binary(program.BitAnd, Truth(a), Truth(b))
	case program.Or:
		return Binary(program.BitOr, Truth(a), Truth(b))
	}
	n.Width = min(n.Width, 1<<28)
	return n
}

// notNegative returns n, or 0 if that is greater.
func notNegative(n *Num) *Num {
	if !n.signed {
		return n
	}
	return &Num{op: program.USatCast, a: n, Width: n.Width - 1}
}

// Truth returns 1 if n is not 0.
func Truth(n *Num) *Num {
	if n.Width <= 1 && !n.signed {
		return n
	}
	return Not(Not(n))
}

// Not returns 1 if n is 0.
func Not(n *Num) *Num { return Binary(program.Eq, n, Const(0)) }

// Choose returns yes where cond is not 0, and no elsewhere.
func Choose(cond, yes, no *Num) *Num {
	n := &Num{op: program.Choose, a: Truth(cond), b: yes, c: no}
	n.Width, n.signed = span(yes, no)
	return n
}

// Low returns the lowest bits of n, as an unsigned number.
func Low(n *Num, width int) *Num {
	if !n.signed && n.Width <= width {
		return n
	}
	return Binary(program.BitAnd, n, Big(allOnes(width)))
}

// wrap returns the lowest bits of n, as a signed number.
func wrap(n *Num, width int) *Num {
	if n.signedWidth() <= width {
		return n
	}
	return &Num{op: program.TwoCompMod, a: n, Width: max(width, 1), signed: true}
}

// saturate returns the number of that width that is nearest to n.
func saturate(n *Num, width int, signed bool) *Num {
	switch {
	case signed && n.signedWidth() > width:
		return &Num{op: program.SatCast, a: n, Width: max(width, 1), signed: true}
	case !signed && (n.signed || n.Width > width):
		return &Num{op: program.USatCast, a: n, Width: min(width, n.Width)}
	}
	return n
}

// Slice returns width bits of n, from bit low up.
func Slice(n *Num, low, width int) *Num {
	return Low(Binary(program.Shr, n, Const(uint64(low))), width)
}
