package hash

import "math/bits"

// PortableOnesSum is OnesSum as a machine without AVX2 computes it.
func PortableOnesSum(data []byte) uint16 { return bits.ReverseBytes16(fold(sumScalars(0, data))) }
