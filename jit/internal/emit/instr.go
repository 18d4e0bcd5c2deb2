package emit

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/limb"
	"github.com/bmx-switch/bmx/jit/internal/native"
)

func (e *emitter) instr(in *ir.Instr) {
	if emit := emitters[in.Kind]; emit != nil {
		emit(e, in)
		return
	}
	panic("emit: no closure for " + in.String())
}

var emitters = map[ir.Kind]func(*emitter, *ir.Instr){
	ir.Assign: (*emitter).assign, ir.Wide: (*emitter).wide, ir.Func: (*emitter).function,

	ir.Store: (*emitter).store, ir.Fill: (*emitter).fill, ir.Extract: (*emitter).placement, ir.Skip: (*emitter).skip,
	ir.Validate: (*emitter).placement, ir.Invalidate: (*emitter).placement, ir.CopyHeader: (*emitter).copyHeader,
	ir.ReadVarbit: (*emitter).readVarbit, ir.WriteVarbit: (*emitter).writeVarbit, ir.Shift: (*emitter).shift,
	ir.Rewind: (*emitter).rewind, ir.Deparse: (*emitter).deparse, ir.Truncate: (*emitter).truncate,

	ir.Lookup: (*emitter).lookup, ir.Resolve: (*emitter).resolve, ir.Account: (*emitter).account,

	ir.Hash: (*emitter).hash, ir.InSet: (*emitter).inSet, ir.Random: (*emitter).draw,
	ir.ReadCell: (*emitter).readCell, ir.WriteCell: (*emitter).writeCell,
	ir.Count: (*emitter).count, ir.Meter: (*emitter).meter,

	ir.Digest: (*emitter).digest, ir.Log: (*emitter).log, ir.Note: (*emitter).note,
}

func (e *emitter) assign(in *ir.Instr) {
	if v := in.Outs[0]; v.IsFlag() {
		e.setFlag(v, e.condition(in.Args[0]))
	} else {
		e.into(e.Column(v), in.Args[0])
	}
}

func (e *emitter) setFlag(v *ir.Var, holds *condition) {
	flag := e.flag(v)
	e.ops = append(e.ops, op{
		run: func(m lane.Mask) { *flag = holds.pick(m) | *flag&^m },
		quick: func(f *flow, _ *native.Label) {
			f.pick(holds, func(s *native.Steps, yes, no value) {
				s.Set(flag, s.Without(s.Binary(native.Or, s.Get(flag), yes, all), no))
			})
		},
	})
}

func (e *emitter) function(in *ir.Instr) {
	call, buffer := in.Data.(*ir.Function).Bind(e.args(in.Args), e.outs(in)), new(lane.Buffer)
	e.add(func(m lane.Mask) { call(m, lane.Expand(m, buffer)) })
}

// gather copies one packet's words out of their columns.
func gather(words []uint64, columns []*column, i uint8) {
	for k, c := range columns {
		words[k] = c[i&lane.Last]
	}
}

func (e *emitter) wide(in *ir.Instr) {
	s, args, outs := e.State, e.args(in.Args), e.outs(in)
	words, result, other := make([]uint64, len(args)), make([]uint64, len(outs)), make([]uint64, len(outs))
	apply := map[ir.Op]func(z, x, y []uint64){
		ir.Add: limb.Add, ir.Sub: limb.Sub, ir.Mul: limb.Mul, ir.Shl: limb.Shl, ir.Sar: limb.Sar,
		ir.Div: func(z, x, y []uint64) { limb.Divide(z, other, x, y) },
		ir.Mod: func(z, x, y []uint64) { limb.Divide(other, z, x, y) },
	}[in.Data.(ir.Op)]
	e.add(func(m lane.Mask) {
		for _, i := range s.List(m) {
			gather(words, args, i)
			apply(result, words[:len(result)], words[len(result):])
			for k, out := range outs {
				out[i&lane.Last] = result[k]
			}
		}
	})
}
