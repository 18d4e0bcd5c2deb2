package hash

import (
	"encoding/binary"
	"math/bits"
	"sync"

	"github.com/bmx-switch/bmx/internal/lane"
)

// CRC is the parameters of a cyclic redundancy check.
type CRC struct {
	Width                         int // 8, 16, 32 or 64
	Polynomial, Initial, FinalXOR uint64
	ReflectData, ReflectRemainder bool
}

// crcFunc is a CRC with fixed parameters.
type crcFunc interface {
	Func
	parameters() CRC
}

var (
	sharedCRC8  = shareCRC(CRC{8, 0x07, 0, 0, false, false})
	sharedCRC16 = shareCRC(CRC{16, 0x8005, 0, 0, true, true})
	sharedCCITT = shareCRC(CRC{16, 0x1021, 0xffff, 0, false, false})
	sharedCRC32 = shareCRC(CRC{32, 0x04c11db7, 0xffffffff, 0xffffffff, true, true})
	sharedCRC64 = shareCRC(CRC{64, 0x1b, 0, 0, true, true})
)

func shareCRC(p CRC) func() crcFunc { return sync.OnceValue(func() crcFunc { return newCRC(p) }) }

func newCRC(p CRC) crcFunc {
	switch {
	case p.Width <= 16:
		return accelerate(newSlicedCRC[uint16](p))
	case p.Width <= 32:
		return accelerate(newSlicedCRC[uint32](p))
	}
	return newSlicedCRC[uint64](p)
}

// slicedCRC takes eight bytes a step, by eight independent look-ups. T is as narrow as the CRC
// allows, to spare the cache.
//
// Its state is the remainder in the order of the message: the low byte is the one that meets the
// next byte of data, with its bits in that byte's order. So one loop serves reflected and plain CRCs.
type slicedCRC[T uint16 | uint32 | uint64] struct {
	tables [8][256]T // tables[k][b] is the state after byte b and k zero bytes
	start  uint64
	params CRC
}

func newSlicedCRC[T uint16 | uint32 | uint64](p CRC) *slicedCRC[T] {
	c := &slicedCRC[T]{params: p, start: p.state(p.Initial << (64 - p.Width))}
	for b := range 256 {
		remainder := uint64(b) << 56
		if p.ReflectData {
			remainder = bits.Reverse64(uint64(b))
		}
		for k := range c.tables {
			for range 8 {
				remainder = remainder<<1 ^ remainder>>63*(p.Polynomial<<(64-p.Width))
			}
			c.tables[k][b] = T(p.state(remainder))
		}
	}
	return c
}

// state turns a remainder at the high end of a word into a state, and a state back.
func (p *CRC) state(remainder uint64) uint64 {
	if p.ReflectData {
		return bits.Reverse64(remainder)
	}
	return bits.ReverseBytes64(remainder)
}

func (p *CRC) result(state uint64) uint64 {
	switch {
	case p.ReflectData && p.ReflectRemainder:
		return state ^ p.FinalXOR
	case p.ReflectRemainder:
		return bits.Reverse64(p.state(state)) ^ p.FinalXOR
	}
	return p.state(state)>>(64-p.Width) ^ p.FinalXOR
}

func (c *slicedCRC[T]) parameters() CRC { return c.params }

func (c *slicedCRC[T]) Sum(data []byte) uint64 {
	t, s := &c.tables, c.start
	for ; len(data) >= 8; data = data[8:] {
		s ^= binary.LittleEndian.Uint64(data)
		s = uint64(t[7][uint8(s)] ^ t[6][uint8(s>>8)] ^ (t[5][uint8(s>>16)] ^ t[4][uint8(s>>24)]) ^
			(t[3][uint8(s>>32)] ^ t[2][uint8(s>>40)] ^ (t[1][uint8(s>>48)] ^ t[0][s>>56])))
	}
	for _, b := range data {
		s = s>>8 ^ uint64(t[0][uint8(s)^b])
	}
	return c.params.result(s)
}

func (c *slicedCRC[T]) SumWords(words []*lane.Column, size int, lanes lane.List, out *lane.Column) {
	fill(lanes, out, c.start)
	for _, w := range words[:size/8] {
		c.step(w, lanes, out)
	}
	if n := uint(size % 8); n != 0 {
		c.shortStep(words[size/8], 8*n, lanes, out)
	}
	for _, i := range lanes {
		out[i&lane.Last] = c.params.result(out[i&lane.Last])
	}
}

func (c *slicedCRC[T]) step(w *lane.Column, lanes lane.List, states *lane.Column) {
	t := &c.tables
	_, _, _ = t[0][0], w[0], states[0]
	for _, i := range lanes {
		s := states[i&lane.Last] ^ bits.ReverseBytes64(w[i&lane.Last])
		states[i&lane.Last] = uint64(t[7][uint8(s)] ^ t[6][uint8(s>>8)] ^ t[5][uint8(s>>16)] ^ t[4][uint8(s>>24)] ^
			t[3][uint8(s>>32)] ^ t[2][uint8(s>>40)] ^ t[1][uint8(s>>48)] ^ t[0][s>>56])
	}
}

// shortStep takes the low width bits of each word. Zero bytes in front of them change nothing.
func (c *slicedCRC[T]) shortStep(w *lane.Column, width uint, lanes lane.List, states *lane.Column) {
	t := &c.tables
	_, _, _ = t[0][0], w[0], states[0]
	for _, i := range lanes {
		old := states[i&lane.Last]
		s := (bits.ReverseBytes64(old<<(-width&63)) ^ w[i&lane.Last]) & (1<<(width&63) - 1)
		sum := t[0][uint8(s)] ^ t[1][uint8(s>>8)] ^ t[2][uint8(s>>16)] ^ t[3][uint8(s>>24)]
		if width > 32 {
			sum ^= t[4][uint8(s>>32)] ^ t[5][uint8(s>>40)] ^ t[6][uint8(s>>48)]
		}
		states[i&lane.Last] = old>>(width&63) ^ uint64(sum)
	}
}
