package lower

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

func (l *Lowerer) stack(e *program.Expr) *program.Stack {
	if e.Op != program.StackOf {
		l.Failf("a %s stands where the name of a stack is needed", e.Op)
	}
	return e.Stack
}

func (l *Lowerer) nextVar(s *program.Stack) *ir.Var {
	if l.next[s] == nil {
		l.next[s] = l.Unit.NewVar(s.Name+".next", bits.Len(uint(s.Size())))
	}
	return l.next[s]
}

func (l *Lowerer) nextIndex(s *program.Stack) *Num { return Vars(l.nextVar(s).Width, l.nextVar(s)) }

// ClearStacks sets the next index of every stack to 0.
func (l *Lowerer) ClearStacks() {
	for _, s := range l.Program.Stacks {
		l.assign(l.nextVar(s), ir.NewConst(0))
	}
}

// withElement lowers body for each element that e, an Element or a NextOf, may name. An index out
// of range stops a parser, and elsewhere names nothing.
func (l *Lowerer) withElement(e *program.Expr, body func(s *program.Stack, i int)) {
	s := e.Stack
	var index *Num
	if e.Op == program.NextOf {
		index = l.nextIndex(s)
	} else {
		s, index = l.stack(e.Args[0]), l.Number(e.Args[1])
	}
	l.cases(l.index(index), s.Size(), func(i int) {
		switch {
		case i < s.Size():
			body(s, i)
			if e.Op == program.NextOf {
				l.assign(l.nextVar(s), ir.NewConst(uint64(i+1)))
			}
		case l.reject != nil:
			l.rejectWith("StackOutOfBounds")
		}
	})
}

func (l *Lowerer) shiftStack(s *program.Stack, by *Num, push bool) {
	size := uint64(s.Size())
	count, next := l.snapshot(ir.BinaryK(ir.Min, l.index(by), size)), ir.NewRead(l.nextVar(s))
	l.Emit(ir.Instr{
		Kind: ir.Shift, Args: []*ir.Expr{count, next},
		Data: &ir.StackShift{Stack: s, Push: push, Legacy: l.opts.LegacyStacks},
	})
	if push {
		l.assign(next.Var, ir.BinaryK(ir.Min, ir.Binary(ir.Add, next, count), size))
	} else {
		l.assign(next.Var, ir.Binary(ir.Sub, next, ir.Binary(ir.Min, next, count)))
	}
	for _, h := range s.Headers {
		l.tighten(h)
	}
}

func (l *Lowerer) copyStack(dst, src *program.Stack) {
	if len(dst.Headers) != len(src.Headers) || len(dst.Unions) != len(src.Unions) {
		l.Failf("stack %s cannot be assigned to %s, which has another size or type", src.Name, dst.Name)
	}
	l.assign(l.nextVar(dst), ir.NewRead(l.nextVar(src)))
	for i, h := range dst.Headers {
		l.copyHeader(h, src.Headers[i])
	}
	for i, u := range dst.Unions {
		l.copyUnion(u, src.Unions[i])
	}
}
