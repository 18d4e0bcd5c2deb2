package schema

import (
	"math/big"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// maxWidth bounds the widths that only the P4Info gives.
const maxWidth = 1 << 16

// pack returns values of those widths side by side, the first highest, at the low end of whole bytes.
func pack(values []*big.Int, widths []int) []byte {
	packed, total := new(big.Int), 0
	for i, width := range widths {
		packed.Or(packed.Lsh(packed, uint(width)), values[i])
		total += width
	}
	return packed.FillBytes(make([]byte, bytesIn(total)))
}

// unpack undoes pack.
func unpack(packed []byte, widths []int) []*big.Int {
	rest, values := new(big.Int).SetBytes(packed), make([]*big.Int, len(widths))
	for i := len(widths) - 1; i >= 0; i-- {
		values[i] = wrap(rest, widths[i])
		rest.Rsh(rest, uint(widths[i]))
	}
	return values
}

// wrap returns v modulo 2^width.
func wrap(v *big.Int, width int) *big.Int {
	return new(big.Int).And(v, new(big.Int).SetBytes(ones(width)))
}

func power(exponent int) *big.Int { return new(big.Int).Lsh(big.NewInt(1), uint(exponent)) }

// signed returns the value of the two's-complement bits v.
func signed(v *big.Int, width int) *big.Int {
	if width == 0 || v.Bit(width-1) == 0 {
		return v
	}
	return new(big.Int).Sub(v, power(width))
}

// signedWidth returns the fewest bits that hold v in two's complement.
func signedWidth(v *big.Int) int {
	if v.Sign() < 0 {
		v = new(big.Int).Not(v)
	}
	return v.BitLen() + 1
}

func total(widths []int) (sum int) {
	for _, width := range widths {
		sum += width
	}
	return sum
}

func decodeUnsigned(value []byte, width int, code codes.Code) (*big.Int, error) {
	padded, err := Padded(value, width, code)
	return new(big.Int).SetBytes(padded), err
}

// decodeSigned returns the two's-complement bits of a signed byte string.
func decodeSigned(value []byte, width int) (*big.Int, error) {
	v := signed(new(big.Int).SetBytes(value), 8*len(value))
	if len(value) == 0 || signedWidth(v) > width {
		return nil, status.Errorf(codes.OutOfRange, "the byte string 0x%.32x is not an int<%d>", value, width)
	}
	return wrap(v, width), nil
}
