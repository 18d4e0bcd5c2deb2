package lower

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// callKeyless is the pass "keyless". p4c wraps each plain statement in a table with no key and a
// constant default, and such a table is only a call. It reports whether t is one.
func (l *Lowerer) callKeyless(t *program.Table, blockOf func(program.Node) *ir.Block) bool {
	if !l.opts.CallKeyless || len(t.Keys) > 0 || !t.ConstDefault || t.Default == nil || len(t.Entries) > 0 {
		return false
	}
	action := t.Default.Action
	params := make([]*Num, len(action.Params))
	for i, p := range action.Params {
		params[i] = Low(Big(t.Default.Data[i]), p.Width)
	}
	l.action(action, params, blockOf(nil))
	if t.ByHit {
		l.jump(blockOf(t.Miss))
	} else {
		l.jump(blockOf(t.Next[slices.Index(t.Actions, action)]))
	}
	return true
}
