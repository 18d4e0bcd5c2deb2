package lower

import (
	"math/big"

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
	defer l.enter(p.Name)()
	l.Rewind()
	l.SetField(l.ParserError, Const(l.Program.Errors["NoError"]))
	turns := l.Unit.NewVar("turns", 32)
	l.assign(turns, ir.NewConst(0))

	done := l.Unit.NewBlock()
	blocks := map[*program.State]*ir.Block{nil: done}
	for _, s := range p.States {
		blocks[s] = l.Unit.NewBlock()
	}
	l.reject = func(code *Num) {
		l.SetField(l.ParserError, code)
		l.noteError()
		l.jump(done)
	}
	l.jump(blocks[p.Start])
	heads := loopHeads(p)
	for _, s := range p.States {
		l.block, l.place = blocks[s], s.Place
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
		l.transition(s, blocks)
	}
	l.block, l.reject = done, nil
	l.verifyChecksums()
}

// loopHeads returns states of which every loop has at least one.
func loopHeads(p *program.Parser) map[*program.State]bool {
	heads, seen, onPath := map[*program.State]bool{}, map[*program.State]bool{nil: true}, map[*program.State]bool{}
	var visit func(*program.State)
	visit = func(s *program.State) {
		if onPath[s] {
			heads[s] = true
		}
		if seen[s] {
			return
		}
		seen[s], onPath[s] = true, true
		for _, c := range s.Cases {
			visit(c.Next)
		}
		visit(s.Default)
		onPath[s] = false
	}
	visit(p.Start)
	return heads
}

func (l *Lowerer) rejectWith(name string) { l.reject(Const(l.Program.Errors[name])) }

func (l *Lowerer) rejectIf(cond *ir.Expr, name string) {
	if !cond.Is(0) {
		l.when(cond, func() { l.rejectWith(name) }, nil)
	}
}

// need rejects the packets that have fewer bytes left.
func (l *Lowerer) need(bytes *ir.Expr) {
	l.rejectIf(ir.Binary(ir.Lt, ir.NewLen(), ir.Binary(ir.Add, ir.NewRead(l.cursor), bytes)), "PacketTooShort")
}

func (l *Lowerer) consume(bytes *ir.Expr) {
	// need has bounded the sum by the packet's length, so it takes no mask.
	l.Emit(ir.Instr{Kind: ir.Assign, Outs: []*ir.Var{l.cursor}, Args: []*ir.Expr{ir.Binary(ir.Add, ir.NewRead(l.cursor), bytes)}})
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
		l.withHeader(op.Args[0], func(h *program.Header) { l.extract(h, op.Args[1:]) })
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
	if dst.Field.Field == dst.Field.Header.Type.Varbit && src.Op == program.FieldOf {
		l.copyVarbit(dst, src)
		return
	}
	n := l.Number(src)
	if src.Op == program.Lookahead {
		l.need(ir.NewConst(uint64(src.Width+7) / 8)) // like bmv2, without the offset
		if dst.Field.Field.Signed && dst.Field.Field.Width == src.Width {
			n = wrap(n, src.Width)
		}
	}
	l.Assign(dst, n)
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
	l.Emit(ir.Instr{Kind: ir.Extract, At: ir.Bits{Header: h}, Args: []*ir.Expr{ir.NewRead(l.cursor), extra}})
	l.tighten(h)
	l.consume(size)
	l.noteHeader("extract", h)
}

// transition tries the cases in order. The key is compared without the padding that the JSON gives it.
func (l *Lowerer) transition(s *program.State, blocks map[*program.State]*ir.Block) {
	var parts []part
	width := 0
	for _, e := range s.Key {
		parts, width = append(parts, part{Low(l.Number(e), e.Width), e.Width}), width+e.Width
	}
	cases := s.Cases
	if len(parts) == 0 {
		cases = nil
	}
	key := known(width, l.concat(parts)...)
	if len(cases) > 1 {
		key = l.Let(key)
	}
	for _, c := range cases {
		mask := allOnes(width)
		if c.Mask != nil {
			mask, _ = unpad(c.Mask, parts)
		}
		if c.Set != nil {
			found := l.Temps(1)
			words := wordsFor(c.Set.Width)
			l.Emit(ir.Instr{Kind: ir.InSet, Data: &ir.Membership{Set: c.Set, Mask: bigWords(mask, words)}, Args: l.Words(key, words), Outs: found})
			l.leaveIf(l.truth(Vars(1, found...)), blocks[c.Next])
			continue
		}
		padded := c.Value
		if c.Mask != nil {
			padded = new(big.Int).And(padded, c.Mask)
		}
		if value, fits := unpad(padded, parts); fits {
			l.leaveIf(l.word(Binary(program.Eq, Binary(program.BitAnd, key, Big(mask)), Big(value))), blocks[c.Next])
		}
	}
	l.jump(blocks[s.Default])
}

// unpad packs a value whose parts are padded to bytes. It fits if the padding was all 0.
func unpad(padded *big.Int, parts []part) (value *big.Int, fits bool) {
	value, rest, at := new(big.Int), new(big.Int).Set(padded), 0
	fits = true
	for i := len(parts) - 1; i >= 0; i-- {
		width, room := parts[i].width, (parts[i].width+7)&^7
		bits := new(big.Int).And(rest, allOnes(room))
		fits = fits && bits.BitLen() <= width
		value.Or(value, bits.Lsh(bits.And(bits, allOnes(width)), uint(at)))
		rest.Rsh(rest, uint(room))
		at += width
	}
	return value, fits && rest.Sign() == 0
}

// part is an unsigned number that takes up a given number of bits.
type part struct {
	n     *Num
	width int
}

// concat returns the words of the parts joined, the first part highest.
func (l *Lowerer) concat(parts []part) []*ir.Expr {
	at := 0
	for _, p := range parts {
		at += p.width
	}
	words := l.Words(Const(0), wordsFor(at))
	for _, p := range parts {
		at -= p.width
		n := l.pin(p.n, l.share)
		for low := 0; low < p.width; {
			word, shift := (at+low)/64, (at+low)%64
			width := min(p.width-low, 64-shift)
			words[word] = ir.Binary(ir.Or, words[word], ir.BinaryK(ir.Shl, l.word(Slice(n, low, width)), uint64(shift)))
			low += width
		}
	}
	return words
}
