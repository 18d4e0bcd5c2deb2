package pass

import (
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// These keep a loop's code, and a hash's tables, in the processor's first caches.
const (
	maxFused     = 96
	maxHashBytes = 48
)

// affine names the hashes for which each byte of the message contributes by XOR, whatever the others
// are, and whose parameters cannot change.
var affine = []string{"crc16", "crc32", "crcCCITT", "xor16", "xor32"}

// fuse marks the runs of instructions that become one loop of machine code. A closure's pass over a
// batch costs about as much as its work, so what counts is how few passes there are.
func fuse(u *ir.Unit) {
	blocks := u.Blocks()
	ways := waysInto(u, blocks)
	for _, b := range blocks {
		f := fuser{unit: u}
		for _, in := range b.Instrs {
			f.add(in)
		}
		if end := b.End; end.Kind == ir.Branch {
			f.splitArgs(end)
			if perPacket, _ := ir.SplitCondition(end.Args[0]); perPacket != nil {
				f.hoistKeys(b, ways)
			}
			end.Joined = f.accepts(end)
		} else if len(f.run) > 0 {
			f.hoistArgs(end)
		}
		f.close()
		b.Instrs = f.done
	}
}

type fuser struct {
	unit *ir.Unit
	done []*ir.Instr
	run  []*ir.Instr // the end of done that the next instruction may join
}

func (f *fuser) add(in *ir.Instr) {
	fusable := hasMachineCode(in)
	if fusable {
		f.splitArgs(in)
	} else if len(f.run) > 0 {
		f.hoistArgs(in)
	}
	if !fusable || !f.accepts(in) {
		f.close()
	}
	f.done = append(f.done, in)
	if fusable {
		f.run = append(f.run, in)
	}
	if in.Kind == ir.Assign && in.Outs[0].IsFlag() {
		f.close() // a loop gives one mask, at its end
	}
}

// close ends a run. One that has only what closures do as well for a whole batch stays as it is.
func (f *fuser) close() {
	worthwhile := slices.ContainsFunc(f.run, func(in *ir.Instr) bool {
		if in.Kind == ir.Assign {
			return !in.Outs[0].IsFlag() && in.Args[0].Op != ir.Const
		}
		return !in.IsPlacement()
	})
	for i, in := range f.run {
		in.Fused, in.Joined = worthwhile, worthwhile && i > 0
	}
	f.run = nil
}

func hasMachineCode(in *ir.Instr) bool {
	switch in.Kind {
	case ir.Assign:
		return !ir.NeedsKernel(in.Args[0])
	case ir.Store:
		return !in.At.AfterVarbit
	case ir.Fill, ir.ReadCell, ir.WriteCell:
		return len(in.Args) <= 3
	case ir.Hash:
		m := in.Data.(*ir.Message)
		return m.IsFixed() && !m.Payload && m.Width() <= 8*maxHashBytes && slices.Contains(affine, m.Algorithm)
	}
	return in.IsPlacement()
}

func (f *fuser) accepts(in *ir.Instr) bool {
	if len(f.run) == 0 || len(f.run) >= maxFused {
		return false
	}
	for _, earlier := range f.run {
		// A placement happens before the loop, so it cannot follow a use of its header. And a wide
		// load stalls on a narrow store that has just been made to the same bytes.
		if in.IsPlacement() && (earlier.At.Header == in.At.Header || mentions(earlier, in.At.Header, false)) ||
			earlier.Kind == ir.Store && mentions(in, earlier.At.Header, true) {
			return false
		}
	}
	return true
}

func mentions(in *ir.Instr, h *program.Header, onlySums bool) (found bool) {
	for _, arg := range in.Args {
		arg.Walk(func(e *ir.Expr) { found = found || e.At.Header == h && (e.Op == ir.Span || !onlySums) })
	}
	return found
}

// compute adds an instruction that puts e in a column.
func (f *fuser) compute(e *ir.Expr, section int) *ir.Expr {
	v := f.unit.NewTemp(max(2, bits.Len64(e.Ones)))
	f.add(&ir.Instr{Kind: ir.Assign, Outs: []*ir.Var{v}, Args: []*ir.Expr{e}, Section: section})
	read := ir.NewRead(v)
	read.Ones = e.Ones
	return read
}

// splitArgs takes out of an instruction what has no machine code.
func (f *fuser) splitArgs(in *ir.Instr) {
	for i, arg := range in.Args {
		in.Args[i] = arg.Rewrite(func(e *ir.Expr) *ir.Expr {
			if ir.NeedsKernel(e) {
				return f.compute(e, in.Section)
			}
			return e
		})
	}
}

// hoistKeys has the loop that tests b's branch also compute the key of a table that comes next.
func (f *fuser) hoistKeys(b *ir.Block, ways []int) {
	for _, next := range b.Succs {
		if ways[next.ID] == 1 && len(next.Instrs) > 0 && next.Instrs[0].Kind == ir.Lookup && len(next.Instrs[0].Args) <= 2 {
			f.hoistArgs(next.Instrs[0])
			return
		}
	}
}

// hoistArgs has the open run compute the arguments of the instruction that ends it.
func (f *fuser) hoistArgs(in *ir.Instr) {
	if in.Kind == ir.Switch || in.Kind == ir.Digest || in.Kind == ir.Assign {
		return // these often need no argument computed at all
	}
	for i, arg := range in.Args {
		if !ir.IsLeaf(arg) && ir.IsFusable(arg) {
			in.Args[i] = f.compute(arg, in.Section)
		}
	}
}
