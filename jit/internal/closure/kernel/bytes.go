package kernel

import (
	"github.com/bmx-switch/bmx/internal/lane"
)

func half(addr uint64) *uint16 { return (*uint16)(lane.Pointer(addr)) }

func pair(addr uint64) *[2]uint64 { return (*[2]uint64)(lane.Pointer(addr)) }

// Move copies exactly n bytes for each lane, between places that do not overlap.
func Move(l list, to *column, toOff uint64, from *column, fromOff, n uint64) {
	switch {
	case n < 8:
		moveShort(l, to, toOff, from, fromOff, 1<<(8*n)-1)
	case n <= 16:
		move16(l, to, toOff, from, fromOff, n-8)
	case n <= 32:
		move32(l, to, toOff, from, fromOff, n-16)
	case n <= 64:
		move64(l, to, toOff, from, fromOff, n-32)
	default:
		for _, i := range l {
			copy(lane.Bytes(to[i]+toOff, int(n)), lane.Bytes(from[i]+fromOff, int(n)))
		}
	}
}

// Peek reads width bits, off bits after each packet's byte start. Past the end of a packet it reads 0.
func Peek(l list, d, data, length, start *column, off, width uint64) {
	for _, i := range l {
		i &= lane.Last
		var w uint64
		if first := start[i] + off/8; first < length[i] {
			w = swap(*at(data[i] + first)) &^ (^uint64(0) >> (8 * (length[i] - first)))
		}
		d[i] = w << (off % 8) >> (64 - width)
	}
}

// Scatter adds each lane to the mask that its value names, or to the last mask.
func Scatter(l list, masks []lane.Mask, a *column) {
	last := uint64(len(masks) - 1)
	for _, i := range l {
		masks[min(a[i&lane.Last], last)] |= 1 << (i & lane.Last)
	}
}
