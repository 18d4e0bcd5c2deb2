package pass

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// windowBytes is how much of a header one Span covers.
const windowBytes = 24

// checksum sums headers where they lie, instead of building a message field by field. The
// ones'-complement sum does not care about order, so a field counts the same wherever it has the
// same position within 16 bits, and with its bytes swapped where that differs by 8.
func checksum(u *ir.Unit) {
	for _, b := range u.Blocks() {
		for i, in := range b.Instrs {
			m, ok := in.Data.(*ir.Message)
			if !ok || !m.IsFixed() || m.Algorithm != "csum16" && m.Algorithm != "cksum16" {
				continue
			}
			result := &ir.Expr{Op: ir.Fold, A: sumOf(m, in.Args), Ones: 0xffff}
			in.Kind, in.Data, in.Args = ir.Assign, nil, []*ir.Expr{result}

			// The store or the comparison that follows takes the sum itself, which saves closures a pass.
			next := b.End
			if i+1 < len(b.Instrs) {
				next = b.Instrs[i+1]
			}
			for k, arg := range next.Args {
				next.Args[k] = arg.Rewrite(func(e *ir.Expr) *ir.Expr {
					if e.Op == ir.Read && e.Var == in.Outs[0] {
						return result
					}
					return e
				})
			}
		}
	}
}

// covered is the bits of one header that count with one alignment.
type covered struct {
	header  *program.Header
	swapped bool
	bits    []byte
}

func (c *covered) add(at ir.Bits) bool {
	for bit := at.Off; bit < at.Off+at.Width; bit++ {
		if c.bits[bit/8]&(0x80>>(bit%8)) != 0 {
			return false
		}
	}
	for bit := at.Off; bit < at.Off+at.Width; bit++ {
		c.bits[bit/8] |= 0x80 >> (bit % 8)
	}
	return true
}

func sumOf(m *ir.Message, args []*ir.Expr) *ir.Expr {
	var headers []*covered
	cover := func(at ir.Bits, position int) bool {
		if at.AfterVarbit || at.IfValid || (at.Off-position)%8 != 0 {
			return false
		}
		swapped := (at.Off-position)%16 != 0
		i := slices.IndexFunc(headers, func(c *covered) bool { return c.header == at.Header && c.swapped == swapped })
		if i < 0 {
			i, headers = len(headers), append(headers, &covered{at.Header, swapped, make([]byte, at.Header.Type.Width/8+1+windowBytes)})
		}
		return headers[i].add(at)
	}

	// Other values are added as plain numbers, in halves small enough never to overflow.
	rest, position := ir.NewConst(0), 0
	for i, part := range m.Parts {
		value := args[i]
		position += part.Width
		if value.Op == ir.Load && cover(value.At, position-value.At.Width) {
			continue
		}
		for low := 0; low < part.Width; low += 32 {
			rest = ir.Binary(ir.Add, rest, ir.BinaryK(ir.Shl, ir.Slice(value, low, 32), uint64(-position&15)))
		}
	}
	sum := swap(rest)
	if m.Payload {
		start, length := args[len(m.Parts)], args[len(m.Parts)+1]
		payload := &ir.Expr{Op: ir.PayloadSum, A: start, B: ir.Binary(ir.Add, start, length), Ones: ir.LowBits(64)}
		if length.Op == ir.Sub && ir.Equal(length.B, start) {
			payload.B = length.A
		}
		if (position+7)/8%2 != 0 {
			payload = swap(payload)
		}
		sum = onesAdd(sum, payload)
	}
	for _, c := range headers {
		sum = c.addTo(sum)
	}
	return sum
}

func (c *covered) addTo(sum *ir.Expr) *ir.Expr {
	for start := 0; start+windowBytes <= len(c.bits); start += 2 {
		if c.bits[start]|c.bits[start+1] == 0 {
			continue
		}
		span := &ir.Expr{Op: ir.Span, At: ir.Bits{Header: c.header, Off: 8 * start}, Ones: ir.LowBits(64)}
		for i := range span.Masks {
			span.Masks[i] = binary.LittleEndian.Uint64(c.bits[start+8*i:])
		}
		if c.swapped {
			span = swap(span)
		}
		sum, start = onesAdd(sum, span), start+windowBytes-2
	}
	return sum
}

func swap(sum *ir.Expr) *ir.Expr {
	if sum.Op == ir.Const {
		return ir.NewConst(bits.RotateLeft64(sum.K, 8))
	}
	return &ir.Expr{Op: ir.Swap, A: sum, Ones: ir.LowBits(64)}
}

func onesAdd(a, b *ir.Expr) *ir.Expr {
	if a.Is(0) {
		return b
	}
	return &ir.Expr{Op: ir.OnesAdd, A: a, B: b, Ones: ir.LowBits(64)}
}
