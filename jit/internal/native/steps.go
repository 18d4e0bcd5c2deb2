package native

import (
	"encoding/binary"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// step returns what Go does for a call. Those that work on rows are here, and the runtime has the rest.
func (x *machine) step(in *ir.Instr, args, outs []*lane.Column) backend.Step {
	var each func(i uint8)
	switch in.Kind {
	case ir.Assign:
		return x.runtime.SumPayload(args[0], args[1], outs[0])
	case ir.ReadVarbit:
		each = x.readVarbit(in, outs)
	case ir.WriteVarbit:
		each = x.writeVarbit(in, args[0], args[1:])
	case ir.Shift:
		each = x.shift(in, args[0], args[1])
	case ir.Deparse:
		each = x.deparse(in.Data.(*program.Deparser), args[0], outs[0])
	default:
		return x.runtime.Bind(in, args, outs)
	}
	return func(m lane.Mask) {
		for _, i := range x.runtime.List(m) {
			each(i)
		}
	}
}

// header is Go's view of a header in every row.
type header struct {
	*slot
	x *machine
}

func (x *machine) header(h *program.Header) *header { return &header{x.code.row.slots[h], x} }

func (h *header) IsValid(i uint8) bool {
	return lane.Bytes(h.x.rows[i&lane.Last]+uint64(h.valid), 1)[0] != 0
}

func (h *header) extraBytes(i uint8) int {
	if h.maxExtra == 0 {
		return 0
	}
	return int(binary.LittleEndian.Uint32(h.x.row(i)[h.extra():]))
}

func (h *header) Bytes(i uint8) []byte {
	row, size := h.x.row(i), h.size+h.extraBytes(i)
	switch {
	case !h.x.code.plan.Unit.InPlace || !h.IsValid(i):
		return row[h.at:][:size]
	case h.offset == anyOffset:
		return lane.Bytes(h.x.Data[i]+uint64(binary.LittleEndian.Uint32(row[h.frameOffset():])), size)
	}
	return lane.Bytes(h.x.Data[i]+uint64(h.offset), size)
}

func (x *machine) readVarbit(in *ir.Instr, words []*lane.Column) func(uint8) {
	h, off := x.header(in.At.Header), uint64(in.At.Header.Type.Varbit.Offset)
	return func(i uint8) {
		for _, word := range words {
			word[i] = 0
		}
		if !in.At.IfValid || h.IsValid(i) {
			backend.ReadVarbit(words, i, h.Bytes(i), off, 8*uint64(h.extraBytes(i)))
		}
	}
}

func (x *machine) writeVarbit(in *ir.Instr, bytes *lane.Column, words []*lane.Column) func(uint8) {
	h, off := x.header(in.At.Header), uint64(in.At.Header.Type.Varbit.Offset)
	buffer := make([]byte, h.capacity)
	return func(i uint8) {
		if h.maxExtra > 0 {
			old := buffer[:copy(buffer, h.Bytes(i))]
			binary.LittleEndian.PutUint32(x.row(i)[h.extra():], uint32(bytes[i]))
			backend.WriteVarbit(h.Bytes(i), old, off, 8*bytes[i], words, i)
		}
	}
}

// deparse is for the packets that machine code found short of headroom.
func (x *machine) deparse(d *program.Deparser, payload, failed *lane.Column) func(uint8) {
	var order []*header
	for _, h := range d.Order {
		order = append(order, x.header(h))
	}
	return func(i uint8) {
		size := 0
		for _, h := range order {
			if h.IsValid(i) {
				size += len(h.Bytes(i))
			}
		}
		room, ok := x.MakeRoom(x.runtime.Cache, i, payload[i], uint64(size))
		if !ok {
			failed[i] = 1
			return
		}
		failed[i] = 0
		for _, h := range order {
			if h.IsValid(i) {
				room = room[copy(room, h.Bytes(i)):]
			}
		}
	}
}
