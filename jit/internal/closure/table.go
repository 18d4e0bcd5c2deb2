package closure

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// tags sums up the tags of the records last found for some lanes. Where the OR and the AND agree,
// all those packets take the same action, and choosing it costs nothing for each.
type tags struct {
	lanes   lane.Mask
	or, and uint64
}

func (e *emitter) tagsOf(record *ir.Var) *tags {
	if e.tags[record] == nil {
		e.tags[record] = new(tags)
	}
	return e.tags[record]
}

// tagOf recognises some bits of a record's tag.
func (e *emitter) tagOf(x *ir.Expr) (seen *tags, record *column, field uint64) {
	field = all
	if x.Op == ir.And && x.B.Op == ir.Const {
		x, field = x.A, x.B.K
	}
	if x.Op != ir.Param || x.K != 0 {
		return nil, nil, 0
	}
	return e.tagsOf(x.Var), e.Column(x.Var), field
}

func (e *emitter) lookup(in *ir.Instr) {
	var keys []*column
	findKeys := e.nested(func() { keys = e.args(in.Args) })
	s, r, records, seen := e.State, e.runtime.Reader(in), e.Column(in.Outs[0]), e.tagsOf(in.Outs[0])
	e.add(func(m lane.Mask) {
		seen.lanes = m
		if record, empty := r.Empty(); empty {
			kernel.Fill(s.List(m), records, record)
			seen.or, seen.and = *lane.Word(record), *lane.Word(record)
			return
		}
		runAll(findKeys, m)
		seen.or, seen.and = r.Lookup(keys, s.List(m), records)
	})
}

func (e *emitter) resolve(in *ir.Instr) {
	s, r, members, seen := e.State, e.runtime.Reader(in), e.Column(in.Outs[0]), e.tagsOf(in.Outs[0])
	args := append(e.args(in.Args), nil)
	records, hashes := args[0], args[1]
	e.add(func(m lane.Mask) {
		seen.lanes = m
		seen.or, seen.and = r.Resolve(s.List(m), records, hashes, members)
	})
}

func (e *emitter) account(in *ir.Instr) {
	s, t, r := e.State, in.Data.(*program.Table), e.runtime.Reader(in)
	args := e.args(in.Args)
	if t.Counted {
		e.add(func(m lane.Mask) { r.Count(s.List(m), args[0], args[1]) })
	}
	if t.Timeouts {
		e.add(func(m lane.Mask) { r.Touch(s.List(m), args[0], e.runtime.Time()) })
	}
	if t.Meter != nil {
		e.add(e.runtime.Bind(in, args, e.outs(in)))
	}
}
