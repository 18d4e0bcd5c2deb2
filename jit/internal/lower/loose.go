package lower

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// bmv2 does not wrap a positive value that fits the bits of a signed field: an int<8> that is given
// 200 reads as 200 until it is written or extracted again. p4c wraps what it computes, so this shows
// only with action parameters, registers and the like. A field that can get such a value is "loose",
// and has a flag that says when its bits are to be read as unsigned.
type looseField struct {
	field *program.Field
	flag  *ir.Var
}

func (l *Lowerer) looseFlag(f program.FieldRef) *ir.Var {
	for _, loose := range l.loose[f.Header] {
		if loose.field == f.Field {
			return loose.flag
		}
	}
	return nil
}

// tighten notes that a header's fields have been given new bits.
func (l *Lowerer) tighten(h *program.Header) {
	for _, loose := range l.loose[h] {
		l.assign(loose.flag, ir.NewConst(0))
	}
}

func (l *Lowerer) findLooseFields() {
	l.loose = map[*program.Header][]looseField{}
	copies := map[program.FieldRef][]program.FieldRef{}
	var found []program.FieldRef
	var note func(dst program.FieldRef, src *program.Expr)
	note = func(dst program.FieldRef, src *program.Expr) {
		width := dst.Field.Width
		switch {
		case src.Op == program.Choose:
			note(dst, src.Args[1])
			note(dst, src.Args[2])
		case src.Op == program.FieldOf && src.Field.Field.Signed && src.Field.Field.Width <= width:
			copies[src.Field] = append(copies[src.Field], dst)
		case src.Op == program.Const && Big(src.Int).signedWidth() <= width:
		case (src.Op == program.TwoCompMod || src.Op == program.SatCast) &&
			src.Args[1].Op == program.Const && Big(src.Args[1].Int).small() <= width:
		default:
			found = append(found, dst)
		}
	}
	write := func(args []*program.Expr, isCopy bool) {
		for i, arg := range args {
			if f := arg.Field.Field; arg.Op != program.FieldOf || !f.Signed || f.Saturating || f.Width == 0 {
				continue
			}
			if !isCopy || len(args) != 2 {
				found = append(found, arg.Field)
			} else if i == 0 {
				note(arg.Field, args[1])
			}
		}
	}
	EachPrimitive(l.Program, func(p *program.Primitive) { write(p.Args, p.Name == "assign" || p.Name == "modify_field") })
	eachParserOp(l.Program, func(op *program.ParserOp) {
		// A lookahead of the field's own width is extracted into it, which does wrap.
		if op.Kind == program.Set && (op.Args[1].Op != program.Lookahead || op.Args[1].Width != op.Args[0].Width) {
			write(op.Args, true)
		}
	})
	for i := 0; i < len(found); i++ {
		if f := found[i]; l.looseFlag(f) == nil {
			l.loose[f.Header] = append(l.loose[f.Header], looseField{f.Field, l.Unit.NewVar(f.String()+".loose", 1)})
			found = append(found, copies[f]...)
		}
	}
}

func eachParserOp(p *program.Model, visit func(*program.ParserOp)) {
	for _, parser := range p.Parsers {
		for _, s := range parser.States {
			for _, op := range s.Ops {
				visit(op)
			}
		}
	}
}

// EachPrimitive visits every call in the program, whether a packet can reach it or not.
func EachPrimitive(p *program.Model, visit func(*program.Primitive)) {
	for _, a := range p.Actions {
		for _, call := range a.Primitives {
			visit(call)
		}
	}
	for _, d := range p.Deparsers {
		for _, call := range d.Primitives {
			visit(call)
		}
	}
	eachParserOp(p, func(op *program.ParserOp) {
		if op.Primitive != nil {
			visit(op.Primitive)
		}
	})
}
