package native

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/layout"
)

// headerSet has a bit for each of a plan's headers.
type headerSet []uint64

func (s headerSet) has(i int) bool { return s[i/64]>>(i%64)&1 != 0 }
func (s headerSet) add(i int)      { s[i/64] |= 1 << (i % 64) }
func (s headerSet) remove(i int)   { s[i/64] &^= 1 << (i % 64) }

func (s headerSet) include(other headerSet) {
	for i, word := range other {
		s[i] |= word
	}
}

// headerFacts says which headers are surely valid at each point, and which slots must be cleared for a
// packet. A slot still has the last packet's bytes, and these must not show in an invalid header.
type headerFacts struct {
	plan  *layout.Plan
	whole *headerFacts // for a detached stage, those of the program

	valid     []headerSet // at the start of each block
	needed    []headerSet // by block: the slots that may be read before they are filled
	blank     map[*ir.Instr]headerSet
	everBlank headerSet
}

// validity is one more member of a set of needed slots, for the bytes of validity.
func (f *headerFacts) validity() int { return len(f.plan.Headers) }

func (f *headerFacts) newSet() headerSet { return make(headerSet, f.validity()/64+1) }

// findHeaderFacts takes blocks that come before their successors, except in loops.
func findHeaderFacts(plan *layout.Plan, u *ir.Unit, blocks []*ir.Block, entry *resumption) *headerFacts {
	f := &headerFacts{plan: plan, blank: map[*ir.Instr]headerSet{}}
	f.valid, f.needed, f.everBlank = make([]headerSet, u.BlockLimit()), make([]headerSet, u.BlockLimit()), f.newSet()
	f.valid[blocks[0].ID] = f.newSet()
	if entry != nil {
		f.whole = entry.whole
		copy(f.valid[blocks[0].ID], f.whole.valid[entry.stage.Entry.ID])
	}
	for f.findValid(blocks) {
	}
	for f.findNeeded(blocks) {
	}
	f.everBlank.include(f.needed[blocks[0].ID])
	return f
}

// resumption is the place in the whole program at which a detached stage starts.
type resumption struct {
	whole *headerFacts
	stage *ir.Stage
}

// findValid is one sweep forward. It reports whether another is needed.
func (f *headerFacts) findValid(blocks []*ir.Block) (again bool) {
	done := make([]bool, len(f.valid))
	for _, b := range blocks {
		if f.valid[b.ID] == nil {
			f.valid[b.ID] = f.newSet()
		}
		done[b.ID] = true
		valid := slices.Clone(f.valid[b.ID])
		for _, in := range b.All() {
			f.step(valid, in)
		}
		for i, next := range b.Next() {
			known := slices.Clone(valid)
			if b.End.Kind == ir.Branch {
				f.assume(known, b.End.Args[0], i == 0)
			}
			if old := f.valid[next.ID]; old != nil {
				for k := range known {
					known[k] &= old[k]
				}
				again = again || done[next.ID] && !slices.Equal(known, old)
			}
			f.valid[next.ID] = known
		}
	}
	return again
}

// step takes the headers that are surely valid through an instruction.
func (f *headerFacts) step(valid headerSet, in *ir.Instr) {
	switch in = unwrap(in); in.Kind {
	case ir.Extract, ir.Validate, ir.CopyHeader:
		valid.add(f.plan.Slot[in.At.Header])
	case ir.Invalidate:
		valid.remove(f.plan.Slot[in.At.Header])
	case ir.Shift:
		for _, h := range shifted(in) {
			valid.remove(f.plan.Slot[h])
		}
	case ir.Rewind, ir.Forget, ir.Deparse:
		clear(valid)
	}
}

func shifted(in *ir.Instr) []*program.Header {
	return slices.Concat(backend.Elements(in.Data.(*ir.StackShift).Stack)...)
}

func (f *headerFacts) assume(valid headerSet, cond *ir.Expr, holds bool) {
	switch {
	case cond.Op == ir.Valid && holds:
		valid.add(f.plan.Slot[cond.At.Header])
	case cond.IsNot():
		f.assume(valid, cond.A, !holds)
	case cond.Op == ir.And && holds, cond.Op == ir.Or && !holds:
		f.assume(valid, cond.A, holds)
		f.assume(valid, cond.B, holds)
	}
}

// findNeeded is one sweep backward. It reports whether another is needed.
func (f *headerFacts) findNeeded(blocks []*ir.Block) (again bool) {
	looped, changed := false, false
	done := make([]bool, len(f.needed))
	for _, b := range slices.Backward(blocks) {
		needed := f.newSet()
		for _, next := range b.Next() {
			needed.include(f.needed[next.ID])
			looped = looped || !done[next.ID]
		}
		if s := b.End.Resumes; s != nil {
			needed.include(f.whole.needed[s.Entry.ID])
		}
		instrs := b.All()
		valid := make(headerSet, 0, len(needed)*(len(instrs)+1)) // a set for each instruction
		valid = append(valid, f.valid[b.ID]...)
		for _, in := range instrs {
			valid = append(valid, valid[len(valid)-len(needed):]...)
			f.step(valid[len(valid)-len(needed):], in)
		}
		for i, in := range slices.Backward(instrs) {
			f.stepBack(needed, valid[i*len(needed):], unwrap(in))
		}
		changed = changed || !slices.Equal(needed, f.needed[b.ID])
		f.needed[b.ID], done[b.ID] = needed, true
	}
	return changed && looped
}

func (f *headerFacts) stepBack(needed, valid headerSet, in *ir.Instr) {
	// Even a write to a header with a varbit field reads that field's length.
	use := func(h *program.Header, reads bool) {
		if h != nil {
			needed.add(f.validity())
			if i := f.plan.Slot[h]; !valid.has(i) && (reads || h.Type.Varbit != nil) {
				needed.add(i)
			}
		}
	}
	switch h := in.At.Header; in.Kind {
	case ir.Rewind, ir.Forget, ir.Deparse:
		f.blank[in] = slices.Clone(needed)
		f.everBlank.include(needed)
		clear(needed)
		if in.Kind == ir.Deparse {
			needed.add(f.validity())
		}
	case ir.Extract:
		needed.remove(f.plan.Slot[h])
	case ir.CopyHeader:
		needed.remove(f.plan.Slot[h])
		use(in.Data.(*program.Header), true)
	case ir.Validate:
		needed.remove(f.plan.Slot[h])
		use(h, in.Data == nil)
	case ir.Shift:
		for _, h := range shifted(in) {
			use(h, true)
		}
	default:
		use(h, false)
	}
	if m, ok := in.Data.(*ir.Message); ok && !m.IsFixed() {
		needed.add(f.validity())
	}
	for _, arg := range in.Args {
		arg.Walk(func(e *ir.Expr) { use(e.At.Header, e.Op != ir.Valid && !e.At.IfValid) })
	}
}
