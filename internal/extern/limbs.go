package extern

// The control side gives and takes values as big-endian bytes. The data side keeps them as limbs:
// 64-bit words, the lowest first.

func limbCount(width int) int { return (width + 63) / 64 }

// toLimbs returns the low width bits of value, and whether they are all of it.
func toLimbs(value []byte, width int) (limbs []uint64, fits bool) {
	limbs, fits = make([]uint64, limbCount(width)), true
	for i, b := range value {
		low := 8 * (len(value) - 1 - i)
		kept := b & byte(1<<min(max(width-low, 0), 8)-1)
		fits = fits && kept == b
		if kept != 0 {
			limbs[low/64] |= uint64(kept) << (low % 64)
		}
	}
	return limbs, fits
}

// toBytes returns the ceil(width/8) bytes of a value.
func toBytes(limbs []uint64, width int) []byte {
	value := make([]byte, (width+7)/8)
	putBytes(value, limbs)
	return value
}

// putBytes fills value with the low bytes of limbs.
func putBytes(value []byte, limbs []uint64) {
	for i := range value {
		value[len(value)-1-i] = byte(limbs[i/8] >> (i % 8 * 8))
	}
}
