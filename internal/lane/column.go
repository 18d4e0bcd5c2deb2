package lane

import "math/bits"

// equalPortable is Equal for any machine, with no branch that depends on the column.
func equalPortable(c *Column, lanes Mask, v uint64) (same Mask) {
	for ; lanes != 0; lanes &= lanes - 1 {
		_, borrow := bits.Sub64(c[bits.TrailingZeros64(lanes)&Last]^v, 1, 0)
		same |= lanes & -lanes & -borrow
	}
	return same
}

func fillPortable(c *Column, v uint64) {
	for i := range c {
		c[i] = v
	}
}
