// Package kernel holds the loops of the packet path. Each does one small thing for every lane of a
// list, which is never empty. They follow addresses without checks: the compiler has placed a length
// check before each header, and every frame and row has spare bytes at its end.
package kernel

//go:generate go run ./gen

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
)

type (
	column = lane.Column
	list   = lane.List
)

// Term is some bits of a word, moved to where a result wants them: rotate(word, Rot) & Mask.
// By its kind, the word is Col's own, or lies at Col's address plus Off, big-endian in a header
// or native in a record.
type Term struct {
	Col       *lane.Column
	Off, Mask uint64
	Rot       int
}

// Window is three words of a header, at Base's address plus Off, and the bits of them that count.
type Window struct {
	Base  *lane.Column
	Off   uint64
	Masks [3]uint64
}

func at(addr uint64) *uint64 { return lane.Word(addr) }

func swap(w uint64) uint64 { return bits.ReverseBytes64(w) }

func rot(w uint64, n int) uint64 { return bits.RotateLeft64(w, n) }

// dense returns the length of a list that is lanes 0, 1, 2 and so on, and 0 for any other.
func dense(l list) int {
	if n := len(l); n <= lane.Width && int(l[n-1]) == n-1 {
		return n
	}
	return 0
}

func onesAdd(a, b uint64) uint64 {
	sum, carry := bits.Add64(a, b, 0)
	sum, _ = bits.Add64(sum, 0, carry)
	return sum
}

func onesAdd3(a, b, c uint64) uint64 {
	sum, carry := bits.Add64(a, b, 0)
	sum, carry = bits.Add64(sum, c, carry)
	sum, _ = bits.Add64(sum, 0, carry)
	return sum
}

// fold turns a ones'-complement sum into a checksum, in the same byte order.
func fold(sum uint64) uint16 {
	half := uint32((sum + rot(sum, 32)) >> 32)
	return ^uint16((half + bits.RotateLeft32(half, 16)) >> 16)
}
