package lower

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// parserTurns is how many more times than the packet has bytes a parser may go round its loops.
const parserTurns = 4096

// Rewind forgets the parsed headers, and what was written to them.
func (l *Lowerer) Rewind() {
	l.Emit(ir.Instr{Kind: ir.Rewind})
	l.assign(l.cursor, ir.NewConst(0))
	for _, h := range l.Program.Headers {
		if h.Metadata {
			l.onHeader(ir.Validate, h, nil)
		} else {
			l.tighten(h)
		}
	}
}

// Parse lowers a parser, and the verification of checksums that ends it.
func (l *Lowerer) Parse(p *program.Parser) {
	defer l.enter(p.Name, p.Place)()
	l.Rewind()
	for _, s := range l.Program.Stacks {
		// psa_switch would keep the next index for the egress parser, but it cannot run this program.
		if s.Implied {
			l.assign(l.nextVar(s), ir.NewConst(0))
		}
	}
	l.SetField(l.ParserError, Const(l.Program.Errors["NoError"]))
	turns := l.Unit.NewVar("turns", 32)
	l.assign(turns, ir.NewConst(0))

	done := l.Unit.NewBlock()
	l.reject = func(code *Num) {
		l.SetField(l.ParserError, code)
		l.noteError()
		l.jump(l.leaving(done))
	}
	heads := loopHeads(p)
	states := &stateCopies{unit: l.Unit, heads: heads, unroll: l.opts.Unroll && len(p.States) <= maxUnrolledStates, copies: map[*program.State][]*stateCopy{}}
	goTo := func(next *program.State) *ir.Block {
		if next == nil {
			return l.leaving(done)
		}
		c := states.at(next, l.offset)
		if c.offset == anyOffset {
			return l.leaving(c.block)
		}
		return c.block
	}
	l.offset = 0
	l.jump(goTo(p.Start))
	for i := 0; i < len(states.all); i++ {
		c := states.all[i]
		s := c.state
		l.block, l.place, l.offset = c.block, s.Place, c.offset
		l.Note(ir.Event{Kind: "state", Name: s.Name})
		if heads[s] {
			l.assign(turns, ir.BinaryK(ir.Add, ir.NewRead(turns), 1))
			l.rejectIf(ir.Binary(ir.Lt, ir.BinaryK(ir.Add, ir.NewLen(), parserTurns), ir.NewRead(turns)), "ParserTimeout")
		}
		for _, op := range s.Ops {
			l.place = op.Place
			l.parserOp(op)
		}
		l.place = s.Place
		l.transition(s, goTo)
	}
	l.block, l.reject, l.offset = done, nil, anyOffset
	l.verifyChecksums()
}

func (l *Lowerer) rejectWith(name string) { l.reject(Const(l.Program.Errors[name])) }

func (l *Lowerer) rejectIf(cond *ir.Expr, name string) {
	if !cond.Is(0) {
		l.when(cond, func() { l.rejectWith(name) }, nil)
	}
}

// need rejects the packets that have fewer bytes left.
func (l *Lowerer) need(bytes *ir.Expr) {
	l.rejectIf(ir.Binary(ir.Lt, ir.NewLen(), ir.Binary(ir.Add, l.position(), bytes)), "PacketTooShort")
}

// wholeBytes turns bits into bytes, and rejects the packets for which there is a remainder.
func (l *Lowerer) wholeBytes(bits *Num) *ir.Expr {
	n := l.share(l.index(bits))
	l.rejectIf(ir.NonZero(ir.Low(n, 3)), "ParserInvalidArgument")
	return l.snapshot(ir.BinaryK(ir.Shr, n, 3))
}

func (l *Lowerer) parserOp(op *program.ParserOp) {
	switch op.Kind {
	case program.Extract:
		before, after := l.offset, l.offset
		l.withHeader(op.Args[0], func(h *program.Header) {
			l.extract(h, op.Args[1:])
			after, l.offset = l.offset, before // the elements of a stack all end alike
		})
		l.offset = after
	case program.Set:
		l.set(op.Args[0], op.Args[1])
	case program.Verify:
		l.If(l.Number(op.Args[0]), nil, func() { l.reject(l.Number(op.Args[1])) })
	case program.Advance:
		bytes := l.wholeBytes(l.Number(op.Args[0]))
		l.need(bytes)
		l.Emit(ir.Instr{Kind: ir.Skip})
		l.consume(bytes)
	case program.Call:
		l.call(op.Primitive)
	}
}

func (l *Lowerer) set(dst, src *program.Expr) {
	if dst.IsVarbit() && src.IsVarbit() {
		l.copyVarbit(dst, src)
		return
	}
	n := l.Number(src)
	if src.Op == program.Lookahead {
		l.need(ir.NewConst(uint64(src.Width+7) / 8)) // like bmv2, without the offset
		if dst.Width == src.Width && isSigned(dst) {
			n = wrap(n, src.Width)
		}
	}
	l.Assign(dst, n)
}

// isSigned reports whether a FieldOf or an Access names a signed field.
func isSigned(e *program.Expr) bool {
	if e.Op == program.Access {
		return e.Accessed().Signed
	}
	return e.Field.Field.Signed
}

func (l *Lowerer) extract(h *program.Header, length []*program.Expr) {
	fixed, extra := uint64(h.Type.Width+7)/8, ir.NewConst(0)
	switch {
	case h.Type.Varbit == nil:
	case len(length) > 0:
		extra = l.wholeBytes(l.Number(length[0]))
	case h.Type.Length == nil:
		l.Failf("header %s has a varbit field, but no length is given for it", h.Name)
	default:
		l.need(ir.NewConst(fixed))
		l.local = func(n int) *Num { return l.lookahead(h.Type.Fields[n].Offset, h.Type.Fields[n].Width) }
		extra, l.local = l.wholeBytes(l.Number(h.Type.Length)), nil
	}
	size := ir.BinaryK(ir.Add, extra, fixed)
	l.need(size)
	l.rejectIf(ir.Binary(ir.Lt, ir.NewConst(uint64(h.Type.MaxVarbit)), extra), "HeaderTooShort")
	l.excludeSiblings(h)
	l.Emit(ir.Instr{Kind: ir.Extract, At: ir.Bits{Header: h}, Args: []*ir.Expr{l.position(), extra}})
	l.tighten(h)
	l.consume(size)
	l.noteHeader("extract", h)
}
