package lower

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Apply lowers a control.
func (l *Lowerer) Apply(c *program.Control) {
	done := l.Unit.NewBlock()
	blocks := map[program.Node]*ir.Block{nil: done}
	var todo []program.Node
	blockOf := func(n program.Node) *ir.Block {
		if blocks[n] == nil {
			blocks[n], todo = l.Unit.NewBlock(), append(todo, n)
		}
		return blocks[n]
	}
	l.jump(blockOf(c.Start))
	for i := 0; i < len(todo); i++ {
		l.block = blocks[todo[i]]
		leave := l.enter(c.Name, c.Place)
		switch n := todo[i].(type) {
		case *program.Conditional:
			l.place = n.Place
			arm := func(result string, next program.Node) func() {
				return func() {
					l.Note(ir.Event{Kind: "condition", Name: conditionName(n), Result: result})
					l.jump(blockOf(next))
				}
			}
			l.If(l.Number(n.Condition), arm("true", n.True), arm("false", n.False))
		case *program.ActionCall:
			l.action(n.Action, nil, done)
			l.jump(blockOf(n.Next))
		case *program.Table:
			l.place = n.Place
			if !l.callKeyless(n, blockOf) {
				l.table(n, blockOf)
			}
		}
		leave()
	}
	l.block = done
}

func conditionName(c *program.Conditional) string {
	if c.Place.Fragment != "" {
		return c.Place.Fragment
	}
	return c.Name
}

func (l *Lowerer) table(t *program.Table, blockOf func(program.Node) *ir.Block) {
	l.enter(t.Name, t.Place)
	live := l.Instance.Tables[t.Index]
	keys := make([]*Num, len(t.Keys))
	for i, k := range t.Keys {
		keys[i] = l.key(k)
		if k.Mask != nil {
			keys[i] = Binary(program.BitAnd, keys[i], Big(k.Mask))
		}
	}
	words := l.Words(Const(0), max(1, live.KeyWords()))[:live.KeyWords()]
	for _, p := range live.Pieces() {
		piece := ir.BinaryK(ir.Shl, l.word(Slice(keys[p.Key], p.Low, p.Width)), uint64(p.Shift))
		words[p.Word] = ir.Binary(ir.Or, words[p.Word], piece)
	}
	l.Emit(ir.Instr{Kind: ir.Lookup, Data: t, Args: words, Outs: []*ir.Var{l.record}})
	l.noteTable(t, keys)

	// bmv2 picks the member before the meter writes its colour.
	record := l.record
	if t.Profile != nil {
		record = l.member
		l.resolve(t)
	}
	if t.Counted || t.Timeouts || t.Meter != nil {
		l.when(l.hit(t), func() { l.account(t) }, nil)
	}

	actions := live.Actions()
	l.cases(ir.BinaryK(ir.And, tagOf(t, record), table.ActionMask), len(actions), func(i int) {
		next := t.Miss
		if i < len(actions) && actions[i] != nil {
			l.action(actions[i], recordParams(t, record, actions[i]), blockOf(nil))
			if !t.ByHit {
				next = t.Next[slices.Index(t.Actions, actions[i])]
			}
		}
		if t.ByHit {
			l.leaveIf(l.hit(t), blockOf(t.Hit))
		}
		l.jump(blockOf(next))
	})
}

// key returns a part of a table's key, in which a field of an invalid header counts as 0.
func (l *Lowerer) key(k program.Key) *Num {
	switch e := k.Computed; {
	case k.Kind == program.MatchValid:
		return known(1, l.valid(k.Field.Header))
	case e == nil:
		return l.rawField(k.Field, true)
	case e.Op != program.Access:
		return Low(l.Number(e), e.Width)
	default:
		return l.gather(e.Width, func(set func(*Num)) {
			l.withHeader(e.Args[0], func(h *program.Header) {
				set(l.rawField(program.FieldRef{Header: h, Field: e.Accessed()}, true))
			})
		})
	}
}

func tagOf(t *program.Table, record *ir.Var) *ir.Expr {
	return &ir.Expr{Op: ir.Param, Table: t, Var: record, Ones: ir.LowBits(64)}
}

func (l *Lowerer) hit(t *program.Table) *ir.Expr {
	return ir.NonZero(ir.BinaryK(ir.And, tagOf(t, l.record), table.Hit))
}

func (l *Lowerer) resolve(t *program.Table) {
	emit := func(hash ...*ir.Expr) {
		l.Emit(ir.Instr{Kind: ir.Resolve, Data: t, Args: append([]*ir.Expr{ir.NewRead(l.record)}, hash...), Outs: []*ir.Var{l.member}})
	}
	if t.Profile.Selector == nil {
		emit()
		return
	}
	l.calculate(t.Profile.Selector, func(hash *Num) { emit(l.word(hash)) })
}

// account charges a hit to the entry's counter, age and meter.
func (l *Lowerer) account(t *program.Table) {
	length := Const(0)
	if t.Counted || t.Meter != nil {
		length = l.Field(l.CountedLength)
	}
	colour := l.Temps(32)
	l.Emit(ir.Instr{Kind: ir.Account, Data: t, Args: []*ir.Expr{ir.NewRead(l.record), l.word(length)}, Outs: colour})
	if t.Meter != nil {
		l.SetField(t.Meter.Result, Vars(32, colour...))
		l.noteSet(t.Meter.Result)
	}
}

// recordParams returns an action's parameters as a table's record holds them, after the tag.
func recordParams(t *program.Table, record *ir.Var, a *program.Action) []*Num {
	params, at := make([]*Num, len(a.Params)), uint64(1)
	for i, p := range a.Params {
		params[i] = known(p.Width)
		for low := 0; low < p.Width; low, at = low+64, at+1 {
			params[i].words = append(params[i].words, &ir.Expr{Op: ir.Param, Table: t, Var: record, K: at, Ones: ir.LowBits(p.Width - low)})
		}
		if p.Width == 0 {
			params[i] = Const(0)
		}
	}
	return params
}
