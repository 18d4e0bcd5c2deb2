package lower

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// arrayIndex cuts an index to 32 bits, as bmv2 does.
func (l *Lowerer) arrayIndex(n *Num) *ir.Expr { return l.word(Low(n, 32)) }

// readCell returns a register's cell, or else, which must fit a cell, if there is none such.
func (l *Lowerer) readCell(r *program.Register, index, otherwise *Num) *Num {
	outs := l.Temps(r.Width)
	args := append([]*ir.Expr{l.arrayIndex(index)}, l.Words(otherwise, len(outs))...)
	l.Emit(ir.Instr{Kind: ir.ReadCell, Data: r, Args: args, Outs: outs})
	return Vars(r.Width, outs...)
}

// readCellInto leaves the target as it is where the index is out of range.
func (l *Lowerer) readCellInto(target *program.Expr, r *program.Register, index *Num) {
	if f := target.Field.Field; target.Op == program.FieldOf && !f.Signed && f.Width <= r.Width && f.Width > 0 {
		l.Assign(target, l.readCell(r, index, l.Number(target)))
		return
	}
	l.If(inRange(index, r.Size), func() { l.Assign(target, l.readCell(r, index, Const(0))) }, nil)
}

func inRange(index *Num, size int) *Num {
	return Binary(program.Lt, Low(index, 32), Const(uint64(size)))
}

func (l *Lowerer) writeCell(r *program.Register, index, value *Num) {
	args := append([]*ir.Expr{l.arrayIndex(index)}, l.Words(Low(value, r.Width), wordsFor(r.Width))...)
	l.Emit(ir.Instr{Kind: ir.WriteCell, Data: r, Args: args})
}

// Count adds the packet to a counter.
func (l *Lowerer) Count(c *program.Counter, index *Num) {
	if c.Direct {
		l.Failf("counter %s is direct, so only its table counts in it", c.Name)
	}
	l.Emit(ir.Instr{Kind: ir.Count, Data: c, Args: []*ir.Expr{l.arrayIndex(index), l.word(l.Field(l.CountedLength))}})
}

// Meter runs a meter, and lowers use with its colour, for the packets whose index is in range.
func (l *Lowerer) Meter(m *program.Meter, index *Num, use func(colour *Num)) {
	if m.Direct {
		l.Failf("meter %s is direct, so only its table runs it", m.Name)
	}
	l.If(inRange(index, m.Size), func() {
		colour := l.Temps(32)
		l.Emit(ir.Instr{Kind: ir.Meter, Data: m, Args: []*ir.Expr{l.arrayIndex(index), l.word(l.Field(l.CountedLength))}, Outs: colour})
		use(Vars(32, colour...))
	}, nil)
}

// Random returns a number from least to most, which fit a word.
func (l *Lowerer) Random(least, most *Num) *Num {
	outs := l.Temps(64)
	l.Emit(ir.Instr{Kind: ir.Random, Args: l.lowWords([]*Num{least, most}), Outs: outs})
	return Vars(64, outs...)
}

// Digest sends the fields of a learn list to the control plane.
func (l *Lowerer) Digest(list *program.FieldList) {
	var words []*ir.Expr
	for _, e := range list.Elements {
		n := l.Number(e)
		width := l.WidthOf(e, n)
		words = append(words, l.Words(Low(n, width), wordsFor(width))...)
	}
	l.Emit(ir.Instr{Kind: ir.Digest, Data: list, Args: words})
}

// limitLength lowers the packet's LengthLimit, which is one more than the length, so that 0 is none.
func (l *Lowerer) limitLength(n *Num) {
	limit := ir.NewRead(l.varsOf(l.LengthLimit)[0])
	wanted := l.share(ir.BinaryK(ir.Add, ir.BinaryK(ir.Min, l.index(n), 1<<24), 1))
	l.assign(limit.Var, ir.NewMux(ir.NonZero(limit), ir.Binary(ir.Min, limit, wanted), wanted))
}

// limited returns length, or the packet's limit if that is lower.
func (l *Lowerer) limited(length *ir.Expr) *ir.Expr {
	return ir.Binary(ir.Min, length, ir.BinaryK(ir.Sub, l.word(l.Field(l.LengthLimit)), 1))
}

// Truncate cuts a deparsed packet to its LengthLimit.
func (l *Lowerer) Truncate() {
	l.If(l.Field(l.LengthLimit), func() { l.Emit(ir.Instr{Kind: ir.Truncate, Args: []*ir.Expr{l.limited(ir.NewLen())}}) }, nil)
}

// Call runs a function on the lowest word of each argument, and returns its results.
func (l *Lowerer) Call(f *ir.Function, args []*Num, results int) (nums []*Num) {
	outs := l.Temps(64 * results)[:results]
	l.Emit(ir.Instr{Kind: ir.Func, Data: f, Args: l.lowWords(args), Outs: outs})
	for _, v := range outs {
		nums = append(nums, Vars(64, v))
	}
	return nums
}
