package schema

import (
	"bytes"
	"math/bits"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Canonical returns the shortest form of an unsigned value, which shares its bytes.
func Canonical(value []byte) []byte {
	for len(value) > 1 && value[0] == 0 {
		value = value[1:]
	}
	if len(value) == 0 {
		return []byte{0}
	}
	return value
}

// Padded returns a byte string as the ceil(width/8) bytes that the program uses, which may share
// its bytes. It refuses, with that code, an empty string and a value that is too wide.
func Padded(value []byte, width int, code codes.Code) ([]byte, error) {
	return pad(value, width, code, nil)
}

func pad(value []byte, width int, code codes.Code, room *values) ([]byte, error) {
	if len(value) == 0 {
		return nil, status.Error(code, "the value is an empty byte string; send zero as one zero byte")
	}
	short, size := Canonical(value), bytesIn(width)
	if 8*(len(short)-1)+bits.Len8(short[0]) > width {
		return nil, status.Errorf(code, "the value 0x%.32x does not fit in %d bits", short, width)
	}
	if len(value) >= size {
		return value[len(value)-size:], nil
	}
	padded := room.zeros(size)
	copy(padded[size-len(value):], value)
	return padded, nil
}

var zero = []byte{0}

// dialect says whose rules a controller's values follow: the specification's, or bmv2's.
type dialect struct{ bmv2 bool }

// padded is Padded for a key, a parameter or a packet's metadata. To bmv2 an empty string is zero.
func (d dialect) padded(value []byte, width int, room *values) ([]byte, error) {
	if d.bmv2 && len(value) == 0 {
		value = zero
	}
	return pad(value, width, codes.InvalidArgument, room)
}

func bytesIn(width int) int { return (width + 7) / 8 }

// padding returns the unused bits at the top of a field's bytes.
func padding(width int) int { return -width & 7 }

// ones returns the greatest value of that width.
func ones(width int) []byte { return cut(bytes.Repeat([]byte{0xff}, bytesIn(width)), width) }

// cut returns a padded value without any bits in its padding.
func cut(value []byte, width int) []byte {
	if mask := byte(0xff) >> padding(width); len(value) > 0 && value[0]&^mask != 0 {
		value = bytes.Clone(value)
		value[0] &= mask
	}
	return value
}

// prefixMask returns size bytes whose first n bits are set.
func prefixMask(mask []byte, size, n int) []byte {
	for i := range size {
		mask = append(mask, ^byte(0xff>>min(max(n-8*i, 0), 8)))
	}
	return mask
}

func isZero(value []byte) bool { return Canonical(value)[0] == 0 }

// within reports whether value has no bit outside a mask of its length.
func within(value, mask []byte) bool {
	for i := range value {
		if value[i]&^mask[i] != 0 {
			return false
		}
	}
	return true
}

func and(value, mask []byte, room *values) []byte {
	result := room.zeros(len(value))
	for i := range result {
		result[i] = value[i] & mask[i]
	}
	return result
}
