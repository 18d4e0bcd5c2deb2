package hash

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"github.com/bmx-switch/bmx/internal/lane"
)

// identity gives the first eight bytes, or all of them if there are fewer.
type identity struct{}

func (identity) Sum(data []byte) (v uint64) {
	for _, b := range data[:min(len(data), 8)] {
		v = v<<8 | uint64(b)
	}
	return v
}

func (identity) SumWords(words []*lane.Column, size int, lanes lane.List, out *lane.Column) {
	if size == 0 {
		fill(lanes, out, 0)
		return
	}
	first, mask := words[0], ^uint64(0)>>padding(size, 0)
	for _, i := range lanes {
		out[i&lane.Last] = first[i&lane.Last] & mask
	}
}

// xor is the exclusive or of the data's words of 16 or 32 bits, the last padded with zeros.
type xor struct{ width int }

func (x xor) fold(v uint64) uint64 {
	v = (v ^ v>>32) & 0xffffffff
	if x.width == 16 {
		v = (v ^ v>>16) & 0xffff
	}
	return v
}

func (x xor) Sum(data []byte) (v uint64) {
	for ; len(data) >= 8; data = data[8:] {
		v ^= binary.BigEndian.Uint64(data)
	}
	for i, b := range data {
		v ^= uint64(b) << (56 - 8*i)
	}
	return x.fold(v)
}

func (x xor) SumWords(words []*lane.Column, size int, lanes lane.List, out *lane.Column) {
	fill(lanes, out, 0)
	for k, column := range words[:(size+7)/8] {
		pad := padding(size, k)
		for _, i := range lanes {
			out[i&lane.Last] ^= x.fold(column[i&lane.Last] << (pad & 63))
		}
	}
}

// xxh64 is xxHash with a seed of zero.
type xxh64 struct{}

func (xxh64) Sum(data []byte) uint64 { return xxhash.Sum64(data) }

func (xxh64) SumWords(words []*lane.Column, size int, lanes lane.List, out *lane.Column) {
	var buf [128]byte
	for _, i := range lanes {
		if size <= len(buf) {
			for k := 0; 8*k < size; k++ {
				w, _ := word(words, size, k, i)
				binary.BigEndian.PutUint64(buf[8*k:], w)
			}
			out[i&lane.Last] = xxhash.Sum64(buf[:size])
			continue
		}
		var d xxhash.Digest
		d.Reset()
		for k := 0; 8*k < size; k++ {
			w, n := word(words, size, k, i)
			binary.BigEndian.PutUint64(buf[:], w)
			_, _ = d.Write(buf[:n])
		}
		out[i&lane.Last] = d.Sum64()
	}
}

// mixedFNV is simple_switch's hash_ex: FNV-1a with a last round of mixing. Bytes count as signed,
// as they do in bmv2 on x86.
type mixedFNV struct{}

const fnvBasis, fnvPrime = 2166136261, 16777619

func fnvByte(h uint32, b byte) uint32 { return (h ^ uint32(int8(b))) * fnvPrime }

func fnvMix(h uint32) uint64 {
	h *= 1<<13 + 1
	h = (h ^ h>>7) * (1<<3 + 1)
	return uint64((h ^ h>>17) * (1<<5 + 1))
}

func (mixedFNV) Sum(data []byte) uint64 {
	h := uint32(fnvBasis)
	for _, b := range data {
		h = fnvByte(h, b)
	}
	return fnvMix(h)
}

func (mixedFNV) SumWords(words []*lane.Column, size int, lanes lane.List, out *lane.Column) {
	for _, i := range lanes {
		h := uint32(fnvBasis)
		for k := 0; 8*k < size; k++ {
			for w, n := word(words, size, k, i); n > 0; w, n = w<<8, n-1 {
				h = fnvByte(h, byte(w>>56))
			}
		}
		out[i&lane.Last] = fnvMix(h)
	}
}
