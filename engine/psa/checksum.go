package psa

import (
	"slices"

	"github.com/bmx-switch/bmx/jit"
)

// checksum is an InternetChecksum. Each packet has its own sum.
type checksum struct {
	name string
	sum  jit.Field
}

func (b *builder) sumOf(c *jit.Call) jit.Field {
	for _, known := range b.sums {
		if known.name == c.Instance() {
			return known.sum
		}
	}
	sum := b.NewField(c.Instance(), 16)
	b.sums = append(b.sums, checksum{c.Instance(), sum})
	return sum
}

func (b *builder) checksumMethods() methods {
	method := func(operands int, bind func(c *jit.Call, sum jit.Field)) func(*jit.Call) {
		return func(c *jit.Call) {
			c.Want(operands)
			bind(c, b.sumOf(c))
		}
	}
	return methods{
		"clear":     method(0, func(_ *jit.Call, sum jit.Field) { b.Set(sum, b.Const(0)) }),
		"add":       method(1, func(c *jit.Call, sum jit.Field) { b.add(sum, c.Values(0)) }),
		"subtract":  method(1, func(c *jit.Call, sum jit.Field) { b.addWords(sum, b.negated(b.words(c.Values(0)))) }),
		"get":       method(1, func(c *jit.Call, sum jit.Field) { b.Set(c.Field(0), b.inverse(sum.Value())) }),
		"get_state": method(1, func(c *jit.Call, sum jit.Field) { b.Set(c.Field(0), sum.Value()) }),
		"set_state": method(1, func(c *jit.Call, sum jit.Field) { b.Set(sum, c.Value(0)) }),
		"get_verify": method(2, func(c *jit.Call, sum jit.Field) {
			b.Set(c.Field(0), c.Value(1).Bits(0, 16).Eq(b.inverse(sum.Value())))
		}),
	}
}

func (b *builder) inverse(word jit.Value) jit.Value { return word.Xor(b.Const(0xffff)) }

// words joins values and cuts them into 16 bits each, the last word first.
func (b *builder) words(values []jit.Value) []jit.Value {
	var words []jit.Value
	filled := 0
	for _, v := range slices.Backward(values) {
		for low := 0; low < v.Width(); {
			if filled == 0 {
				words = append(words, b.Const(0))
			}
			n := min(16-filled, v.Width()-low)
			last := &words[len(words)-1]
			*last = last.Or(v.Bits(low, n).Shl(filled))
			low, filled = low+n, (filled+n)%16
		}
	}
	return words
}

// negated inverts the words from the first that is not 0. psa_switch skips those before it, which
// decides between 0 and 0xffff, the two ways of writing a sum of zero.
func (b *builder) negated(words []jit.Value) []jit.Value {
	begun := b.Const(0)
	for i, word := range slices.Backward(words) {
		begun = b.Let(begun.Or(word))
		words[i] = begun.Choose(b.inverse(word), b.Const(0))
	}
	return words
}

// add takes the values' sum from csum16, which the compiler computes on whole words of a header.
func (b *builder) add(sum jit.Field, values []jit.Value) {
	width := 0
	for _, v := range values {
		width += v.Width()
	}
	padded := append([]jit.Value{b.Const(0).Bits(0, -width&15)}, values...)
	total := b.Let(sum.Value().Add(b.inverse(b.Hash("csum16", padded...).Bits(0, 16))))
	b.Set(sum, total.Bits(0, 16).Add(total.Bits(16, 1)))
}

// addWords adds in ones' complement.
func (b *builder) addWords(sum jit.Field, words []jit.Value) {
	total := sum.Value()
	for _, word := range words {
		total = total.Add(word)
	}
	// The second fold takes the carry of the first.
	for range 2 {
		total = b.Let(total)
		total = total.Bits(0, 16).Add(total.Bits(16, 32))
	}
	b.Set(sum, total)
}
