package specialize

import (
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// source is whose record a Param reads.
type source struct {
	table  *program.Table
	record *ir.Var
}

// Apply replaces the lookups in a unit for which find gives a table. It reports whether there are any.
func Apply(u *ir.Unit, find func(*program.Table) *Table) bool {
	blocks, known := u.Blocks(), map[source]*records{}
	for _, b := range blocks {
		instrs := b.Instrs
		b.Instrs = nil
		for _, in := range instrs {
			spec, _ := in.Data.(*program.Table)
			if in.Kind != ir.Lookup && in.Kind != ir.Resolve && in.Kind != ir.Account || find(spec) == nil {
				b.Instrs = append(b.Instrs, in)
				continue
			}
			t, w := find(spec), &writer{unit: u, block: b, from: in}
			switch in.Kind {
			case ir.Lookup:
				known[source{spec, in.Outs[0]}] = &t.records
				w.assign(in.Outs[0], t.records.handle(t.search(w, in.Args)))
			case ir.Resolve:
				known[source{spec, in.Outs[0]}] = &t.members
				hash := append(slices.Clip(in.Args), ir.NewConst(0))[1]
				w.assign(in.Outs[0], t.member(in.Args[0].Var, hash))
			default:
				t.account(in)
				b.Instrs = append(b.Instrs, in)
			}
		}
	}
	for _, b := range blocks {
		pruneActions(b, known)
		countMisses(b, known)
		for _, in := range b.All() {
			for k, arg := range in.Args {
				in.Args[k] = arg.Rewrite(func(e *ir.Expr) *ir.Expr {
					if r := known[source{e.Table, e.Var}]; r != nil {
						return r.word(e.K, e.Var)
					}
					return e
				})
			}
		}
	}
	return len(known) > 0
}

// account has an Account find its entry's slot in the specialised record.
func (t *Table) account(in *ir.Instr) {
	switch spec, record := in.Data.(*program.Table), in.Args[0].Var; {
	case spec.Meter != nil:
		in.Args[0] = t.records.tagAddress(record)
	case spec.Counted:
		in.Kind, in.Outs, in.Args[0] = ir.Count, nil, t.records.field(fieldSlot, record)
	}
}

// tagBits takes apart some bits of a known record's tag.
func tagBits(e *ir.Expr, known map[source]*records) (r *records, mask uint64) {
	if e.Op != ir.And || e.B.Op != ir.Const || e.A.Op != ir.Param || e.A.K != 0 {
		return nil, 0
	}
	return known[source{e.A.Table, e.A.Var}], e.B.K
}

// countMisses removes the test for a hit before a direct counter. A miss has a slot that nobody reads,
// and counting in it costs less than a branch that goes either way.
func countMisses(b *ir.Block, known map[source]*records) {
	if b.End.Kind != ir.Branch || !b.End.Args[0].IsNot() || b.End.Args[0].A.Op != ir.Eq {
		return
	}
	r, mask := tagBits(b.End.Args[0].A.A, known)
	hit := b.Succs[0]
	if r == nil || mask != table.Hit || r.fields[fieldHit].size == 0 || len(hit.Instrs) != 1 || hit.End.Kind != ir.Jump {
		return
	}
	if in := hit.Instrs[0]; in.Kind == ir.Count && in.Data == b.End.Args[0].A.A.A.Table && hit.Succs[0] == b.Succs[1] {
		b.JumpTo(hit)
	}
}

// maxSortedTables bounds the tables of a stage whose choices are called erratic. Machine code sorts a batch
// at such a choice, and in a longer pipeline that leaves too few packets on each path to pay.
const maxSortedTables = 6

// pruneActions sends the actions that no record names where a neighbour goes, which leaves the
// fewest comparisons.
func pruneActions(b *ir.Block, known map[source]*records) {
	if b.End.Kind != ir.Switch {
		return
	}
	r, mask := tagBits(b.End.Args[0], known)
	if r == nil || mask != table.ActionMask {
		return
	}
	b.End.Erratic = r.erratic && len(known) <= maxSortedTables
	named := make([]bool, len(b.Succs))
	for action := range r.actions {
		named[min(action, uint64(len(named)-1))] = true
	}
	neighbour := b.Succs[slices.Index(named, true)]
	for i := range named {
		if named[i] {
			neighbour = b.Succs[i]
		}
		b.Succs[i] = neighbour
	}
	if runs := slices.Compact(slices.Clone(b.Succs)); len(runs) == 2 {
		b.End.Kind, b.End.Args[0] = ir.Branch, ir.BinaryK(ir.Lt, b.End.Args[0], uint64(slices.Index(b.Succs, runs[1])))
		b.Succs = runs
	}
}

// writer appends the instructions that stand for one lookup.
type writer struct {
	unit  *ir.Unit
	block *ir.Block
	from  *ir.Instr
	words []*ir.Expr // of the key, as they are computed from its fields
}

func (w *writer) assign(v *ir.Var, e *ir.Expr) {
	w.block.Instrs = append(w.block.Instrs,
		&ir.Instr{Kind: ir.Assign, Outs: []*ir.Var{v}, Args: []*ir.Expr{e}, Section: w.from.Section, Source: w.from.Source})
}

// let computes e once.
func (w *writer) let(e *ir.Expr) *ir.Expr {
	if e.Op == ir.Const {
		return e
	}
	v := w.unit.NewTemp(max(2, bits.Len64(e.Ones)))
	v.Stays = true
	w.assign(v, e)
	read := ir.NewRead(v)
	read.Ones = e.Ones
	return read
}
