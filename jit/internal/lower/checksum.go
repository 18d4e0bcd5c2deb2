package lower

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// message gathers the input of a hash.
type message struct {
	ir.Message
	values []*ir.Expr
}

// addBits appends width bits of n, which count only while h, if there is one, is valid.
func (l *Lowerer) addBits(m *message, n *Num, width int, h *program.Header) {
	for i, word := range slices.Backward(l.Words(Low(n, width), wordsFor(width))) {
		m.Parts = append(m.Parts, ir.Part{Width: min(64, width-64*i), Header: h})
		m.values = append(m.values, word)
	}
}

func (l *Lowerer) addField(m *message, f program.FieldRef) {
	switch h := f.Header; {
	case f.Field == h.Type.Varbit:
		m.Parts, m.values = append(m.Parts, ir.Part{Header: h, Varbit: true}), append(m.values, ir.NewConst(0))
	case h.Metadata:
		l.addBits(m, l.rawField(f, false), f.Field.Width, nil)
	default:
		l.addBits(m, l.rawField(f, false), f.Field.Width, h)
	}
}

// calculate lowers use with the result of a calculation.
func (l *Lowerer) calculate(c *program.Calculation, use func(*Num)) {
	m := &message{Message: ir.Message{Func: l.Instance.Hashes[c.Index], Algorithm: c.Algorithm}}
	for _, e := range c.Inputs {
		switch e.Op {
		case program.FieldOf:
			l.addField(m, e.Field)
		case program.HeaderOf:
			for _, f := range e.Header.Type.Fields {
				l.addField(m, program.FieldRef{Header: e.Header, Field: f})
			}
		case program.Payload:
			m.Payload = true
		default:
			l.addBits(m, l.Number(e), e.Width, nil)
		}
	}
	l.hash(m, use)
}

// Hash returns the hash of some fields, which bits of 0 in front bring to whole bytes.
func (l *Lowerer) Hash(algorithm string, values []*Num, widths []int) (result *Num) {
	m, total := l.newMessage(algorithm), 0
	for _, width := range widths {
		total += width
	}
	l.addBits(m, Const(0), -total&7, nil)
	for i, n := range values {
		l.addBits(m, n, widths[i], nil)
	}
	l.hash(m, func(n *Num) { result = n })
	return result
}

func (l *Lowerer) newMessage(algorithm string) *message {
	f, err := hash.New(algorithm)
	if err != nil {
		l.Failf("%w", err)
	}
	return &message{Message: ir.Message{Func: f, Algorithm: algorithm}}
}

// maxShaping is the most headers for which each way that they can be valid gets a path of its own.
const maxShaping = 2

// hash leaves out the fields of invalid headers, as bmv2 does. Packets take a path on which the message
// has a fixed shape if their headers are all valid, or if there are few headers.
func (l *Lowerer) hash(m *message, use func(*Num)) {
	if m.Payload {
		cursor := l.position()
		m.values = append(m.values, cursor, l.limited(ir.Binary(ir.Sub, ir.NewLen(), cursor)))
	}
	var headers []*program.Header
	allValid := ir.NewConst(1)
	for _, p := range m.Parts {
		if p.Header != nil && !slices.Contains(headers, p.Header) {
			headers, allValid = append(headers, p.Header), ir.Binary(ir.And, allValid, l.valid(p.Header))
		}
	}
	switch {
	case allValid.Is(1) || hash.Ordered(m.Func):
		l.emitHash(m, use)
	case len(headers) > maxShaping:
		l.when(allValid, func() { l.emitHash(m.given(headers, true), use) }, func() { l.emitHash(m, use) })
	default:
		l.shapeHash(m, headers, use)
	}
}

func (l *Lowerer) shapeHash(m *message, headers []*program.Header, use func(*Num)) {
	if len(headers) == 0 {
		l.emitHash(m, use)
		return
	}
	path := func(valid bool) func() { return func() { l.shapeHash(m.given(headers[:1], valid), headers[1:], use) } }
	l.when(l.valid(headers[0]), path(true), path(false))
}

// given returns the message for the packets in which some headers are all valid, or all invalid.
func (m *message) given(headers []*program.Header, valid bool) *message {
	shaped := &message{Message: m.Message}
	shaped.Parts = nil
	for i, p := range m.Parts {
		if slices.Contains(headers, p.Header) {
			if !valid {
				continue
			}
			if !p.Varbit {
				p.Header = nil
			}
		}
		shaped.Parts, shaped.values = append(shaped.Parts, p), append(shaped.values, m.values[i])
	}
	shaped.values = append(shaped.values, m.values[len(m.Parts):]...)
	return shaped
}

func (l *Lowerer) emitHash(m *message, use func(*Num)) {
	outs := l.Temps(64)
	l.Emit(ir.Instr{Kind: ir.Hash, Data: &m.Message, Args: slices.Clone(m.values), Outs: outs})
	use(Vars(64, outs...))
}

// checksum lowers use with what a checksum's field should hold, for the packets that meet its condition.
func (l *Lowerer) checksum(c *program.Checksum, use func(*Num)) {
	leave := l.enter("checksum "+c.Name, c.Place)
	l.place, l.inChecksum = c.Place, true
	defer func() {
		leave()
		l.inChecksum = false
	}()
	cond := Const(1)
	if c.Condition != nil {
		cond = l.Number(c.Condition)
	}
	l.If(cond, func() {
		if c.Calculation != nil {
			l.calculate(c.Calculation, use)
			return
		}
		h, m := c.Target.Header, l.newMessage("csum16")
		for _, f := range h.Type.Fields {
			if f == c.Target.Field {
				l.addBits(m, Const(0), f.Width, nil)
			} else {
				l.addField(m, program.FieldRef{Header: h, Field: f})
			}
		}
		l.when(l.valid(h), func() { l.hash(m, use) }, nil)
	}, nil)
}

func (l *Lowerer) expectedSum(c *program.Checksum) *Num {
	if c.Expected != nil {
		return l.Number(c.Expected)
	}
	return l.rawField(c.Target, false)
}

func (l *Lowerer) verifyChecksums() {
	l.SetField(l.ChecksumError, Const(0))
	for _, c := range l.Program.Checksums {
		if !c.Verify {
			continue
		}
		l.when(l.valid(c.Target.Header), func() {
			l.checksum(c, func(sum *Num) {
				wrong := Binary(program.Ne, sum, Low(l.expectedSum(c), 64))
				l.SetField(l.ChecksumError, Binary(program.BitOr, l.Field(l.ChecksumError), wrong))
			})
		}, nil)
	}
}

// Deparse lowers a deparser, and the update of checksums that starts it.
func (l *Lowerer) Deparse(d *program.Deparser) {
	defer l.enter(d.Name, d.Place)()
	for _, c := range l.Program.Checksums {
		if c.Update {
			l.checksum(c, func(sum *Num) {
				l.SetField(c.Target, sum)
				l.noteSet(c.Target)
			})
		}
	}
	for _, p := range d.Primitives {
		l.call(p)
	}
	l.place = d.Place
	for _, h := range d.Order {
		l.noteHeader("emit", h)
	}
	failed := l.Unit.NewVar("failed", 1)
	l.Emit(ir.Instr{Kind: ir.Deparse, Data: d, Args: []*ir.Expr{ir.NewRead(l.cursor)}, Outs: []*ir.Var{failed}})
	l.assign(l.cursor, ir.NewConst(0))
	l.when(ir.NewRead(failed), func() { l.Failure("no_buffer") }, nil)
}
