// Package lane holds the vocabulary of a batch. A packet occupies a lane, a value that every packet
// has is a column, and a set of packets is a mask or, for looping over, a list.
package lane

import (
	"encoding/binary"
	"math/bits"
)

// Width is the number of lanes. It equals the bits of a Mask, so that paths split and join in one
// instruction, and a join keeps arrival order.
const Width = 64

// Mask has bit i set when lane i is selected.
type Mask = uint64

// Column holds one word for each lane. Index it with i&Last, which needs no bounds check.
type Column = [Width]uint64

// Last is the highest lane.
const Last = Width - 1

// List names the selected lanes in rising order.
type List = []uint8

// Buffer is room for a List. The spare bytes let Expand write eight lanes at a time.
type Buffer [Width + 8]uint8

// First returns the mask of lanes 0 to n-1.
func First(n int) Mask { return 1<<uint(n) - 1 }

// lanesOfByte packs, for each value of a byte, the positions of its set bits.
var lanesOfByte = func() (t [256]uint64) {
	for b := range t {
		for bit := 7; bit >= 0; bit-- {
			if b>>bit&1 != 0 {
				t[b] = t[b]<<8 | uint64(bit)
			}
		}
	}
	return t
}()

var every = func() (l [Width]uint8) {
	for i := range l {
		l[i] = uint8(i)
	}
	return l
}()

// Expand lists the lanes of m. The list may live in buf, and must not be written to.
func Expand(m Mask, buf *Buffer) List {
	if m&(m+1) == 0 {
		return every[:bits.OnesCount64(m)]
	}
	if m&(m-1) == 0 {
		i := bits.TrailingZeros64(m)
		return every[i : i+1]
	}
	// Byte k of ends counts the lanes in the bytes of m up to k, so no store waits for another.
	const ones = 0x0101010101010101
	ends := m - m>>1&(0x55*ones)
	ends = ends&(0x33*ones) + ends>>2&(0x33*ones)
	ends = (ends + ends>>4) & (0x0f * ones) * ones
	put := func(k uint) {
		binary.LittleEndian.PutUint64(buf[ends<<8>>(8*k)&Last:], lanesOfByte[uint8(m>>(8*k))]+uint64(8*k)*ones)
	}
	put(0)
	put(1)
	put(2)
	put(3)
	put(4)
	put(5)
	put(6)
	put(7)
	return buf[:ends>>56]
}
