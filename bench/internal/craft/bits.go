package craft

import (
	"math/big"
	"slices"
)

// bit is one bit of a value: a constant, or a bit of the input. The input is the ingress port
// followed by the packet.
type bit int32

const (
	zero bit = -1
	one  bit = -2

	portBytes = 4
	portBits  = 8 * portBytes
	// wide is the width at which a negative result is kept. The field that gets it cuts it down.
	wide = 256
)

// value is a number, lowest bit first. Bits past its end are zero. It is never changed.
type value []bit

func (v value) at(i int) bit {
	if i < len(v) {
		return v[i]
	}
	return zero
}

func (v value) resized(width int) value {
	if len(v) >= width {
		return v[:width:width]
	}
	return append(slices.Clip(v), zeros(width-len(v))...)
}

func zeros(width int) value { return slices.Repeat(value{zero}, width) }

func constantBit(set bool) bit {
	if set {
		return one
	}
	return zero
}

func truth(b bool) value { return value{constantBit(b)} }

func constant(n *big.Int) value {
	v := make(value, n.BitLen())
	if n.Sign() < 0 {
		v = make(value, wide)
	}
	for i := range v {
		v[i] = constantBit(n.Bit(i) == 1)
	}
	return v
}

func small(n int) value { return constant(big.NewInt(int64(n))) }

// input is the packet being made. Every bit has a value at all times, but one that is not fixed
// may still be changed to make something match.
type input struct{ data, fixed []byte }

// span returns the width bits that start offset bits into the input.
func span(offset, width int) value {
	v := make(value, width)
	for i := range v {
		v[i] = bit(offset + width - 1 - i)
	}
	return v
}

func (in *input) isSet(b bit) bool { return b == one || b >= 0 && in.data[b/8]&(0x80>>(b%8)) != 0 }

func (in *input) isFree(b bit) bool { return b >= 0 && in.fixed[b/8]&(0x80>>(b%8)) == 0 }

func (in *input) put(b bit, set bool) {
	if b >= 0 && in.isSet(b) != set {
		in.data[b/8] ^= 0x80 >> (b % 8)
	}
}

func (in *input) fix(b bit) {
	if b >= 0 {
		in.fixed[b/8] |= 0x80 >> (b % 8)
	}
}

// number returns what v is now.
func (in *input) number(v value) *big.Int { return new(big.Int).SetBytes(in.bytes(v)) }

// bytes returns what v is now, big-endian.
func (in *input) bytes(v value) []byte {
	out := make([]byte, (len(v)+7)/8)
	for i, b := range v {
		if in.isSet(b) {
			out[len(out)-1-i/8] |= 1 << (i % 8)
		}
	}
	return out
}

// pattern is what a value must be, in big-endian bytes. A nil mask covers every bit.
type pattern struct{ want, mask []byte }

func bitOf(bytes []byte, i int) bool {
	return i/8 < len(bytes) && bytes[len(bytes)-1-i/8]>>(i%8)&1 == 1
}

func (p pattern) covers(i int) bool { return p.mask == nil || bitOf(p.mask, i) }

// allows reports whether v matches p, or can be made to.
func (in *input) allows(v value, p pattern) bool {
	for i := range max(len(v), 8*len(p.want)) {
		if b := v.at(i); !in.isFree(b) && p.covers(i) && in.isSet(b) != bitOf(p.want, i) {
			return false
		}
	}
	return true
}

// force makes v match a pattern that it allows, for good.
func (in *input) force(v value, p pattern) {
	for i, b := range v {
		if p.covers(i) && in.isFree(b) {
			in.put(b, bitOf(p.want, i))
			in.fix(b)
		}
	}
}

// suggest gives the free bits of v those of n, and leaves them free.
func (in *input) suggest(v value, n uint64) {
	for i, b := range v {
		if in.isFree(b) {
			in.put(b, n>>i&1 == 1)
		}
	}
}
