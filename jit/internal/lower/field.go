package lower

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

var private = &program.Header{Object: program.Object{Name: "$"}, Type: new(program.HeaderType), Metadata: true}

// NewField returns an unsigned field that each packet has, and that the program cannot see.
func NewField(name string, width int) program.FieldRef {
	return program.FieldRef{Header: private, Field: &program.Field{Name: name, Width: width}}
}

// findHeadersInBytes decides where fields live. A header's are bytes, in the frame or beside it.
// Metadata's are variables, unless the program treats it like a header.
func (l *Lowerer) findHeadersInBytes() {
	l.inBytes = map[*program.Header]bool{}
	for _, h := range l.Program.Headers {
		l.inBytes[h] = !h.Metadata || h.Type.Varbit != nil || h.Union != nil
	}
	for _, s := range l.Program.Stacks {
		for _, h := range s.Headers {
			l.inBytes[h] = true
		}
	}
	for _, d := range l.Program.Deparsers {
		for _, h := range d.Order {
			l.inBytes[h] = true
		}
	}
	eachParserOp(l.Program, func(op *program.ParserOp) {
		if op.Kind == program.Extract && op.Args[0].Header != nil {
			l.inBytes[op.Args[0].Header] = true
		}
	})
}

func (l *Lowerer) varsOf(f program.FieldRef) []*ir.Var {
	vars, ok := l.vars[f]
	if !ok {
		for i := range wordsFor(f.Field.Width) {
			vars = append(vars, l.Unit.NewVar(f.String(), min(64, f.Field.Width-64*i)))
		}
		l.vars[f] = vars
	}
	return vars
}

// eachRun cuts the bits at off into runs that lie within eight bytes and within one word of their
// value. It gives each run's offset and width, and the position of its lowest bit in the value.
func eachRun(off, width int, visit func(off, width, low int)) {
	for low := 0; low < width; {
		end := off + width - low
		n := min(width-low, 64-low%64, 64-(-end&7))
		visit(end-n, n, low)
		low += n
	}
}

// bitsOf returns the unsigned number whose runs read gives.
func bitsOf(off, width int, read func(off, width int) *ir.Expr) *Num {
	n := known(width, make([]*ir.Expr, wordsFor(width))...)
	for i := range n.words {
		n.words[i] = ir.NewConst(0)
	}
	eachRun(off, width, func(off, width, low int) {
		n.words[low/64] = ir.Binary(ir.Or, ir.BinaryK(ir.Shl, read(off, width), uint64(low%64)), n.words[low/64])
	})
	return n
}

func placeOf(f program.FieldRef, off, width int) ir.Bits {
	varbit := f.Header.Type.Varbit
	return ir.Bits{Header: f.Header, Off: off, Width: width, AfterVarbit: varbit != nil && f.Field.Index > varbit.Index}
}

// rawField returns a field's bits as an unsigned number. With ifValid, an invalid header gives 0.
func (l *Lowerer) rawField(f program.FieldRef, ifValid bool) *Num {
	switch h := f.Header; {
	case f.Field == program.Valid && !l.inBytes[h]:
		return Const(0) // bmv2 never sets it for metadata
	case f.Field == program.Valid:
		return known(1, ir.NewValid(h))
	case !l.inBytes[h]:
		return Vars(f.Field.Width, l.varsOf(f)...)
	case f.Field == h.Type.Varbit:
		outs := l.Temps(8 * h.Type.MaxVarbit)
		l.Emit(ir.Instr{Kind: ir.ReadVarbit, At: ir.Bits{Header: h, IfValid: ifValid}, Outs: outs})
		return Vars(8*h.Type.MaxVarbit, outs...)
	}
	return bitsOf(f.Field.Offset, f.Field.Width, func(off, width int) *ir.Expr {
		at := placeOf(f, off, width)
		at.IfValid = ifValid
		return ir.NewLoad(at)
	})
}

// Field returns the value of a field.
func (l *Lowerer) Field(f program.FieldRef) *Num {
	raw := l.rawField(f, false)
	if l.InvalidReads != nil && f.Field != program.Valid {
		raw = Choose(known(1, l.valid(f.Header)), raw, Low(l.InvalidReads, raw.Width))
	}
	if !f.Field.Signed || f.Field.Width == 0 {
		return raw
	}
	if flag := l.looseFlag(f); flag != nil {
		return Choose(Vars(1, flag), raw, wrap(raw, f.Field.Width))
	}
	return wrap(raw, f.Field.Width)
}

// SetField gives a field as much of n as it holds.
func (l *Lowerer) SetField(f program.FieldRef, n *Num) {
	width := f.Field.Width
	switch {
	case f.Field == program.Valid:
		return // in bmv2 too, this does not make a header valid or invalid
	case f.Field == f.Header.Type.Varbit:
		l.setVarbit(f.Header, ir.NewVarbitLen(f.Header), n)
		return
	case f.Field.Saturating:
		n = saturate(n, width, f.Field.Signed)
	}
	if flag := l.looseFlag(f); flag != nil {
		n = l.Let(n)
		l.assign(flag, l.word(Binary(program.Eq, Binary(program.Shr, n, Const(uint64(width-1))), Const(1))))
	}
	words := l.Words(n, wordsFor(width))
	if width > 64 || l.inBytes[f.Header] && f.Field.Offset%8+width > 64 {
		for i := range words { // the first write must not change what the second reads
			words[i] = l.snapshot(words[i])
		}
	}
	if !l.inBytes[f.Header] {
		for i, v := range l.varsOf(f) {
			l.assign(v, words[i])
		}
		return
	}
	eachRun(f.Field.Offset, width, func(off, width, low int) {
		value := ir.Slice(words[low/64], low%64, width)
		l.Emit(ir.Instr{Kind: ir.Store, At: placeOf(f, off, width), Args: []*ir.Expr{value}})
	})
}

func (l *Lowerer) setVarbit(h *program.Header, length *ir.Expr, n *Num) {
	args := append([]*ir.Expr{length}, l.Words(n, wordsFor(8*h.Type.MaxVarbit))...)
	l.Emit(ir.Instr{Kind: ir.WriteVarbit, At: ir.Bits{Header: h}, Args: args})
}

// ClearMetadata sets every field of the program's metadata to 0.
func (l *Lowerer) ClearMetadata() {
	for _, h := range l.Program.Headers {
		if h.Metadata {
			for _, f := range h.Type.Fields {
				l.SetField(program.FieldRef{Header: h, Field: f}, Const(0))
			}
		}
	}
}
