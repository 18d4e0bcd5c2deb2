package ir

import (
	"math/bits"
	"slices"
)

// Liveness knows which variables may still be read at the start of each block.
type Liveness struct {
	// Shared lists the variables that carry a value from one block to another, and Slot gives each
	// one's place in that list, or -1. Only they need a bit in the sets.
	Shared []*Var
	Slot   []int

	in    [][]uint64
	set   []uint64
	local []bool
}

// SharedVars returns the variables that some block reads before it writes them.
func (u *Unit) SharedVars(blocks []*Block) (shared []*Var, slot []int) {
	slot = slices.Repeat([]int{-1}, len(u.Vars))
	writtenIn := make([]*Block, len(u.Vars))
	for _, b := range blocks {
		for _, in := range b.All() {
			in.Reads(func(v *Var) {
				if writtenIn[v.ID] != b && slot[v.ID] < 0 {
					slot[v.ID], shared = len(shared), append(shared, v)
				}
			})
			for _, v := range in.Outs {
				writtenIn[v.ID] = b
			}
		}
	}
	return shared, slot
}

// Reads calls visit for each use of a variable in the instruction.
func (in *Instr) Reads(visit func(*Var)) {
	for _, v := range in.Keeps {
		visit(v)
	}
	for _, arg := range in.Args {
		arg.Walk(func(e *Expr) {
			if e.Var != nil {
				visit(e.Var)
			}
		})
	}
}

// Live finds the live variables. A read by a pure instruction whose results are dead does not count.
func (u *Unit) Live(blocks []*Block) *Liveness {
	l := &Liveness{in: make([][]uint64, u.blocks), local: make([]bool, len(u.Vars))}
	l.Shared, l.Slot = u.SharedVars(blocks)
	l.set = make([]uint64, (len(l.Shared)+63)/64)
	for changed := true; changed; {
		changed = false
		for _, b := range slices.Backward(blocks) {
			l.Scan(b, nil)
			if !slices.Equal(l.set, l.in[b.ID]) {
				l.in[b.ID], changed = slices.Clone(l.set), true
			}
		}
	}
	return l
}

// Scan walks b from its end, and calls dead with the index of each instruction that is not needed.
func (l *Liveness) Scan(b *Block, dead func(int)) {
	clear(l.set)
	for _, next := range b.Next() {
		for i, word := range l.in[next.ID] {
			l.set[i] |= word
		}
	}
	use := func(v *Var) { l.mark(v, true) }
	b.End.Reads(use)
	for i, in := range slices.Backward(b.Instrs) {
		needed := !in.IsPure()
		for _, v := range in.Outs {
			needed = l.mark(v, false) || needed
		}
		if needed {
			in.Reads(use)
		} else if dead != nil {
			dead(i)
		}
	}
}

func (l *Liveness) mark(v *Var, live bool) (was bool) {
	slot := l.Slot[v.ID]
	if slot < 0 {
		was, l.local[v.ID] = l.local[v.ID], live
		return was
	}
	word, bit := &l.set[slot/64], uint64(1)<<(slot%64)
	was = *word&bit != 0
	*word &^= bit
	if live {
		*word |= bit
	}
	return was
}

// After reports whether v may be read after b.
func (l *Liveness) After(b *Block, v *Var) bool {
	slot := l.Slot[v.ID]
	return slot >= 0 && slices.ContainsFunc(b.Next(), func(next *Block) bool {
		return l.in[next.ID][slot/64]>>(slot%64)&1 != 0
	})
}

// At returns the variables that are live at the start of b.
func (l *Liveness) At(b *Block) []*Var {
	var vars []*Var
	for i, word := range l.in[b.ID] {
		for ; word != 0; word &= word - 1 {
			vars = append(vars, l.Shared[i*64+bits.TrailingZeros64(word)])
		}
	}
	return vars
}
