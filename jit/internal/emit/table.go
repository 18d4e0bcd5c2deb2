package emit

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/kernel"
)

type reader = table.Reader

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

func (e *emitter) reader(in *ir.Instr) *reader {
	t := in.Data.(*program.Table)
	if e.readers[t] == nil {
		e.readers[t] = e.Instance.Tables[t.Index].NewReader(e.Worker)
	}
	return e.readers[t]
}

func (e *emitter) lookup(in *ir.Instr) {
	var keys []*column
	findKeys := e.nested(func() { keys = e.args(in.Args) })
	s, r, records, seen := e.State, e.reader(in), e.Column(in.Outs[0]), e.tagsOf(in.Outs[0])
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
	s, r, members, seen := e.State, e.reader(in), e.Column(in.Outs[0]), e.tagsOf(in.Outs[0])
	args := append(e.args(in.Args), nil)
	records, hashes := args[0], args[1]
	e.add(func(m lane.Mask) {
		seen.lanes = m
		seen.or, seen.and = r.Resolve(s.List(m), records, hashes, members)
	})
}

func (e *emitter) account(in *ir.Instr) {
	x, t, r := e.Machine, in.Data.(*program.Table), e.reader(in)
	records, lengths, colours := e.column(in.Args[0]), e.column(in.Args[1]), e.Column(in.Outs[0])
	if t.Counted {
		e.add(func(m lane.Mask) { r.Count(x.List(m), records, lengths) })
	}
	if t.Timeouts {
		e.add(func(m lane.Mask) { r.Touch(x.List(m), records, x.time()) })
	}
	if t.Meter != nil {
		e.add(func(m lane.Mask) { r.Meter(x.List(m), records, lengths, x.time(), colours) })
	}
}
