package hash

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
)

// maxCarryless is the longest input, in bytes, that a carrylessCRC has constants for.
const maxCarryless = 128

// carrylessCRC hashes words by carry-less multiplication: once for each word but the last, and twice
// for Barrett's reduction. It serves reflected CRCs of under 64 bits, as if their polynomial P were
// shifted up to degree 64. Its constants are bit-reversed, like its data. Its portable twin is the
// CRC that it embeds.
type carrylessCRC struct {
	crcFunc
	barrett [2]uint64                // x^128 / P, and P, each without its lowest term
	shifts  [maxCarryless + 1]uint64 // x^(63+8n) mod P moves a word past n more bytes
	offsets [maxCarryless + 1]uint64 // the CRC of n zero bytes: what Initial and FinalXOR add
}

// accelerate returns f itself if the machine or the parameters do not allow better.
func accelerate(f crcFunc) crcFunc {
	p := f.parameters()
	if !hasCarryless || !p.ReflectData || !p.ReflectRemainder {
		return f
	}
	poly := p.Polynomial << (64 - p.Width)
	timesX := func(v uint64) uint64 { return v<<1 ^ v>>63*poly }
	c := &carrylessCRC{crcFunc: f, barrett: [2]uint64{1, bits.Reverse64(poly)<<1 | 1}}
	for i, rest := 1, poly; i < 64; i, rest = i+1, timesX(rest) {
		c.barrett[0] |= rest >> 63 << i
	}
	zeros, power := make([]byte, maxCarryless), uint64(1<<63)
	for n := range c.shifts {
		c.shifts[n], c.offsets[n] = bits.Reverse64(power), f.Sum(zeros[:n])
		for range 8 {
			power = timesX(power)
		}
	}
	return c
}

func (c *carrylessCRC) SumWords(words []*lane.Column, size int, lanes lane.List, out *lane.Column) {
	if size == 0 || size > maxCarryless {
		c.crcFunc.SumWords(words, size, lanes, out)
		return
	}
	last := (size - 1) / 8
	multiplyWords(words[:last+1], lanes, out, &c.shifts[max(size-8, 0)], &c.barrett, ^uint64(0)>>padding(size, last), c.offsets[size])
}
