package backend

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/limb"
)

// MessageWords cuts a message into words of some bits, the last of which may have fewer bytes.
func MessageWords(m *ir.Message, values []*ir.Expr, width int) (words []*ir.Expr, size int) {
	size = (m.Width() + 7) / 8
	at := 0
	for i, p := range m.Parts {
		for left := p.Width; left > 0; {
			if at%width == 0 {
				words = append(words, ir.NewConst(0))
			}
			room := min(width*len(words), 8*size) - at
			n := min(left, room)
			piece := ir.BinaryK(ir.Shl, ir.Slice(values[i], left-n, n), uint64(room-n))
			words[len(words)-1] = ir.Binary(ir.Or, words[len(words)-1], piece)
			at, left = at+n, left-n
		}
	}
	return words, size
}

func hasFixedShape(m *ir.Message) bool { return m.IsFixed() && !m.Payload && m.Width() > 0 }

func (r *Runtime) hash(in *ir.Instr, args, outs columns) Step {
	message := in.Data.(*ir.Message)
	if !hasFixedShape(message) {
		return r.hashBytes(message, args, outs[0])
	}
	f, size, out := message.Func, (message.Width()+7)/8, outs[0]
	return func(m lane.Mask) { f.SumWords(args, size, r.List(m), out) }
}

// hashBytes builds each packet's message by itself, for those whose shape varies.
func (r *Runtime) hashBytes(message *ir.Message, args columns, out *lane.Column) Step {
	headers, most := make([]Header, len(message.Parts)), 1
	for i, p := range message.Parts {
		most += p.Width/8 + 1
		if p.Header != nil {
			headers[i] = r.header(p.Header)
		}
		if p.Varbit {
			most += p.Header.Type.MaxVarbit
		}
	}
	if message.Payload {
		most += packet.MaxLen
	}
	if len(r.message) < most {
		r.message = make([]byte, most)
	}
	buffer, payload := r.message, args[len(headers):]
	return func(m lane.Mask) {
		for _, i := range r.List(m) {
			var at uint64
			for k, p := range message.Parts {
				switch h := headers[k]; {
				case h != nil && !h.IsValid(i):
				case p.Varbit:
					b, t := h.Bytes(i), p.Header.Type
					n := 8 * uint64(len(b)-(t.Width+7)/8)
					limb.CopyBits(buffer, at, b, uint64(t.Varbit.Offset), n)
					at += n
				default:
					limb.PutBits(buffer, at, uint64(p.Width), args[k][i])
					at += uint64(p.Width)
				}
			}
			limb.PutBits(buffer, at, -at&7, 0)
			b := buffer[:(at+7)/8]
			if message.Payload {
				b = append(b, lane.Bytes(r.packets.Data[i]+payload[0][i], int(payload[1][i]))...)
			}
			out[i] = message.Func.Sum(b)
		}
	}
}

// SumPayload gives the ones'-complement sum of each packet's bytes from start up to end.
func (r *Runtime) SumPayload(start, end, out *lane.Column) Step {
	const short = 32 // a call costs more than summing this many bytes
	data := &r.packets.Data
	return func(m lane.Mask) {
		for _, i := range r.List(m) {
			i &= lane.Last
			from, n := data[i]+start[i], end[i]-start[i]
			if n >= short {
				out[i] = uint64(hash.OnesSum(lane.Bytes(from, int(n)))) << 8
				continue
			}
			sum, carry := *lane.Word(from + n&^7)&(1<<(n%8*8)-1), uint64(0)
			for ; n >= 8; from, n = from+8, n-8 {
				sum, carry = bits.Add64(sum, *lane.Word(from), 0)
				sum += carry
			}
			out[i] = sum
		}
	}
}
