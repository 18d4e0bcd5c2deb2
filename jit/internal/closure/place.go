package closure

import (
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/closure/run"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// placeVars gives each shared variable a column of its own. The others take turns in a few, which
// keeps a batch in the first-level cache.
func (c *Code) placeVars() {
	blocks, live := c.plan.Unit.Blocks(), c.plan.Live
	c.home = slices.Repeat([]int{-1}, len(c.plan.Unit.Vars))
	uses, owner := make([]int, len(c.home)), make([]*ir.Block, len(c.home))
	keeps := make([]bool, len(c.home))
	each := func(in *ir.Instr, visit func(*ir.Var)) {
		in.Reads(visit)
		for _, v := range in.Outs {
			visit(v)
		}
	}
	for _, b := range blocks {
		for _, in := range b.All() {
			each(in, func(v *ir.Var) {
				keeps[v.ID] = keeps[v.ID] || live.Slot[v.ID] >= 0 || owner[v.ID] != nil && owner[v.ID] != b
				uses[v.ID], owner[v.ID] = uses[v.ID]+1, b
			})
		}
	}
	var free []int
	for _, b := range blocks {
		for _, in := range b.All() {
			each(in, func(v *ir.Var) {
				switch home := &c.home[v.ID]; {
				case *home >= 0:
				case v.IsFlag():
					*home, c.flags = c.flags, c.flags+1
				case !keeps[v.ID] && len(free) > 0:
					*home, free = free[len(free)-1], free[:len(free)-1]
				default:
					*home, c.columns = c.columns, c.columns+1
				}
			})
			each(in, func(v *ir.Var) {
				uses[v.ID]--
				if uses[v.ID] == 0 && !keeps[v.ID] && !v.IsFlag() {
					free = append(free, c.home[v.ID])
				}
			})
		}
	}
}

// placeHeaders packs the slots, so that added headers that are emitted together go out in one copy.
func (c *Code) placeHeaders() {
	var off uint64
	for _, h := range c.plan.Headers {
		slot := run.Slot{Off: off, Size: uint64(h.Type.Width+7) / 8}
		if f := h.Type.Varbit; f != nil {
			slot.MaxExtra, slot.VarbitOff = uint64(h.Type.MaxVarbit), uint64(f.Offset)
		}
		c.slots = append(c.slots, slot)
		off += slot.Size + slot.MaxExtra
	}
}
