package backend

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/limb"
)

// ReadVarbit puts the n bits at off of a header in one lane of a number's words, which are 0.
func ReadVarbit(words []*lane.Column, i uint8, header []byte, off, n uint64) {
	for low := uint64(0); low < n; low += 64 {
		take := min(64, n-low)
		words[low/64][i] = limb.Bits(header, off+n-low-take, take)
	}
}

// WriteVarbit gives a header a varbit field of n bits at off, from one lane of a number's words. The
// header already has its new length, and old is a copy of it from before, for the fields that follow.
func WriteVarbit(header, old []byte, off, n uint64, words []*lane.Column, i uint8) {
	following := 8*uint64(len(header)) - off - n
	limb.CopyBits(header, off+n, old, 8*uint64(len(old))-following, following)
	for low := uint64(0); low < n; low += 64 {
		take := min(64, n-low)
		limb.PutBits(header, off+n-low-take, take, words[low/64][i])
	}
}
