package native

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native/lir"
)

func (g *generator) changeHeaders(in *ir.Instr) {
	switch h := in.At.Header; in.Kind {
	case ir.Store:
		g.store(in)
	case ir.Fill:
		g.paint(h, in.Data.(*ir.Pattern))
	case ir.Extract:
		g.extract(h, g.value(in.Args[0]), g.value(in.Args[1]))
	case ir.Validate:
		g.validate(in)
	case ir.Invalidate:
		g.mark(h, false)
	case ir.CopyHeader:
		g.copyHeader(h, in.Data.(*program.Header))
	case ir.Shift:
		g.shift(in)
	case ir.Rewind, ir.Forget:
		clear(g.headers)
		g.clear(g.blankSpans(g.facts.blank[in]))
	case ir.Skip: // the cursor says all that the deparser needs
	default:
		panic("native: no machine code for " + in.String())
	}
}

// blankSpans returns the parts of the row that a set of needed slots stands for.
func (g *generator) blankSpans(needed headerSet) (spans []span) {
	if needed.has(g.facts.validity()) {
		spans = append(spans, g.code.row.validity)
	}
	for i, h := range g.code.plan.Headers {
		if needed.has(i) {
			spans = append(spans, g.slot(h).blank())
		}
	}
	return spans
}

func (g *generator) mark(h *program.Header, valid bool) {
	mark := g.slot(h).mark()
	if !valid {
		mark = 0
	}
	g.Store(g.inRow(g.slot(h).valid), 1, g.Const(mark))
}

// eachChunk appends an operation for each chunk of a slot.
func (g *generator) eachChunk(op lir.Op, s *slot, from lir.Address) {
	chunk := chunkFor(s.capacity)
	for at := 0; at < s.capacity; at += chunk {
		g.Do(lir.Value{Op: op, At: g.inRow(s.at + at), From: from.Plus(at), Size: chunk})
	}
}

// fill copies a header to its slot, and perhaps some bytes that follow it.
func (g *generator) fill(s *slot, from lir.Address, extra *lir.Value) {
	if s.maxExtra == 0 {
		g.eachChunk(lir.Copy, s, from)
		return
	}
	bytes := g.Binary(lir.Add, extra, g.Const(uint64(s.size)), all)
	g.Do(lir.Value{Op: lir.CopyUp, At: g.inRow(s.at), From: from, Args: []*lir.Value{bytes}})
}

func (g *generator) extract(h *program.Header, offset, extra *lir.Value) {
	s, inFrame := g.slot(h), g.offsetBy(lir.Address{Base: g.Data}, offset)
	if s.maxExtra > 0 {
		g.Store(g.inRow(s.extra()), 4, extra)
	}
	if !g.unit.InPlace {
		g.fill(s, inFrame, extra)
	} else if s.offset == anyOffset {
		g.Store(g.inRow(s.frameOffset()), 4, offset)
	}
	g.mark(h, true)
	g.headers[h] = inFrame // reading it there does not wait for the copy
}

func (g *generator) validate(in *ir.Instr) {
	h := in.At.Header
	if pattern, zeroes := in.Data.(*ir.Pattern); zeroes {
		if !g.isSurelyValid(h) {
			wasValid := g.NewLabel()
			g.JumpIf(g.isValid(h), wasValid)
			g.eachChunk(lir.Zero, g.slot(h), lir.Address{})
			g.Place(wasValid)
		}
		g.paint(h, pattern)
	}
	g.mark(h, true)
}

func (g *generator) copyHeader(to, from *program.Header) {
	if to != from {
		g.willWrite(to)
		s, extra := g.slot(to), g.extra(from)
		if s.maxExtra > 0 {
			g.Store(g.inRow(s.extra()), 4, extra)
		}
		g.fill(s, g.start(from), extra)
	}
	g.mark(to, true)
}

func (g *generator) shift(in *ir.Instr) {
	how := in.Data.(*ir.StackShift)
	elements := backend.Elements(how.Stack)
	clear(g.headers)
	swap := func(i, j int) {
		for k, h := range elements[i] {
			a, b := g.slot(h), g.slot(elements[j][k])
			g.eachChunk(lir.Exchange, a, g.inRow(b.at))
			g.Do(lir.Value{Op: lir.Exchange, At: g.inRow(a.valid), From: g.inRow(b.valid), Size: 1})
		}
	}
	backend.Shift(how, int(in.Args[0].K), 0, swap, func(i int, valid bool) { g.mark(elements[i][0], valid) })
}
