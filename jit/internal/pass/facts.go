package pass

import "github.com/bmx-switch/bmx/jit/internal/ir"

const (
	fanBits = 4
	fan     = 1 << fanBits
)

// facts maps slots to constants, with nil for what is not known. It is a tree that never changes, so
// blocks share all but the paths to the slots in which they differ. Setting a slot and meeting two sets
// then cost what differs, and not the size of the program.
type facts struct {
	shift    int // how many bits of a slot the levels below take
	children *[fan]*facts
	values   *[fan]*ir.Expr
}

// uniform returns facts that have k in at least so many slots.
func uniform(slots int, k *ir.Expr) *facts {
	f := &facts{values: new([fan]*ir.Expr)}
	for i := range f.values {
		f.values[i] = k
	}
	for fan<<f.shift < slots {
		parent := &facts{shift: f.shift + fanBits, children: new([fan]*facts)}
		for i := range parent.children {
			parent.children[i] = f
		}
		f = parent
	}
	return f
}

func (f *facts) get(slot int) *ir.Expr {
	for f.shift > 0 {
		f = f.children[slot>>f.shift%fan]
	}
	return f.values[slot%fan]
}

func same(a, b *ir.Expr) bool { return a == b || a != nil && b != nil && a.K == b.K }

// with returns f itself if the slot has k already.
func (f *facts) with(slot int, k *ir.Expr) *facts {
	if same(f.get(slot), k) {
		return f
	}
	if f.shift == 0 {
		values := *f.values
		values[slot%fan] = k
		return &facts{values: &values}
	}
	children, i := *f.children, slot>>f.shift%fan
	children[i] = children[i].with(slot, k)
	return &facts{shift: f.shift, children: &children}
}

// meet returns what both know. That is f itself if other takes nothing from it, and else other itself
// if f takes nothing from that, which keeps them shared.
func (f *facts) meet(other *facts) *facts {
	if f == other {
		return f
	}
	isF, isOther := true, true
	var values [fan]*ir.Expr
	var children [fan]*facts
	for i := range fan {
		if f.shift > 0 {
			children[i] = f.children[i].meet(other.children[i])
			isF, isOther = isF && children[i] == f.children[i], isOther && children[i] == other.children[i]
		} else if same(f.values[i], other.values[i]) {
			values[i] = f.values[i]
		} else {
			isF, isOther = isF && f.values[i] == nil, isOther && other.values[i] == nil
		}
	}
	switch {
	case isF:
		return f
	case isOther:
		return other
	case f.shift == 0:
		return &facts{values: new(values)}
	}
	return &facts{shift: f.shift, children: new(children)}
}

// knowledge is the constants of the shared variables, and the validity of the headers.
type knowledge struct{ vars, valid *facts }

func (k knowledge) isReached() bool { return k.vars != nil }

func (k knowledge) meet(other knowledge) knowledge {
	if !k.isReached() {
		return other
	}
	return knowledge{k.vars.meet(other.vars), k.valid.meet(other.valid)}
}
