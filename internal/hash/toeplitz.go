package hash

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/lane"
)

// toeplitz is the hash of receive-side scaling. As in bmv2, a key that is too short repeats, and
// the key starts as zero.
type toeplitz struct {
	// windows[k] is the 64 bits of key that start beside the data's 32-bit word k.
	windows atomic.Pointer[[]uint64]
}

func newToeplitz() *toeplitz {
	t := new(toeplitz)
	t.windows.Store(&[]uint64{0})
	return t
}

// ToeplitzKey returns f's present key, if it is a Toeplitz hash.
func ToeplitzKey(f Func) (key []byte, ok bool) {
	t, ok := f.(*toeplitz)
	if !ok {
		return nil, false
	}
	for _, w := range *t.windows.Load() {
		key = binary.BigEndian.AppendUint32(key, uint32(w>>32))
	}
	return key, true
}

// SetToeplitzKey changes the key of a Toeplitz hash.
func SetToeplitzKey(f Func, key []byte) error {
	t, ok := f.(*toeplitz)
	if !ok {
		return fmt.Errorf("%w: name one that uses toeplitz", ErrWrongType)
	}
	if len(key) == 0 || len(key)%4 != 0 {
		return fmt.Errorf("%w: it has %d bytes; give 4, 8 or another multiple of 4", ErrKey, len(key))
	}
	windows := make([]uint64, len(key)/4)
	for k := range windows {
		windows[k] = uint64(binary.BigEndian.Uint32(key[4*k:]))<<32 | uint64(binary.BigEndian.Uint32(key[(4*k+4)%len(key):]))
	}
	t.windows.Store(&windows)
	return nil
}

func toeplitzWord(window uint64, data uint32) (sum uint32) {
	for ; data != 0; data &= data - 1 {
		sum ^= uint32(window >> (bits.TrailingZeros32(data) + 1))
	}
	return sum
}

func (t *toeplitz) Sum(data []byte) uint64 {
	windows := *t.windows.Load()
	var sum uint32
	for k := 0; 4*k < len(data); k++ {
		var padded [4]byte
		copy(padded[:], data[4*k:])
		sum ^= toeplitzWord(windows[k%len(windows)], binary.BigEndian.Uint32(padded[:]))
	}
	return uint64(sum)
}

func (t *toeplitz) SumWords(words []*lane.Column, size int, lanes lane.List, out *lane.Column) {
	windows := *t.windows.Load()
	fill(lanes, out, 0)
	for k, column := range words[:(size+7)/8] {
		high, low, pad := windows[2*k%len(windows)], windows[(2*k+1)%len(windows)], padding(size, k)
		for _, i := range lanes {
			w := column[i&lane.Last] << (pad & 63)
			out[i&lane.Last] ^= uint64(toeplitzWord(high, uint32(w>>32)) ^ toeplitzWord(low, uint32(w)))
		}
	}
}
