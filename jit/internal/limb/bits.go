package limb

// Bits returns n bits, at most 64, from bit off of b.
func Bits(b []byte, off, n uint64) (value uint64) {
	for n > 0 {
		take := min(n, 8-off%8)
		value = value<<take | uint64(b[off/8]<<(off%8)>>(8-take))
		off, n = off+take, n-take
	}
	return value
}

// PutBits writes the n lowest bits of value, at most 64, from bit off of b.
func PutBits(b []byte, off, n, value uint64) {
	for n > 0 {
		take := min(n, 8-off%8)
		shift := 8 - off%8 - take
		mask := byte(1<<take-1) << shift
		b[off/8] = b[off/8]&^mask | byte(value>>(n-take))<<shift&mask
		off, n = off+take, n-take
	}
}

// CopyBits copies n bits from one place to another that it does not overlap.
func CopyBits(to []byte, toOff uint64, from []byte, fromOff, n uint64) {
	if (toOff|fromOff|n)%8 == 0 {
		copy(to[toOff/8:], from[fromOff/8:][:n/8])
		return
	}
	for done := uint64(0); done < n; done += 64 {
		PutBits(to, toOff+done, min(64, n-done), Bits(from, fromOff+done, min(64, n-done)))
	}
}
