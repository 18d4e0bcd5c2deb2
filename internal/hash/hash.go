// Package hash has the hash algorithms of bmv2 and simple_switch, under their names and with their
// results. Each hashes a string of bytes, or the same few words of every packet in a batch.
package hash

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/internal/lane"
)

// Func is one calculation's algorithm. Several workers may call it at once. It does not allocate.
type Func interface {
	// Sum hashes data.
	Sum(data []byte) uint64
	// SumWords hashes size bytes of each lane into out, which is none of words. The bytes are
	// big-endian, eight to a word. A short last word holds its bytes at its low end.
	SumWords(words []*lane.Column, size int, lanes lane.List, out *lane.Column)
}

var algorithms = map[string]func() Func{
	"crc16":                  func() Func { return sharedCRC16() },
	"crc32":                  func() Func { return sharedCRC32() },
	"crcCCITT":               func() Func { return sharedCCITT() },
	"crc8_custom":            func() Func { return newCustomCRC(sharedCRC8()) },
	"crc16_custom":           func() Func { return newCustomCRC(sharedCRC16()) },
	"crc32_custom":           func() Func { return newCustomCRC(sharedCRC32()) },
	"crc64_custom":           func() Func { return newCustomCRC(sharedCRC64()) },
	"csum16":                 func() Func { return checksum{} },
	"cksum16":                func() Func { return checksum{} },
	"xor16":                  func() Func { return xor{16} },
	"xor32":                  func() Func { return xor{32} },
	"identity":               func() Func { return identity{} },
	"xxh64":                  func() Func { return xxh64{} },
	"bmv2_hash":              func() Func { return xxh64{} },
	"hash_ex":                func() Func { return mixedFNV{} },
	"toeplitz":               func() Func { return newToeplitz() },
	"round_robin":            func() Func { return new(roundRobin) },
	"round_robin_consistent": newStickyRoundRobin,
}

// Algorithms returns the names that New accepts, sorted.
func Algorithms() []string { return slices.Sorted(maps.Keys(algorithms)) }

// New returns an algorithm with state and settings of its own.
func New(algorithm string) (Func, error) {
	build, ok := algorithms[algorithm]
	if !ok {
		return nil, fmt.Errorf("unknown hash algorithm %q: use one of %s", algorithm, strings.Join(Algorithms(), ", "))
	}
	return build(), nil
}

// Ordered reports whether f's result depends on the packets that came before.
func Ordered(f Func) bool {
	switch f.(type) {
	case *roundRobin, *stickyRoundRobin:
		return true
	}
	return false
}

// word returns a lane's word k with its bytes at the high end, and the number of those bytes.
func word(words []*lane.Column, size, k int, i uint8) (uint64, int) {
	n := min(size-8*k, 8)
	return words[k][i&lane.Last] << (uint(64-8*n) & 63), n
}

// padding returns the shift that brings the bytes of word k to its high end.
func padding(size, k int) uint { return uint(max(8*(k+1)-size, 0)) * 8 }

func fill(lanes lane.List, out *lane.Column, v uint64) {
	for _, i := range lanes {
		out[i&lane.Last] = v
	}
}
