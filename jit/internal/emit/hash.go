package emit

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/limb"
	"github.com/bmx-switch/bmx/jit/internal/run"
)

func (e *emitter) hash(in *ir.Instr) {
	message := in.Data.(*ir.Message)
	if message.Payload || !message.IsFixed() {
		e.hashBytes(in, message)
		return
	}
	words, size := messageWords(message, in.Args, 64)
	s, f, columns, out := e.State, message.Func, e.args(words), e.Column(in.Outs[0])
	e.add(func(m lane.Mask) { f.SumWords(columns, size, s.List(m), out) })
}

// messageWords cuts a message into words of some bits, the last of which may have fewer bytes.
func messageWords(m *ir.Message, values []*ir.Expr, width int) (words []*ir.Expr, size int) {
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

// hashBytes builds each packet's message by itself, for those whose shape varies.
func (e *emitter) hashBytes(in *ir.Instr, message *ir.Message) {
	headers, most := make([]*run.Header, len(message.Parts)), 1
	for i, p := range message.Parts {
		most += p.Width/8 + 1
		if p.Header != nil {
			headers[i] = e.header(p.Header)
		}
		if p.Varbit {
			most += p.Header.Type.MaxVarbit
		}
	}
	if message.Payload {
		most += packet.MaxLen
	}
	if len(e.message) < most {
		e.message = make([]byte, most)
	}
	s, buffer, args, out := e.State, e.message, e.args(in.Args), e.Column(in.Outs[0])
	e.add(func(m lane.Mask) {
		for _, i := range s.List(m) {
			var at uint64
			for k, p := range message.Parts {
				switch h := headers[k]; {
				case h != nil && h.Valid>>i&1 == 0:
				case p.Varbit:
					b, off, n := h.Varbit(i)
					limb.CopyBits(buffer, at, b, off, n)
					at += n
				default:
					limb.PutBits(buffer, at, uint64(p.Width), args[k][i])
					at += uint64(p.Width)
				}
			}
			limb.PutBits(buffer, at, -at&7, 0)
			b := buffer[:(at+7)/8]
			if payload := args[len(headers):]; message.Payload {
				b = append(b, lane.Bytes(s.Data[i]+payload[0][i], int(payload[1][i]))...)
			}
			out[i] = message.Func.Sum(b)
		}
	})
}
