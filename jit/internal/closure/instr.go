package closure

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// emitters has the instructions whose closures are this package's own. The rest are the runtime's.
var emitters = map[ir.Kind]func(*emitter, *ir.Instr){
	ir.Assign: (*emitter).assign,

	ir.Store: (*emitter).store, ir.Fill: (*emitter).fill, ir.Extract: (*emitter).extract, ir.Skip: (*emitter).skip,
	ir.Validate: (*emitter).validate, ir.Invalidate: (*emitter).invalidate, ir.CopyHeader: (*emitter).copyHeader,
	ir.ReadVarbit: (*emitter).readVarbit, ir.WriteVarbit: (*emitter).writeVarbit, ir.Shift: (*emitter).shift,
	ir.Rewind: (*emitter).rewind, ir.Forget: (*emitter).rewind, ir.Deparse: (*emitter).deparse, ir.Truncate: (*emitter).truncate,

	ir.Lookup: (*emitter).lookup, ir.Resolve: (*emitter).resolve, ir.Account: (*emitter).account,
	ir.ReadCell: (*emitter).readCell, ir.WriteCell: (*emitter).writeCell, ir.Count: (*emitter).count,
	ir.Digest: (*emitter).digest,
}

func (e *emitter) instr(in *ir.Instr) {
	if emit := emitters[in.Kind]; emit != nil {
		emit(e, in)
	} else {
		e.call(in)
	}
}

func (e *emitter) call(in *ir.Instr) {
	e.add(e.runtime.Bind(in, e.args(backend.Operands(in)), e.outs(in)))
}

// digest computes no field while nobody listens.
func (e *emitter) digest(in *ir.Instr) {
	digest, ops := e.runtime.Instance.Digests[in.Data.(*program.FieldList).Index], e.nested(func() { e.call(in) })
	e.add(func(m lane.Mask) {
		if digest.Wanted() {
			runAll(ops, m)
		}
	})
}

func (e *emitter) assign(in *ir.Instr) {
	if v := in.Outs[0]; v.IsFlag() {
		flag, holds := e.flag(v), e.condition(in.Args[0])
		e.add(func(m lane.Mask) { *flag = holds.pick(m) | *flag&^m })
	} else {
		e.into(e.Column(v), in.Args[0])
	}
}
