package lower

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// withHeader lowers body for each header that e may name, for the packets where it does.
func (l *Lowerer) withHeader(e *program.Expr, body func(*program.Header)) {
	switch {
	case e.Type != program.HeaderValue:
		l.Failf("a %s stands where a header is needed", e.Op)
	case e.Op == program.HeaderOf:
		body(e.Header)
	case e.Op == program.Member:
		l.withUnion(e.Args[0], func(u *program.Union) { body(u.Members[e.N]) })
	case e.Op == program.Choose:
		l.If(l.Number(e.Args[0]), func() { l.withHeader(e.Args[1], body) }, func() { l.withHeader(e.Args[2], body) })
	default:
		l.withElement(e, func(s *program.Stack, i int) { body(s.Headers[i]) })
	}
}

func (l *Lowerer) withUnion(e *program.Expr, body func(*program.Union)) {
	switch {
	case e.Type != program.UnionValue:
		l.Failf("a %s stands where a header union is needed", e.Op)
	case e.Op == program.UnionOf:
		body(e.Union)
	case e.Op == program.Choose:
		l.If(l.Number(e.Args[0]), func() { l.withUnion(e.Args[1], body) }, func() { l.withUnion(e.Args[2], body) })
	default:
		l.withElement(e, func(s *program.Stack, i int) { body(s.Unions[i]) })
	}
}

// valid returns whether h is valid. Metadata always is.
func (l *Lowerer) valid(h *program.Header) *ir.Expr {
	if h.Metadata {
		return ir.NewConst(1)
	}
	return ir.NewValid(h)
}

// withMembers is withHeader for a header, and gives the members for a union.
func (l *Lowerer) withMembers(e *program.Expr, body func([]*program.Header)) {
	if e.Type == program.UnionValue {
		l.withUnion(e, func(u *program.Union) { body(u.Members) })
	} else {
		l.withHeader(e, func(h *program.Header) { body([]*program.Header{h}) })
	}
}

func (l *Lowerer) isValid(e *program.Expr) *Num {
	if e.Op == program.HeaderOf {
		return known(1, l.valid(e.Header))
	}
	return l.gather(1, func(set func(*Num)) {
		l.withMembers(e, func(members []*program.Header) {
			some := ir.NewConst(0)
			for _, h := range members {
				some = ir.Binary(ir.Or, some, l.valid(h))
			}
			set(known(1, some))
		})
	})
}

// sameContents compares two headers or two unions. As in bmv2, an invalid one equals nothing.
func (l *Lowerer) sameContents(left, right *program.Expr) *Num {
	return l.gather(1, func(set func(*Num)) {
		l.withMembers(left, func(a []*program.Header) {
			l.withMembers(right, func(b []*program.Header) {
				some := Const(0)
				for i := range min(len(a), len(b)) {
					some = Binary(program.BitOr, some, l.sameHeaders(a[i], b[i]))
				}
				set(some)
			})
		})
	})
}

func (l *Lowerer) sameHeaders(a, b *program.Header) *Num {
	if a.Type != b.Type {
		return Const(0)
	}
	same := known(1, ir.Binary(ir.And, l.valid(a), l.valid(b)))
	for _, f := range a.Type.Fields {
		x, y := l.Field(program.FieldRef{Header: a, Field: f}), l.Field(program.FieldRef{Header: b, Field: f})
		same = Binary(program.BitAnd, same, Binary(program.Eq, x, y))
	}
	return same
}

func (l *Lowerer) onHeader(kind ir.Kind, h *program.Header, data any) {
	if l.inBytes[h] {
		l.Emit(ir.Instr{Kind: kind, At: ir.Bits{Header: h}, Data: data})
	}
}

// excludeSiblings invalidates the other members of h's union.
func (l *Lowerer) excludeSiblings(h *program.Header) {
	if h.Union == nil {
		return
	}
	for _, sibling := range h.Union.Members {
		if sibling != h {
			l.onHeader(ir.Invalidate, sibling, nil)
		}
	}
}

func sizeOf(h *program.Header) *ir.Expr {
	return ir.BinaryK(ir.Add, ir.NewVarbitLen(h), uint64(h.Type.Width/8))
}

func (l *Lowerer) addHeader(h *program.Header) {
	if h.Metadata {
		return
	}
	length := l.varsOf(l.NominalLength)[0]
	l.assign(length, ir.NewMux(l.valid(h), ir.NewRead(length), ir.Binary(ir.Add, ir.NewRead(length), sizeOf(h))))
	for _, loose := range l.loose[h] {
		l.assign(loose.flag, ir.Binary(ir.And, l.valid(h), ir.NewRead(loose.flag)))
	}
	l.excludeSiblings(h)
	l.onHeader(ir.Validate, h, &ir.Pattern{Value: make([]byte, h.Type.Width/8), Mask: make([]byte, h.Type.Width/8)})
	l.noteSet(program.FieldRef{Header: h, Field: program.Valid})
}

func (l *Lowerer) removeHeader(h *program.Header) {
	if h.Metadata {
		return
	}
	length := l.varsOf(l.NominalLength)[0]
	l.assign(length, ir.NewMux(l.valid(h), ir.Binary(ir.Sub, ir.NewRead(length), sizeOf(h)), ir.NewRead(length)))
	l.onHeader(ir.Invalidate, h, nil)
	l.noteSet(program.FieldRef{Header: h, Field: program.Valid})
}

func (l *Lowerer) copyHeader(dst, src *program.Header) {
	if dst.Type != src.Type && !sameLayout(dst.Type, src.Type) {
		l.Failf("%s (%s) cannot be assigned to %s (%s)", src.Name, src.Type.Name, dst.Name, dst.Type.Name)
	}
	l.when(l.valid(src), func() {
		l.excludeSiblings(dst)
		if l.inBytes[dst] && l.inBytes[src] {
			l.onHeader(ir.CopyHeader, dst, src)
			l.tighten(dst)
			return
		}
		l.onHeader(ir.Validate, dst, nil)
		for i, f := range dst.Type.Fields {
			l.SetField(program.FieldRef{Header: dst, Field: f}, l.Field(program.FieldRef{Header: src, Field: src.Type.Fields[i]}))
		}
	}, func() {
		if !dst.Metadata {
			l.onHeader(ir.Invalidate, dst, nil)
		}
	})
	l.noteHeader("set", dst)
}

func sameLayout(a, b *program.HeaderType) bool {
	if len(a.Fields) != len(b.Fields) || a.MaxVarbit != b.MaxVarbit {
		return false
	}
	for i, f := range a.Fields {
		if f.Width != b.Fields[i].Width {
			return false
		}
	}
	return true
}

func (l *Lowerer) copyUnion(dst, src *program.Union) {
	if len(dst.Members) != len(src.Members) {
		l.Failf("union %s cannot be assigned to %s, which has other members", src.Name, dst.Name)
	}
	for i, h := range dst.Members {
		l.copyHeader(h, src.Members[i])
	}
}

// withVarbit gives the header whose varbit field e names.
func (l *Lowerer) withVarbit(e *program.Expr, body func(*program.Header)) {
	switch {
	case !e.IsVarbit():
		l.Failf("a varbit can be copied only to and from varbit fields")
	case e.Op == program.FieldOf:
		body(e.Field.Header)
	default:
		l.withHeader(e.Args[0], body)
	}
}

func (l *Lowerer) copyVarbit(to, from *program.Expr) {
	l.withVarbit(to, func(dst *program.Header) {
		l.withVarbit(from, func(src *program.Header) {
			length := ir.BinaryK(ir.Min, ir.NewVarbitLen(src), uint64(dst.Type.MaxVarbit))
			l.setVarbit(dst, length, l.rawField(program.FieldRef{Header: src, Field: src.Type.Varbit}, false))
		})
	})
}
