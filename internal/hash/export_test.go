package hash

import "math/bits"

// PortableOnesSum is OnesSum as a machine without AVX2 computes it.
func PortableOnesSum(data []byte) uint16 { return bits.ReverseBytes16(fold(sumScalars(0, data))) }

// Portable returns a custom CRC as a machine without carry-less multiplication computes it.
func Portable(f Func) Func {
	current := *f.(*customCRC).current.Load()
	if fast, ok := current.(*carrylessCRC); ok {
		return fast.crcFunc
	}
	return current
}
