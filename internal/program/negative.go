package program

import "math/big"

// A table holds an action's data as plain bits, but p4c writes a negative argument of an entry or a
// default with its sign, and bmv2 computes with it so. The sign is put back where the action reads it.

type paramRef struct {
	action *Action
	n      int
}

// noteNegative records that the JSON gives a parameter this negative value.
func (l *loader) noteNegative(p paramRef, value *big.Int) {
	if known, ok := l.negatives[p]; ok && (known == nil || known.Cmp(value) != 0) {
		value = nil // there are several
	}
	l.negatives[p] = value
}

func (l *loader) restoreSigns() {
	if len(l.negatives) == 0 {
		return
	}
	for _, a := range l.Actions {
		for _, p := range a.Primitives {
			l.restoreSignsIn(a, p.Args)
		}
	}
}

func (l *loader) restoreSignsIn(a *Action, list []*Expr) {
	for i, e := range list {
		l.restoreSignsIn(a, e.Args)
		value, negative := l.negatives[paramRef{a, e.N}]
		if e.Op != Local || !negative {
			continue
		}
		width := a.Params[e.N].Width
		if value == nil {
			list[i] = &Expr{Op: TwoCompMod, Args: []*Expr{e, constant(width)}}
			continue
		}
		// Beside a default there may be entries from the control plane, which are never negative in bmv2.
		same := &Expr{Op: Eq, Type: Truth, Args: []*Expr{e, {Op: Const, Int: truncate(new(big.Int).Set(value), width)}}}
		list[i] = &Expr{Op: Choose, Args: []*Expr{same, {Op: Const, Int: value}, e}}
	}
}
