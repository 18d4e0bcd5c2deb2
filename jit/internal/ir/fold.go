package ir

import "math/bits"

// Binary returns a op b, in its simplest form. A constant operand of a commutative op ends up as B.
func Binary(op Op, a, b *Expr) *Expr {
	if a.Op == Const && b.Op == Const {
		return NewConst(evaluate(op, a.K, b.K))
	}
	if a.Op == Const && (op == Add || op == Mul || op == And || op == Or || op == Xor || op == Eq || op == Min) {
		a, b = b, a
	}
	if b.Op == Const {
		if e := withConst(op, a, b.K); e != nil {
			return e
		}
	}
	if op == LtSigned && (a.Ones|b.Ones)>>63 == 0 {
		return Binary(Lt, a, b)
	}
	if op == Lt && a.Op == Const && a.K >= b.Ones {
		return NewConst(0)
	}
	if op == Sar && a.Ones>>63 == 0 {
		return Binary(Shr, a, b)
	}
	e := &Expr{Op: op, A: a, B: b, Ones: ones(op, a, b)}
	if e.Ones == 0 {
		return NewConst(0)
	}
	return e
}

// BinaryK returns a op k.
func BinaryK(op Op, a *Expr, k uint64) *Expr { return Binary(op, a, NewConst(k)) }

// Not negates a value that is 0 or 1.
func Not(e *Expr) *Expr { return BinaryK(Xor, e, 1) }

// NonZero returns whether e is not 0.
func NonZero(e *Expr) *Expr { return Not(BinaryK(Eq, e, 0)) }

// Low returns the n lowest bits of e.
func Low(e *Expr, n int) *Expr { return BinaryK(And, e, LowBits(n)) }

// Slice returns width bits of e, from bit low up.
func Slice(e *Expr, low, width int) *Expr { return Low(BinaryK(Shr, e, uint64(low)), width) }

// SignExtend takes the n lowest bits of e as a signed number.
func SignExtend(e *Expr, n int) *Expr {
	return BinaryK(Sar, BinaryK(Shl, e, uint64(64-n)), uint64(64-n))
}

// NewMux returns yes where cond, which is 0 or 1, holds, and no elsewhere.
func NewMux(cond, yes, no *Expr) *Expr {
	switch {
	case cond.Is(1) || Equal(yes, no):
		return yes
	case cond.Is(0):
		return no
	case yes.Is(1) && no.Is(0):
		return cond
	case yes.Is(0) && no.Is(1):
		return Not(cond)
	case cond.Op == Xor && cond.B.Is(1):
		return NewMux(cond.A, no, yes)
	case cond.Op == Lt && Equal(cond.A, yes) && Equal(cond.B, no):
		return Binary(Min, yes, no)
	}
	return &Expr{Op: Mux, A: cond, B: yes, C: no, Ones: yes.Ones | no.Ones}
}

func withConst(op Op, a *Expr, k uint64) *Expr {
	nested := a.Op == op && a.B.Op == Const
	switch {
	case k == 0 && (op == Add || op == Sub || op == Or || op == Xor || op == Shl || op == Shr || op == Sar):
		return a
	case k == 0 && (op == Div || op == Mod || op == Mul || op == Lt):
		return NewConst(0)
	case nested && (op == Add || op == And || op == Or || op == Xor):
		return BinaryK(op, a.A, evaluate(op, a.B.K, k))
	case nested && (op == Shl || op == Shr):
		return BinaryK(op, a.A, min(a.B.K, 64)+min(k, 64))
	}
	power := k&(k-1) == 0
	switch {
	case op == Sub:
		return BinaryK(Add, a, -k)
	case op == Mul && power:
		return BinaryK(Shl, a, uint64(bits.TrailingZeros64(k)))
	case op == Div && power:
		return BinaryK(Shr, a, uint64(bits.TrailingZeros64(k)))
	case op == Mod && power:
		return BinaryK(And, a, k-1)
	case op == And:
		return masked(a, k)
	case op == Shr && a.Op == Load:
		at := a.At
		at.Width -= int(min(k, uint64(at.Width)))
		return NewLoad(at)
	case op == Min && k >= a.Ones:
		return a
	case op == Lt && k > a.Ones:
		return NewConst(1)
	case op == Lt && a.Op == Add && a.B.Op == Const && a.B.K >= k && a.Ones>>63 == 0, op == Eq && k&^a.Ones != 0:
		return NewConst(0)
	case op == Eq && a.Op == Mux && a.B.Op == Const && a.C.Op == Const:
		return NewMux(a.A, BinaryK(Eq, a.B, k), BinaryK(Eq, a.C, k))
	case op == Eq && a.IsBool():
		return BinaryK(Xor, a, k^1)
	}
	return nil
}

func masked(a *Expr, k uint64) *Expr {
	if a.Ones&^k == 0 {
		return a
	}
	if a.Op == Or && a.B.Ones&k == 0 {
		return BinaryK(And, a.A, k)
	}
	if a.Op == Or && a.A.Ones&k == 0 {
		return BinaryK(And, a.B, k)
	}
	n := bits.Len64(k)
	if a.Op == Load && k == LowBits(n) {
		at := a.At
		at.Off, at.Width = at.Off+at.Width-n, n
		return NewLoad(at)
	}
	if lean := Demand(a, n); lean != a {
		return BinaryK(And, lean, k)
	}
	return nil
}

// Demand returns an expression that agrees with e in its n lowest bits, without the masks and sign
// extensions that shape only the bits above.
func Demand(e *Expr, n int) *Expr {
	switch {
	case e.Op == And && e.B.Op == Const && LowBits(n)&^e.B.K == 0:
		return Demand(e.A, n)
	case e.Op == Sar && e.A.Op == Shl && e.B.Op == Const && e.A.B.Is(e.B.K) && e.B.K <= uint64(64-n):
		return Demand(e.A.A, n)
	}
	return e
}

func ones(op Op, a, b *Expr) uint64 {
	la, lb := bits.Len64(a.Ones), bits.Len64(b.Ones)
	switch op {
	case Add:
		return LowBits(max(la, lb) + 1)
	case Mul:
		return LowBits(la + lb)
	case Div:
		return LowBits(la)
	case Mod, Min:
		return LowBits(min(la, lb))
	case And:
		return a.Ones & b.Ones
	case Or, Xor:
		return a.Ones | b.Ones
	case Shl, Shr:
		if b.Op == Const {
			return evaluate(op, a.Ones, b.K)
		}
		if op == Shr || la == 0 {
			return LowBits(la)
		}
	case Eq, Lt, LtSigned:
		return 1
	}
	return LowBits(64)
}

func evaluate(op Op, a, b uint64) uint64 {
	truth := false
	switch op {
	case Add:
		return a + b
	case Sub:
		return a - b
	case Mul:
		return a * b
	case Div:
		return a / max(b, 1) * min(b, 1)
	case Mod:
		return a % max(b, 1)
	case And:
		return a & b
	case Or:
		return a | b
	case Xor:
		return a ^ b
	case Shl:
		return a << b
	case Shr:
		return a >> b
	case Sar:
		return uint64(int64(a) >> b)
	case Min:
		return min(a, b)
	case Eq:
		truth = a == b
	case Lt:
		truth = a < b
	case LtSigned:
		truth = int64(a) < int64(b)
	}
	if truth {
		return 1
	}
	return 0
}
