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
	n := 0
	for base := uint64(0); m != 0; m, base = m>>8, base+0x0808080808080808 {
		binary.LittleEndian.PutUint64(buf[n:], lanesOfByte[uint8(m)]+base)
		n += bits.OnesCount8(uint8(m))
	}
	return buf[:n]
}
