package emit

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/kernel"
	"github.com/bmx-switch/bmx/jit/internal/native"
	"github.com/bmx-switch/bmx/jit/internal/run"
)

func (e *emitter) placement(in *ir.Instr) {
	switch in.Kind {
	case ir.Extract:
		e.extract(in)
	case ir.Validate:
		e.validate(in)
	default:
		h := e.header(in.At.Header)
		e.addMasks(h.SetInvalid, func(s *native.Steps, m value, _ *native.Label) { h.SetInvalidSteps(s, m) })
	}
}

func (e *emitter) extract(in *ir.Instr) {
	s, h, deparsers := e.State, e.header(in.At.Header), e.Deparsers
	ranks := make([]int, len(deparsers))
	for i, d := range deparsers {
		ranks[i] = d.Rank(h)
	}
	if h.MaxExtra > 0 {
		bytes := e.column(in.Args[1])
		e.add(func(m lane.Mask) { h.SetVarbitLen(m, bytes) })
	}
	if in.Args[0].Op == ir.Const {
		off := in.Args[0].K
		e.addMasks(func(m lane.Mask) {
			s.Extracting(m, ranks)
			h.Extract(m, off)
		}, func(steps *native.Steps, m value, unusual *native.Label) {
			h.ExtractSteps(steps, m, off, ranks, unusual)
		})
		return
	}
	off := e.column(in.Args[0])
	e.add(func(m lane.Mask) {
		s.Extracting(m, ranks)
		h.ExtractAt(m, off)
	})
}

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
	return e.constant(lane.Address(&bytes[0]))
}

func (e *emitter) copyHeader(in *ir.Instr) {
	dst, src := e.header(in.At.Header), e.header(in.Data.(*program.Header))
	e.add(func(m lane.Mask) {
		src.Write(m, false) // metadata counts as valid before anything has placed it
		dst.CopyFrom(m, src)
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

func (e *emitter) shift(in *ir.Instr) {
	how := in.Data.(*ir.StackShift)
	stack := &run.Stack{Unions: how.Stack.Unions != nil}
	for _, h := range e.headers(how.Stack.Headers) {
		stack.Elements = append(stack.Elements, []*run.Header{h})
	}
	for _, u := range how.Stack.Unions {
		stack.Elements = append(stack.Elements, e.headers(u.Members))
	}
	s, size, counts, nexts := e.State, len(stack.Elements), e.column(in.Args[0]), e.column(in.Args[1])
	e.add(func(m lane.Mask) {
		for m != 0 { // the packets that shift alike go together
			l := s.List(m)
			count, next := counts[l[0]], nexts[l[0]]
			alike, end := kernel.WithinColumn(l, m, counts, 0, all, count, 0), size
			if how.Legacy {
				alike, end = alike&kernel.WithinColumn(l, m, nexts, 0, all, next, 0), int(next)
			}
			switch {
			case count == 0:
			case how.Push:
				stack.Push(alike, int(count), min(size, end+int(count)), how.Legacy)
			default:
				stack.Pop(alike, int(count), end)
			}
			m &^= alike
		}
	})
}

func (e *emitter) rewind(*ir.Instr) { e.add(e.Forget) }

func (e *emitter) deparse(in *ir.Instr) {
	d := e.Deparsers[slices.Index(e.plan.Deparsers, in.Data.(*program.Deparser))]
	payload, failed := e.column(in.Args[0]), e.flag(in.Outs[0])
	e.addMasks(func(m lane.Mask) { *failed = d.Run(m, payload) | *failed&^m }, func(s *native.Steps, m value, unusual *native.Label) {
		d.RunSteps(s, m, unusual)
		s.Exclude(failed, m)
	})
}

func (e *emitter) truncate(in *ir.Instr) {
	s, length := e.State, e.column(in.Args[0])
	e.add(func(m lane.Mask) { s.Truncate(m, length) })
}
