package lower

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// actionTurns is how often a packet may jump backwards in one action.
const actionTurns = 1 << 16

// action lowers a call of an action. After an exit it runs to its end, as in bmv2, and then the
// packet goes to the block done.
func (l *Lowerer) action(a *program.Action, params []*Num, done *ir.Block) {
	at := a.Place
	if at.Line == 0 && len(a.Primitives) > 0 {
		at = a.Primitives[0].Place // p4c gives most actions no line of their own
	}
	defer l.enter("action "+a.Name, at)()
	l.local, l.place = func(n int) *Num { return params[n] }, a.Place
	l.noteAction(a, params)
	labels, exits := map[int]*ir.Block{}, false
	for _, p := range a.Primitives {
		exits = exits || p.Name == "exit"
		if target, ok := l.jumpTarget(a, p); ok && labels[target] == nil {
			labels[target] = l.Unit.NewBlock()
		}
	}
	var turns *ir.Var
	if len(labels) > 0 {
		turns = l.Unit.NewVar("turns", 32)
		l.assign(turns, ir.NewConst(0))
	}
	if exits {
		l.assign(l.exited, ir.NewConst(0))
	}
	label := func(i int) {
		if labels[i] != nil {
			l.jump(labels[i])
			l.block = labels[i]
		}
	}
	for i, p := range a.Primitives {
		label(i)
		target, ok := l.jumpTarget(a, p)
		if !ok {
			l.call(p)
			continue
		}
		cond := Const(0)
		if p.Name == "_jump_if_zero" {
			cond = l.Number(p.Args[0])
		}
		l.If(cond, nil, func() {
			if target <= i {
				l.assign(turns, ir.BinaryK(ir.Add, ir.NewRead(turns), 1))
				l.when(ir.BinaryK(ir.Lt, ir.NewRead(turns), actionTurns), nil, func() { l.Failure("action_loop") })
			}
			l.jump(labels[target])
		})
	}
	label(len(a.Primitives))
	if exits {
		l.leaveIf(ir.NewRead(l.exited), done)
	}
	l.local = nil
}

// jumpTarget returns the index of the primitive that p jumps to, if it is a jump.
func (l *Lowerer) jumpTarget(a *program.Action, p *program.Primitive) (int, bool) {
	if p.Name != "_jump" && p.Name != "_jump_if_zero" {
		return 0, false
	}
	l.place = p.Place
	l.checkArity(p)
	target := p.Args[len(p.Args)-1]
	if target.Op != program.Const || target.Int.Sign() < 0 {
		l.Failf("%s needs a constant target that is not negative", p.Name)
	}
	return min(Big(target.Int).small(), len(a.Primitives)), true
}
