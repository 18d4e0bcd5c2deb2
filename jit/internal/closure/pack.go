package closure

import (
	"cmp"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
	"github.com/bmx-switch/bmx/jit/internal/closure/run"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

type term = ir.Term

// kindOf says where a term's word is: in a header, a record or a column.
func kindOf(t term) byte {
	switch t.Source.Op {
	case ir.Load:
		return 'H'
	case ir.Param:
		return 'R'
	}
	return 'C'
}

// place finds some bytes of a header for each packet, wherever the header lies.
type place struct {
	header *run.Header
	at     ir.Bits
	temp   *column
}

func (e *emitter) place(at ir.Bits) place { return place{e.header(at.Header), at, e.temp()} }

func (p *place) read(m lane.Mask) (*column, uint64) {
	base, off := p.header.Read(m, p.at.IfValid, p.temp)
	return p.field(m, base, off)
}

func (p *place) write(m lane.Mask, keepFrame bool) (*column, uint64) {
	base, off := p.header.Write(m, keepFrame)
	return p.field(m, base, off)
}

func (p *place) field(m lane.Mask, base *column, off uint64) (*column, uint64) {
	if p.at.AfterVarbit {
		p.header.SkipVarbit(m, p.temp, base)
		base = p.temp
	}
	return base, off + uint64(p.at.Off)/8
}

// operands are terms as a kernel takes them. Those in headers come first.
type operands struct {
	terms  [3]kernel.Term
	places []place
}

func (e *emitter) operands(terms []term) *operands {
	o := new(operands)
	for i, t := range terms {
		o.terms[i] = kernel.Term{Rot: t.Rot & 63, Mask: t.Mask}
		switch kindOf(t) {
		case 'H':
			o.places = append(o.places, e.place(t.Source.At))
		case 'R':
			o.terms[i].Col, o.terms[i].Off = e.Column(t.Source.Var), 8*t.Source.K
		default:
			o.terms[i].Col = e.termColumn(t.Source)
		}
	}
	return o
}

// partial stands for the column that holds the terms computed so far.
var partial = &ir.Expr{Op: ir.Read}

func (e *emitter) termColumn(source *ir.Expr) *column {
	if source == partial {
		return nil
	}
	return e.column(source)
}

func (o *operands) find(m lane.Mask) {
	for i := range o.places {
		o.terms[i].Col, o.terms[i].Off = o.places[i].read(m)
	}
}

// pack computes the terms of x, up to three in a kernel.
func (e *emitter) pack(d *column, x *ir.Expr) {
	terms, k := ir.Terms(x)
	slices.SortStableFunc(terms, func(a, b term) int {
		return cmp.Compare(strings.IndexByte("HRC", kindOf(a)), strings.IndexByte("HRC", kindOf(b)))
	})
	if len(terms) == 0 {
		e.into(d, ir.NewConst(k))
		return
	}
	s := e.State
	var sum *column
	for len(terms) > 0 {
		var some []term
		var shape string
		for n := min(3, len(terms)); kernel.Packs[shape] == nil; n-- {
			some, shape = slices.Clone(terms[:n]), ""
			if sum != nil {
				some = append(some, term{Source: partial, Mask: all})
			}
			for _, t := range some {
				shape += string(kindOf(t))
			}
		}
		pack, o, to := kernel.Packs[shape], e.operands(some), d
		if sum != nil {
			some = some[:len(some)-1]
			o.terms[len(some)].Col = sum
		}
		terms = terms[len(some):]
		if len(terms) > 0 {
			if sum == nil {
				sum = e.temp()
			}
			to = sum
		}
		e.add(func(m lane.Mask) {
			o.find(m)
			pack(s.List(m), to, &o.terms, k)
		})
	}
}

// single returns x as one term, computing it first if it is more.
func single(x *ir.Expr) term {
	if terms, k := ir.Terms(x); len(terms) == 1 && k == 0 {
		return terms[0]
	}
	return term{Source: x, Mask: x.Ones}
}

// window is a Span as a kernel takes it.
type window struct {
	kernel.Window
	place place
}

func (e *emitter) window(span *ir.Expr) *window {
	return &window{kernel.Window{Masks: span.Masks}, e.place(span.At)}
}

func (w *window) find(m lane.Mask) { w.Base, w.Off = w.place.read(m) }
