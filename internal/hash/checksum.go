package hash

import (
	"encoding/binary"
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
)

// OnesSum returns the ones'-complement sum of data's big-endian 16-bit words, folded and not
// inverted. It is 0 only if every byte is.
func OnesSum(data []byte) uint16 {
	// The sum commutes with swapping bytes (RFC 1071), so words are added as they load.
	var sum uint64
	if len(data) >= vectorBytes && hasVectorSum {
		n := min(len(data)&^63, maxVectorBytes)
		sum, data = sumVectors(data[:n]), data[n:]
	}
	return bits.ReverseBytes16(fold(sumScalars(sum, data)))
}

const (
	vectorBytes    = 192     // below this, setting the vectors up costs more than it saves
	maxVectorBytes = 1 << 30 // the sum of this many bytes' 32-bit words cannot overflow
)

// sumScalars adds data's little-endian words to sum. It is the portable twin of sumVectors.
func sumScalars(sum uint64, data []byte) uint64 {
	le := binary.LittleEndian
	if len(data) < 8 {
		var short uint64
		for i, b := range data {
			short |= uint64(b) << (8 * i & 63)
		}
		return addAround(sum, short)
	}
	// The bytes after the last whole word are the top of the last eight.
	sum = addAround(sum, le.Uint64(data[len(data)-8:])>>8>>(^len(data)&7*8))
	for ; len(data) >= 32; data = data[32:] {
		a, b, c, d := le.Uint64(data), le.Uint64(data[8:]), le.Uint64(data[16:]), le.Uint64(data[24:])
		var carry uint64
		sum, carry = bits.Add64(sum, a, 0)
		sum, carry = bits.Add64(sum, b, carry)
		sum, carry = bits.Add64(sum, c, carry)
		sum, carry = bits.Add64(sum, d, carry)
		sum = addAround(sum, carry)
	}
	for ; len(data) >= 8; data = data[8:] {
		sum = addAround(sum, le.Uint64(data))
	}
	return sum
}

// addAround adds with an end-around carry.
func addAround(a, b uint64) uint64 {
	sum, carry := bits.Add64(a, b, 0)
	sum, _ = bits.Add64(sum, 0, carry)
	return sum
}

// fold reduces a sum to 16 bits. Adding a word to itself with its halves swapped leaves their sum,
// with the end-around carry, in the high half.
func fold(sum uint64) uint16 {
	half := uint32((sum + bits.RotateLeft64(sum, 32)) >> 32)
	return uint16((half + bits.RotateLeft32(half, 16)) >> 16)
}

// checksum is the Internet checksum.
type checksum struct{}

func (checksum) Sum(data []byte) uint64 { return uint64(^OnesSum(data)) }

func (checksum) SumWords(words []*lane.Column, size int, lanes lane.List, out *lane.Column) {
	if size == 0 {
		fill(lanes, out, 0xffff)
		return
	}
	n := (size - 1) / 8
	last, pad := words[n], padding(size, n)&63
	if n == 0 {
		for _, i := range lanes {
			out[i&lane.Last] = uint64(^fold(last[i&lane.Last] << pad))
		}
		return
	}
	sums := words[0]
	for _, column := range words[1:n] {
		for _, i := range lanes {
			out[i&lane.Last] = addAround(sums[i&lane.Last], column[i&lane.Last])
		}
		sums = out
	}
	for _, i := range lanes {
		out[i&lane.Last] = uint64(^fold(addAround(sums[i&lane.Last], last[i&lane.Last]<<pad)))
	}
}
