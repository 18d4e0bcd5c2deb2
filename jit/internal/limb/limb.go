// Package limb does arithmetic on numbers of a fixed count of words, lowest word first, modulo the
// power of two that they hold. The result z is as long as the operands and overlaps neither.
package limb

import (
	"math/bits"
	"slices"
)

// Add sets z to x+y.
func Add(z, x, y []uint64) {
	var carry uint64
	for i := range z {
		z[i], carry = bits.Add64(x[i], y[i], carry)
	}
}

// Sub sets z to x-y. Here z may be x.
func Sub(z, x, y []uint64) {
	var borrow uint64
	for i := range z {
		z[i], borrow = bits.Sub64(x[i], y[i], borrow)
	}
}

// Mul sets z to x*y.
func Mul(z, x, y []uint64) {
	clear(z)
	for i, a := range x {
		var carry uint64
		for j, b := range y[:len(z)-i] {
			hi, lo := bits.Mul64(a, b)
			lo, c1 := bits.Add64(lo, carry, 0)
			lo, c2 := bits.Add64(lo, z[i+j], 0)
			z[i+j], carry = lo, hi+c1+c2
		}
	}
}

// Shl sets z to x<<by[0].
func Shl(z, x, by []uint64) {
	whole, part := int(min(by[0]/64, uint64(len(z)))), by[0]%64
	clear(z[:whole])
	var below uint64
	for i := range z[whole:] {
		z[whole+i], below = x[i]<<part|below>>(64-part), x[i]
	}
}

// Sar sets z to x>>by[0], for an x in two's complement.
func Sar(z, x, by []uint64) {
	whole, part := int(min(by[0]/64, uint64(len(z)))), by[0]%64
	word := func(i int) uint64 {
		if i < len(x) {
			return x[i]
		}
		return uint64(int64(x[len(x)-1]) >> 63)
	}
	for i := range z {
		z[i] = word(whole+i)>>part | word(whole+i+1)<<(64-part)
	}
}

// Divide sets q and r to the quotient and the remainder of two unsigned numbers, or to 0 if y is 0.
func Divide(q, r, x, y []uint64) {
	clear(q)
	clear(r)
	if !less(r, y) {
		return
	}
	for bit := 64*len(x) - 1; bit >= 0; bit-- {
		carry := x[bit/64] >> (bit % 64) & 1
		for i := range r {
			r[i], carry = r[i]<<1|carry, r[i]>>63
		}
		if carry != 0 || !less(r, y) {
			Sub(r, r, y)
			q[bit/64] |= 1 << (bit % 64)
		}
	}
}

func less(x, y []uint64) bool {
	for i := len(x) - 1; i >= 0; i-- {
		if x[i] != y[i] {
			return x[i] < y[i]
		}
	}
	return false
}

// AppendDecimal appends x, taken in two's complement, and leaves it 0.
func AppendDecimal(text []byte, x []uint64) []byte {
	if int64(x[len(x)-1]) < 0 {
		text = append(text, '-')
		var borrow uint64
		for i := range x {
			x[i], borrow = bits.Sub64(0, x[i], borrow)
		}
	}
	start := len(text)
	for more := true; more; {
		var digit uint64
		more = false
		for i := len(x) - 1; i >= 0; i-- {
			x[i], digit = bits.Div64(digit, x[i], 10)
			more = more || x[i] != 0
		}
		text = append(text, '0'+byte(digit))
	}
	slices.Reverse(text[start:])
	return text
}
