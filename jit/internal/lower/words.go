package lower

import (
	"math/big"
	"math/bits"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// maxWords bounds the numbers that are computed in full.
const maxWords = 1 << 13

var wordOps = map[program.Op]ir.Op{
	program.Add: ir.Add, program.Sub: ir.Sub, program.Mul: ir.Mul, program.Div: ir.Div, program.Mod: ir.Mod,
	program.BitAnd: ir.And, program.BitOr: ir.Or, program.BitXor: ir.Xor, program.Shl: ir.Shl, program.Shr: ir.Sar,
}

// word returns the lowest word of n.
func (l *Lowerer) word(n *Num) *ir.Expr { return l.Words(n, 1)[0] }

// truth returns whether n is not 0.
func (l *Lowerer) truth(n *Num) *ir.Expr { return l.word(Truth(n)) }

// index returns n as a word, with all that does not fit one made very large.
func (l *Lowerer) index(n *Num) *ir.Expr {
	if n.Width > 64 {
		n = l.Let(n)
		return l.word(Choose(Binary(program.Eq, Low(n, 64), n), Low(n, 64), Const(1<<63)))
	}
	return l.word(n)
}

// Words returns the lowest words of n in two's complement. They read fields when they are
// evaluated, so the caller uses them before it changes any.
func (l *Lowerer) Words(n *Num, count int) []*ir.Expr {
	if count > maxWords {
		l.Failf("a value needs more than %d bits; mask it", maxWords*64)
	}
	l.spend(count)
	words := l.compute(n, min(count, wordsFor(n.Width)))
	if len(words) == count {
		return words
	}
	above := ir.NewConst(0)
	if top := &words[len(words)-1]; n.signed {
		*top = l.share(*top)
		above = l.share(ir.BinaryK(ir.Sar, *top, 63))
	}
	for len(words) < count {
		words = append(words, above)
	}
	return words
}

// share makes e cheap to use more than once.
func (l *Lowerer) share(e *ir.Expr) *ir.Expr {
	if e.A == nil {
		return e
	}
	return l.snapshot(e)
}

// snapshot returns the value that e has now.
func (l *Lowerer) snapshot(e *ir.Expr) *ir.Expr {
	if e.Op == ir.Const {
		return e
	}
	v := l.Unit.NewTemp(max(1, bits.Len64(e.Ones)))
	l.assign(v, e)
	return ir.NewRead(v)
}

// Let computes n now, once.
func (l *Lowerer) Let(n *Num) *Num { return l.pin(n, l.snapshot) }

func (l *Lowerer) pin(n *Num, keep func(*ir.Expr) *ir.Expr) *Num {
	if n.Int != nil {
		return n
	}
	pinned := known(n.Width, l.Words(n, wordsFor(n.Width))...)
	for i, word := range pinned.words {
		pinned.words[i] = keep(word)
	}
	pinned.signed = n.signed
	return pinned
}

// compute is Words for a count that n's width needs.
func (l *Lowerer) compute(n *Num, count int) []*ir.Expr {
	words := make([]*ir.Expr, count)
	switch n.op {
	case program.Const:
		for i, k := range bigWords(n.Int, count) {
			words[i] = ir.NewConst(k)
		}
	case program.FieldOf:
		copy(words, n.words)
	case program.BitAnd, program.BitOr, program.BitXor:
		a, b := l.Words(n.a, count), l.Words(n.b, count)
		for i := range words {
			words[i] = ir.Binary(wordOps[n.op], a[i], b[i])
		}
	case program.Add, program.Sub, program.Mul:
		return l.arithmetic(wordOps[n.op], l.Words(n.a, count), l.Words(n.b, count))
	case program.Div, program.Mod:
		all := wordsFor(max(n.a.Width, n.b.Width))
		return l.arithmetic(wordOps[n.op], l.Words(n.a, all), l.Words(n.b, all))[:count]
	case program.Shl:
		return l.shiftLeft(n.a, n.b, count)
	case program.Shr:
		return l.shiftRight(n.a, n.b, count)
	case program.Eq, program.Lt:
		words[0] = l.compare(n.op, n.a, n.b)
	case program.Choose:
		cond := l.word(n.a)
		if count > 1 {
			cond = l.share(cond)
		}
		yes, no := l.Words(n.b, count), l.Words(n.c, count)
		for i := range words {
			words[i] = ir.NewMux(cond, yes[i], no[i])
		}
	case program.TwoCompMod:
		words = l.Words(n.a, count)
		if top := n.Width - 64*(count-1); top < 64 {
			words[count-1] = ir.SignExtend(words[count-1], top)
		}
	case program.SatCast, program.USatCast:
		least, most := new(big.Int), allOnes(n.Width)
		if n.signed {
			least, most = least.Neg(power(n.Width-1)), allOnes(n.Width-1)
		}
		if !n.a.signed && n.a.Width <= 64 {
			return []*ir.Expr{ir.BinaryK(ir.Min, l.word(n.a), most.Uint64())}
		}
		return l.Words(l.clamp(n.a, Big(least), Big(most)), count)
	}
	return words
}

func (l *Lowerer) clamp(n, least, most *Num) *Num {
	n = l.pin(n, l.share)
	return Choose(Binary(program.Lt, n, least), least, Choose(Binary(program.Lt, n, most), n, most))
}

// bigWords returns the lowest words of k in two's complement.
func bigWords(k *big.Int, count int) []uint64 {
	if count == 1 && k.IsUint64() {
		return []uint64{k.Uint64()}
	}
	words := make([]uint64, count)
	for i, word := range new(big.Int).And(k, allOnes(64*count)).Bits() {
		words[i] = uint64(word)
	}
	return words
}

func (l *Lowerer) arithmetic(op ir.Op, a, b []*ir.Expr) []*ir.Expr {
	if len(a) == 1 {
		return []*ir.Expr{ir.Binary(op, a[0], b[0])}
	}
	outs := l.Temps(64 * len(a))
	l.Emit(ir.Instr{Kind: ir.Wide, Data: op, Args: append(a, b...), Outs: outs})
	return Vars(64*len(a), outs...).words
}

func (l *Lowerer) shiftLeft(a, by *Num, count int) []*ir.Expr {
	if by.Int == nil {
		return l.arithmetic(ir.Shl, l.Words(a, count), []*ir.Expr{l.index(by)})
	}
	whole, part := min(by.small()/64, count), uint64(by.small()%64)
	words := l.Words(Const(0), count)
	if whole == count {
		return words
	}
	for i, word := range l.Words(a, count-whole) {
		at := whole + i
		if at+1 < count && part > 0 {
			word = l.share(word)
			words[at+1] = ir.BinaryK(ir.Shr, word, 64-part)
		}
		words[at] = ir.Binary(ir.Or, ir.BinaryK(ir.Shl, word, part), words[at])
	}
	return words
}

func (l *Lowerer) shiftRight(a, by *Num, count int) []*ir.Expr {
	switch {
	case a.Width <= 64 && a.signed:
		return []*ir.Expr{ir.Binary(ir.Sar, l.word(a), l.index(by))}
	case a.Width <= 64:
		return []*ir.Expr{ir.Binary(ir.Shr, l.word(a), l.index(by))}
	case by.Int == nil:
		return l.arithmetic(ir.Sar, l.Words(a, wordsFor(a.signedWidth())), []*ir.Expr{l.index(by)})[:count]
	}
	shift := min(by.small(), a.Width)
	whole, part := shift/64, uint64(shift%64)
	if part == 0 {
		return l.Words(a, whole+count)[whole:]
	}
	words := l.Words(a, whole+count+1)[whole:]
	for i := range count {
		if i+1 < count {
			words[i+1] = l.share(words[i+1])
		}
		words[i] = ir.Binary(ir.Or, ir.BinaryK(ir.Shl, words[i+1], 64-part), ir.BinaryK(ir.Shr, words[i], part))
	}
	return words[:count]
}

func (l *Lowerer) compare(op program.Op, left, right *Num) *ir.Expr {
	width, signed := span(left, right)
	count := wordsFor(width)
	a, b := l.Words(left, count), l.Words(right, count)
	if op == program.Eq {
		same := ir.NewConst(1)
		for i := range a {
			same = ir.Binary(ir.And, same, ir.Binary(ir.Eq, a[i], b[i]))
		}
		return same
	}
	var less *ir.Expr
	for i := range a {
		lt := ir.Lt
		if signed && i == count-1 {
			lt = ir.LtSigned
		}
		if i == 0 {
			less = ir.Binary(lt, a[0], b[0])
			continue
		}
		x, y := l.share(a[i]), l.share(b[i])
		less = ir.NewMux(ir.Binary(ir.Eq, x, y), less, ir.Binary(lt, x, y))
	}
	return less
}
