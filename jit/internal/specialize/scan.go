package specialize

import (
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
)

// scan compares the key with each rule, from the worst to the best, and keeps the last that matches.
func (s *ruleSet) scan() method {
	cost := 0
	for _, r := range s.rules {
		cost += wordCost*(countWords(r.Mask)+2*len(r.Ranges)) + 2
	}
	compare := func(w *writer, key []*ir.Expr) *ir.Expr {
		answer := ir.NewConst(uint64(s.miss))
		for _, r := range slices.Backward(s.rules) {
			matches := equals(key, r.Mask, func(w int) *ir.Expr { return ir.NewConst(r.Value[w]) })
			for _, bounds := range r.Ranges {
				field := ir.BinaryK(ir.And, key[bounds.Word], bounds.Mask)
				outside := ir.Binary(ir.Or, ir.BinaryK(ir.Lt, field, bounds.Low), ir.Binary(ir.Lt, ir.NewConst(bounds.High), field))
				matches = ir.Binary(ir.And, matches, ir.Not(outside))
			}
			answer = w.let(ir.NewMux(matches, ir.NewConst(uint64(r.answer)), answer))
		}
		return answer
	}
	return method{name: "comparisons", cost: cost, build: func(*rodata.Pool) search { return compare }}
}
