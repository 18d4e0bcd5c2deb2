package pass

import "github.com/bmx-switch/bmx/jit/internal/ir"

// maxThreaded bounds the branches that one edge is taken past, since they may form a loop.
const maxThreaded = 16

// thread takes an edge past the branches that are decided for the packets on it, as "is this header
// valid?" is for those that have just extracted it.
func thread(u *ir.Unit) {
	f, blocks, before := findFacts(u)
	for _, b := range blocks {
		if !before[b.ID].isReached() || b.To != nil {
			continue
		}
		var next []*ir.Block
		f.block(b, before[b.ID], false, func(to *ir.Block, known knowledge) { next = append(next, f.beyond(to, known)) })
		if len(next) == len(b.Succs) { // or else the facts decide b's own branch, which is for fold
			b.Succs = next
		}
	}
}

// beyond returns the first block from b on that does anything, or that the facts do not lead through.
func (f *folder) beyond(b *ir.Block, known knowledge) *ir.Block {
	f.now = known
	for range maxThreaded {
		if len(b.Instrs) > 0 || b.End.Kind != ir.Branch {
			break
		}
		holds := b.End.Args[0].Rewrite(f.substitute)
		if holds.Op != ir.Const {
			break
		}
		b = b.Succs[ir.Not(holds).K]
	}
	return b
}
