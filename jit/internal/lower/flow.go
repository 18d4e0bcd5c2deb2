package lower

import "github.com/bmx-switch/bmx/jit/internal/ir"

// end closes the current block. What is lowered next is unreachable until a block is chosen.
func (l *Lowerer) end(in ir.Instr, succs ...*ir.Block) {
	l.spend(1 + len(succs))
	l.locate(&in)
	l.block.End, l.block.Succs = &in, succs
	l.block = l.Unit.NewBlock()
}

func (l *Lowerer) jump(to *ir.Block) { l.end(ir.Instr{Kind: ir.Jump}, to) }

func (l *Lowerer) branch(cond *ir.Expr, yes, no *ir.Block) {
	l.end(ir.Instr{Kind: ir.Branch, Args: []*ir.Expr{cond}}, yes, no)
}

// leaveIf sends the packets for which cond holds to a block, and goes on with the others.
func (l *Lowerer) leaveIf(cond *ir.Expr, to *ir.Block) {
	rest := l.Unit.NewBlock()
	l.branch(cond, to, rest)
	l.block = rest
}

// If lowers yes for the packets for which cond is not 0, and no for the others. Either may be nil.
func (l *Lowerer) If(cond *Num, yes, no func()) { l.when(l.truth(cond), yes, no) }

func (l *Lowerer) when(cond *ir.Expr, yes, no func()) {
	arms := []*ir.Block{l.Unit.NewBlock(), l.Unit.NewBlock()}
	l.branch(cond, arms[0], arms[1])
	l.join(arms, func(i int) {
		if body := []func(){yes, no}[i]; body != nil {
			body()
		}
	})
}

// cases lowers body(i) for the packets whose index is i, and body(n) for those whose index is n or more.
func (l *Lowerer) cases(index *ir.Expr, n int, body func(i int)) {
	if index.Op == ir.Const {
		body(int(min(index.K, uint64(n))))
		return
	}
	arms := make([]*ir.Block, n+1)
	for i := range arms {
		arms[i] = l.Unit.NewBlock()
	}
	l.end(ir.Instr{Kind: ir.Switch, Args: []*ir.Expr{index}}, arms...)
	l.join(arms, body)
}

func (l *Lowerer) join(arms []*ir.Block, body func(i int)) {
	after := l.Unit.NewBlock()
	for i, arm := range arms {
		l.block = arm
		body(i)
		l.jump(after)
	}
	l.block = after
}

// Exit ends the stage for the packets that get here, and hands them to the hook.
func (l *Lowerer) Exit(to *ir.Stage, hook ir.Hook, args []*Num) {
	in := ir.Instr{Kind: ir.Exit, Data: hook, Args: l.lowWords(args)}
	l.block.To = to
	l.end(in)
}

// Fork shows the packets to the hook, which may copy them for another stage.
func (l *Lowerer) Fork(to *ir.Stage, hook ir.Hook, args []*Num) {
	in, after := ir.Instr{Kind: ir.Fork, Data: hook, Args: l.lowWords(args)}, l.Unit.NewBlock()
	l.block.To = to
	l.end(in, after)
	l.block = after
}

func (l *Lowerer) lowWords(nums []*Num) []*ir.Expr {
	l.spend(len(nums))
	words := make([]*ir.Expr, len(nums))
	for i, n := range nums {
		words[i] = l.word(n)
	}
	return words
}
