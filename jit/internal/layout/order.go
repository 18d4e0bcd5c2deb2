package layout

import (
	"cmp"
	"slices"

	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Span is the blocks from First up to End, which is not included.
type Span struct{ First, End int }

// Has reports whether block i is one of them.
func (s Span) Has(i int) bool { return s.First <= i && i < s.End }

func (s Span) overlaps(other Span) bool { return s.First < other.End && other.First < s.End }

func (s Span) with(other Span) Span {
	if s.First == s.End {
		return other
	}
	return Span{min(s.First, other.First), max(s.End, other.End)}
}

// Region is blocks that packets must run as if one at a time, in arrival order, because they share
// state. Packets whose Keys, the indexes that they will use, all differ cannot see each other, and
// may run together. Without Keys each runs alone.
//
// Each register needs only its own region: if all of them see packets in order, every packet reads
// what it would have read alone. The lock spans all regions, to make that hold across workers too.
type Region struct {
	Span
	Keys []*ir.Expr
	// InOrder says that the blocks need only the lock: they are one instruction, which takes its
	// packets in order by itself, or they only read.
	InOrder bool
}

// access is an instruction's use of state that packets share.
type access struct {
	state  any
	writes bool
	index  *ir.Expr // nil if the state has no cells
}

func accessOf(in *ir.Instr) (a access) {
	switch data := in.Data.(type) {
	case *program.Register:
		return access{data, in.Kind == ir.WriteCell, in.Args[0]}
	case *ir.Message:
		if hash.Ordered(data.Func) {
			return access{state: data.Func, writes: true}
		}
	case *ir.Function:
		if data.Shares != "" {
			return access{state: data.Shares, writes: true}
		}
	}
	return a
}

// writtenState returns the state that needs the lock. The rest only the control side writes, a word
// at a time.
func writtenState(blocks []*ir.Block) map[any]bool {
	written := map[any]bool{}
	for _, b := range blocks {
		for _, in := range b.Instrs {
			a := accessOf(in)
			if r, ok := a.state.(*program.Register); a.writes || ok && r.Width > 64 {
				written[a.state] = true
			}
		}
	}
	return written
}

// isolate gives each access to such state a block of its own, so that regions are tight.
func isolate(u *ir.Unit, b *ir.Block, written map[any]bool) {
	for len(b.Instrs) > 1 {
		i := slices.IndexFunc(b.Instrs, func(in *ir.Instr) bool { return written[accessOf(in).state] })
		if i < 0 {
			return
		}
		b = u.Split(b, max(i, 1))
	}
}

func (s *Stage) order(u *ir.Unit, stage *ir.Stage, written map[any]bool) {
	for _, b := range u.StageBlocks(stage) {
		isolate(u, b, written)
	}
	s.Blocks = u.StageBlocks(stage)

	type use struct {
		Span
		writes bool
	}
	uses, position := map[any]use{}, map[*ir.Block]int{}
	var loops []Span
	for i, b := range s.Blocks {
		position[b] = i
		for _, next := range b.Succs {
			if first, seen := position[next]; seen {
				loops = append(loops, Span{first, i + 1})
			}
		}
		for _, in := range b.Instrs {
			if a := accessOf(in); written[a.state] {
				s.Shared = append(s.Shared, in)
				uses[a.state] = use{uses[a.state].with(Span{i, i + 1}), uses[a.state].writes || a.writes}
			}
		}
	}
	loops = union(loops)
	var spans, ordered []Span
	for _, use := range uses {
		// One instruction takes its lanes in order by itself, unless they come back to it.
		inOrder := use.End-use.First == 1
		for _, loop := range loops {
			if use.overlaps(loop) {
				use.Span, inOrder = use.with(loop), false
			}
		}
		if use.writes && !inOrder {
			ordered = append(ordered, use.Span)
		}
		spans = append(spans, use.Span)
		s.Locked, s.Ordered = s.Locked.with(use.Span), true
	}
	for _, span := range union(spans) {
		r := Region{Span: span, InOrder: !slices.ContainsFunc(ordered, span.overlaps)}
		if !r.InOrder {
			r.Keys = keysOf(s.Blocks[span.First:span.End], func(state any) bool { return uses[state].writes })
		}
		s.Regions = append(s.Regions, r)
	}
}

// union joins the spans that overlap, and sorts them.
func union(spans []Span) (joined []Span) {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.First, b.First) })
	for _, s := range spans {
		if last := len(joined) - 1; last >= 0 && joined[last].overlaps(s) {
			joined[last] = joined[last].with(s)
		} else {
			joined = append(joined, s)
		}
	}
	return joined
}

// maxKeys is where looking for conflicts costs more than running packets alone.
const maxKeys = 8

// keysOf returns the indexes that a region writes at, if they are known when a packet enters it.
func keysOf(blocks []*ir.Block, isWritten func(state any) bool) (keys []*ir.Expr) {
	for _, b := range blocks {
		for _, in := range b.Instrs {
			a := accessOf(in)
			if !isWritten(a.state) {
				continue
			}
			if a.index == nil || a.index.Op == ir.Const || len(keys) == maxKeys {
				return nil
			}
			if !slices.ContainsFunc(keys, func(key *ir.Expr) bool { return ir.Equal(key, a.index) }) {
				keys = append(keys, a.index)
			}
		}
	}
	for _, key := range keys {
		if !knownOnEntry(key, blocks) {
			return nil
		}
	}
	return keys
}

func knownOnEntry(key *ir.Expr, blocks []*ir.Block) bool {
	known := true
	key.Walk(func(e *ir.Expr) {
		// A packet that enters elsewhere may have no record, and no cursor.
		known = known && e.Op != ir.Param && e.Op != ir.Peek && e.Op != ir.PayloadSum
	})
	for _, b := range blocks {
		known = known && !slices.ContainsFunc(b.Instrs, func(in *ir.Instr) bool { return in.Disturbs(key) })
	}
	return known
}
