package closure

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
	"github.com/bmx-switch/bmx/jit/internal/closure/run"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

func (e *emitter) skip(*ir.Instr) {
	s := e.State
	e.add(func(m lane.Mask) { s.Changed |= m })
}

func (e *emitter) validate(in *ir.Instr) {
	h := e.header(in.At.Header)
	pattern, zeroes := in.Data.(*ir.Pattern)
	if !zeroes {
		e.add(func(m lane.Mask) {
			h.Write(m, false)
			h.SetValid(m)
		})
		return
	}
	from, paint := e.template(pattern), e.painter(in)
	e.add(func(m lane.Mask) {
		if old := m & h.Valid; old != 0 {
			paint(old)
		}
		if fresh := m &^ h.Valid; fresh != 0 {
			h.Initialize(fresh, from)
			h.SetValid(fresh)
		}
	})
}

// template returns a column of the address of a pattern's bytes.
func (e *emitter) template(p *ir.Pattern) *column {
	bytes := slices.Concat(p.Value, make([]byte, 16))
	e.pinned = append(e.pinned, bytes)
	return e.runtime.Constant(lane.Address(&bytes[0]))
}

func (e *emitter) copyHeader(in *ir.Instr) {
	dst, src := e.header(in.At.Header), e.header(in.Data.(*program.Header))
	e.add(func(m lane.Mask) {
		src.Write(m, false) // metadata counts as valid before anything has placed it
		dst.CopyFrom(m, src)
	})
}

func (e *emitter) rewind(*ir.Instr) { e.add(e.Forget) }

func (e *emitter) truncate(in *ir.Instr) {
	s, length := e.State, e.column(in.Args[0])
	e.add(func(m lane.Mask) { s.Truncate(m, length) })
}

func (e *emitter) invalidate(in *ir.Instr) { e.add(e.header(in.At.Header).SetInvalid) }

func (e *emitter) extract(in *ir.Instr) {
	s, h := e.State, e.header(in.At.Header)
	ranks := make([]int, len(e.Deparsers))
	for i, d := range e.Deparsers {
		ranks[i] = d.Rank(h)
	}
	if h.MaxExtra > 0 {
		bytes := e.column(in.Args[1])
		e.add(func(m lane.Mask) { h.SetVarbitLen(m, bytes) })
	}
	if in.Args[0].Op == ir.Const {
		off := in.Args[0].K
		e.add(func(m lane.Mask) {
			s.Extracting(m, ranks)
			h.Extract(m, off)
		})
		return
	}
	off := e.column(in.Args[0])
	e.add(func(m lane.Mask) {
		s.Extracting(m, ranks)
		h.ExtractAt(m, off)
	})
}

func (e *emitter) readVarbit(in *ir.Instr) {
	h, ifValid, words := e.header(in.At.Header), in.At.IfValid, e.outs(in)
	e.add(func(m lane.Mask) { h.ReadVarbit(m, ifValid, words) })
}

func (e *emitter) writeVarbit(in *ir.Instr) {
	h, args := e.header(in.At.Header), e.args(in.Args)
	e.add(func(m lane.Mask) { h.WriteVarbit(m, args[0], args[1:]) })
}

func (e *emitter) deparse(in *ir.Instr) {
	d := e.Deparsers[slices.Index(e.code.plan.Deparsers, in.Data.(*program.Deparser))]
	payload, failed := e.column(in.Args[0]), e.flag(in.Outs[0])
	e.add(func(m lane.Mask) { *failed = d.Run(m, payload) | *failed&^m })
}

func (e *emitter) shift(in *ir.Instr) {
	how := in.Data.(*ir.StackShift)
	var elements [][]*run.Header
	for _, members := range backend.Elements(how.Stack) {
		elements = append(elements, e.headers(members))
	}
	var alike lane.Mask // the packets that shift alike go together
	swap := func(i, j int) {
		for k, h := range elements[i] {
			h.Swap(alike, elements[j][k])
		}
	}
	mark := func(i int, valid bool) {
		if h := elements[i][0]; valid {
			h.Write(alike, false)
			h.SetValid(alike)
		} else {
			h.SetInvalid(alike)
		}
	}
	s, counts, nexts := e.State, e.column(in.Args[0]), e.column(in.Args[1])
	e.add(func(m lane.Mask) {
		for ; m != 0; m &^= alike {
			l := s.List(m)
			count, next := counts[l[0]], nexts[l[0]]
			alike = kernel.WithinColumn(l, m, counts, 0, all, count, 0)
			if how.Legacy {
				alike &= kernel.WithinColumn(l, m, nexts, 0, all, next, 0)
			}
			backend.Shift(how, int(count), int(next), swap, mark)
		}
	})
}
