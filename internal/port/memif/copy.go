package memif

import (
	"unsafe"

	"github.com/bmx-switch/bmx/internal/lane"
)

func address(data []byte) uint64 { return lane.Address(unsafe.SliceData(data)) }

// move copies n bytes. Every line comes from the peer's core, and the fewer instructions lie between
// two packets, the more of those lines are under way at once. So the smallest packets get no call.
func move(to, from uint64, n uint32) {
	if n-32 > 32 {
		copy(lane.Bytes(to, int(n)), lane.Bytes(from, int(n)))
		return
	}
	type part = [16]byte
	last := uint64(n - 32)
	*(*part)(lane.Pointer(to)) = *(*part)(lane.Pointer(from))
	*(*part)(lane.Pointer(to + 16)) = *(*part)(lane.Pointer(from + 16))
	*(*part)(lane.Pointer(to + last)) = *(*part)(lane.Pointer(from + last))
	*(*part)(lane.Pointer(to + last + 16)) = *(*part)(lane.Pointer(from + last + 16))
}
