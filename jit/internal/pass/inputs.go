package pass

import "github.com/bmx-switch/bmx/jit/internal/ir"

// inputs has the first stage read the port and the length where the engine has put them, and not in
// the metadata that they are copied to at its start. Unless a later stage needs it, the copy then dies.
func inputs(u *ir.Unit) {
	entry, blocks := u.Stages[0].Entry, u.StageBlocks(u.Stages[0])
	if waysInto(u, u.Blocks())[entry.ID] > 1 {
		return
	}
	writes, resized := map[*ir.Var]int{}, false
	for _, b := range blocks {
		for _, in := range b.Instrs {
			resized = resized || in.Disturbs(ir.NewLen())
			for _, v := range in.Outs {
				writes[v]++
			}
		}
	}
	isFixed := func(e *ir.Expr) bool { return e.Op == ir.Len && !resized || e.Op == ir.Read && e.Var.Input }
	copies := map[*ir.Var]*ir.Expr{}
	for _, b := range blocks { // the entry is first
		for _, in := range b.All() {
			for k, arg := range in.Args {
				in.Args[k] = arg.Rewrite(func(e *ir.Expr) *ir.Expr {
					if e.Op == ir.Read && copies[e.Var] != nil {
						return copies[e.Var]
					}
					return e
				})
			}
			if b != entry || in.Kind != ir.Assign || in.Outs[0].IsFlag() || writes[in.Outs[0]] > 1 {
				continue
			}
			if e := in.Args[0]; isFixed(e) || e.Op == ir.And && e.B.Op == ir.Const && isFixed(e.A) {
				copies[in.Outs[0]] = e
			}
		}
	}
}
