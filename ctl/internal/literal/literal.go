// Package literal reads the numbers and addresses that commands hold.
package literal

import (
	"encoding/binary"
	"fmt"
	"math/big"
	"math/bits"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/names"
)

// Error says what is wrong with a literal, in bmv2's words and in plainer ones.
type Error struct {
	Reply, Cause string
}

func (e *Error) Error() string { return e.Cause }

// The replies that callers tell apart.
const (
	TooLarge  = "Parameter is too large"
	NotNumber = "Invalid input, could not cast to integer, try in hex with 0x prefix"
)

func fail(reply, text, format string, args ...any) *Error {
	return &Error{reply, names.Quote(text) + " " + fmt.Sprintf(format, args...)}
}

// Append appends a value for a field of that many bits, big-endian and padded to whole bytes. The
// text is a number, or an IPv4, MAC or IPv6 address for a field as wide as one.
func Append(dst []byte, text string, width int) ([]byte, *Error) {
	switch {
	case width == 32 && strings.Contains(text, "."):
		if out, ok := appendGroups(dst, text, '.', 4, 10); ok {
			return out, nil
		}
		return dst, fail("Invalid IPv4 address", text, "is not an IPv4 address")
	case width == 48 && strings.Contains(text, ":"):
		return appendMAC(dst, text, ':')
	case width == 48 && strings.LastIndexByte(text, '-') > 0: // one in front is a sign
		return appendMAC(dst, text, '-')
	case width == 128 && strings.Contains(text, ":"):
		if address, err := netip.ParseAddr(text); err == nil {
			bytes := address.As16()
			return append(dst, bytes[:]...), nil
		}
		return dst, fail("Invalid IPv6 address", text, "is not an IPv6 address")
	}
	return appendNumber(dst, text, width)
}

func appendMAC(dst []byte, text string, separator byte) ([]byte, *Error) {
	if out, ok := appendGroups(dst, text, separator, 6, 16); ok {
		return out, nil
	}
	return dst, fail("Invalid MAC address", text, "is not a MAC address")
}

// appendGroups reads count bytes with a separator between them. Unlike the standard library, and
// like bmv2, it takes 010.0.0.1, 2:0:0:0:0:1 and 0x02:0x00:0:0:0:1.
func appendGroups(dst []byte, text string, separator byte, count, base int) ([]byte, bool) {
	for ; count > 0; count-- {
		end := strings.IndexByte(text, separator)
		if count == 1 {
			end = len(text)
		}
		value, ok := groupValue(text[:max(end, 0)], base)
		if !ok {
			return nil, false
		}
		dst = append(dst, value)
		text = text[min(end+1, len(text)):]
	}
	return dst, true
}

func groupValue(digits string, base int) (byte, bool) {
	if base == 16 && len(digits) > 2 && strings.EqualFold(digits[:2], "0x") {
		digits = digits[2:]
	}
	value := 0
	for i := range len(digits) {
		digit := digitValue(digits[i])
		value = value*base + digit
		if digit >= base || value > 255 {
			return 0, false
		}
	}
	return byte(value), digits != ""
}

// digitValue returns 16 for what is no hex digit.
func digitValue(c byte) int {
	switch lower := c | 0x20; {
	case c >= '0' && c <= '9':
		return int(c - '0')
	case lower >= 'a' && lower <= 'f':
		return int(lower-'a') + 10
	}
	return 16
}

func appendNumber(dst []byte, text string, width int) ([]byte, *Error) {
	if ambiguous(strings.TrimPrefix(text, "+")) {
		return dst, fail(NotNumber, text, "starts with 0; write it without, or with 0x, 0o or 0b")
	}
	size := (width + 7) / 8
	if small, err := strconv.ParseUint(text, 0, 64); err == nil && size <= 8 && bits.Len64(small) <= width {
		var word [8]byte
		binary.BigEndian.PutUint64(word[:], small)
		return append(dst, word[8-size:]...), nil
	}
	// Converting decimal digits takes quadratic time, so hopeless lengths go first.
	if len(text) > 2*width+100 {
		return dst, fail(TooLarge, text, "is too long for a value of %d bits", width)
	}
	value, ok := new(big.Int).SetString(text, 0)
	switch {
	case !ok && strings.ContainsAny(text, ".:"):
		return dst, fail(NotNumber, text, "is not a number, and no such address has %d bits", width)
	case !ok:
		return dst, fail(NotNumber, text, "is not a number; write it in decimal, or in hex with 0x")
	case value.BitLen() > width:
		return dst, fail(TooLarge, text, "does not fit in %d bits", width)
	case value.Sign() < 0:
		return dst, fail(NotNumber, text, "is negative; write its %d bits, %#x", width, Complement(value, width))
	}
	dst = slices.Grow(dst, size)
	value.FillBytes(dst[len(dst) : len(dst)+size])
	return dst[:len(dst)+size], nil
}

// ambiguous reports whether digits such as 010 could be decimal, octal or hex. bmv2 refuses them too.
func ambiguous(text string) bool {
	return len(text) > 1 && text[0] == '0' && (text[1] == '_' || text[1] >= '0' && text[1] <= '9') &&
		strings.Trim(text, "0_") != "" && !strings.ContainsAny(text, ".:")
}

// Complement returns the two's complement of a negative value in that many bits.
func Complement(value *big.Int, width int) *big.Int {
	limit := new(big.Int).Lsh(big.NewInt(1), uint(width))
	return limit.Add(limit, value)
}

// Count reads a handle, an index, a port or the like: decimal, where leading zeros mean nothing,
// or with 0x, 0o or 0b.
func Count(text string) (uint64, bool) {
	text = strings.TrimPrefix(text, "+")
	if ambiguous(text) {
		text = strings.TrimLeft(text, "0_")
	}
	value, err := strconv.ParseUint(text, 0, 64)
	return value, err == nil
}

// AppendDecimal appends a big-endian value in decimal.
func AppendDecimal(dst, value []byte) []byte {
	for len(value) > 8 && value[0] == 0 {
		value = value[1:]
	}
	if len(value) > 8 {
		return new(big.Int).SetBytes(value).Append(dst, 10)
	}
	var word [8]byte
	copy(word[8-len(value):], value)
	return strconv.AppendUint(dst, binary.BigEndian.Uint64(word[:]), 10)
}
