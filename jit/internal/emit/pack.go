package emit

import (
	"cmp"
	"math/bits"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/kernel"
	"github.com/bmx-switch/bmx/jit/internal/run"
)

// Slices, concatenations, keys and the inputs of hashes all come down to an OR of terms, each some
// bits of a word rotated into place. One kernel computes up to three of them.

// term is rotate(word, rot) & mask, where the word is that of source: for a Load, the eight bytes
// of the header that start with the load's first.
type term struct {
	source *ir.Expr
	rot    int
	mask   uint64
}

func (t term) kind() byte {
	switch t.source.Op {
	case ir.Load:
		return 'H'
	case ir.Param:
		return 'R'
	}
	return 'C'
}

func isPacked(x *ir.Expr) bool {
	switch x.Op {
	case ir.Load, ir.Or, ir.Swap:
		return true
	case ir.And, ir.Shl, ir.Shr:
		return x.B.Op == ir.Const
	}
	return false
}

// termsOf returns terms and a constant whose OR is x.
func termsOf(x *ir.Expr) (terms []term, k uint64) {
	var split func(x *ir.Expr, rot int, mask uint64)
	split = func(x *ir.Expr, rot int, mask uint64) {
		switch mask &= bits.RotateLeft64(x.Ones, rot); {
		case mask == 0:
		case x.Op == ir.Const:
			k |= mask
		case x.Op == ir.Load:
			terms = addLoad(terms, term{x, rot - (64 - x.At.Off%8 - x.At.Width), mask})
		case !isPacked(x) || isTest(x):
			terms = append(terms, term{x, rot, mask})
		case x.Op == ir.Or:
			split(x.A, rot, mask)
			split(x.B, rot, mask)
		case x.Op == ir.And:
			split(x.A, rot, mask)
		case x.Op == ir.Shl:
			split(x.A, rot+int(x.B.K), mask)
		case x.Op == ir.Shr:
			split(x.A, rot-int(x.B.K), mask)
		case x.Op == ir.Swap:
			split(x.A, rot+8, mask)
		}
	}
	split(x, 0, all)
	slices.SortStableFunc(terms, func(a, b term) int {
		return cmp.Compare(strings.IndexByte("HRC", a.kind()), strings.IndexByte("HRC", b.kind()))
	})
	return terms, k
}

// addLoad merges a load into one that can fetch its bits too: fields that are neighbours in the
// header and in the result become one.
func addLoad(terms []term, t term) []term {
	for i, other := range terms {
		a, b := other.source.At, t.source.At
		if other.kind() != 'H' || a.Header != b.Header || a.IfValid != b.IfValid || a.AfterVarbit != b.AfterVarbit {
			continue
		}
		first, second := other, t
		if b.Off < a.Off {
			first, second = t, other
		}
		apart := 8 * (second.source.At.Off/8 - first.source.At.Off/8)
		lowest := bits.TrailingZeros64(bits.RotateLeft64(second.mask, -second.rot))
		if apart <= lowest && (first.rot-apart-second.rot)%64 == 0 {
			terms[i] = term{first.source, first.rot, first.mask | second.mask}
			return terms
		}
	}
	return append(terms, t)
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
		o.terms[i] = kernel.Term{Rot: t.rot & 63, Mask: t.mask}
		switch t.kind() {
		case 'H':
			o.places = append(o.places, e.place(t.source.At))
		case 'R':
			o.terms[i].Col, o.terms[i].Off = e.Column(t.source.Var), 8*t.source.K
		default:
			o.terms[i].Col = e.termColumn(t.source)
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

func (e *emitter) pack(d *column, x *ir.Expr) {
	terms, k := termsOf(x)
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
				some = append(some, term{partial, 0, all})
			}
			for _, t := range some {
				shape += string(t.kind())
			}
		}
		pack, o, to := kernel.Packs[shape], e.operands(some), d
		if sum != nil {
			some = some[:len(some)-1]
			o.terms[len(some)].Col = sum
		}
		if terms = terms[len(some):]; len(terms) > 0 {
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
	if terms, k := termsOf(x); len(terms) == 1 && k == 0 {
		return terms[0]
	}
	return term{x, 0, x.Ones}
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
