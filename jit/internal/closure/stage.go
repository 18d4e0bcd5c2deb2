package closure

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/spin"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
	"github.com/bmx-switch/bmx/jit/internal/closure/run"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/layout"
)

// stage runs, again and again, the first block that packets are waiting at.
type stage struct {
	blocks  []block
	waiting []lane.Mask // by block
	busy    []uint64    // a bit for each block with packets waiting
	locked  layout.Span
	stripes spin.Stripes
	parking *run.Parking
}

type block struct {
	ops     []op
	test    *condition // nil sends all packets to yes
	yes, no int        // -1 if the last op has sent them on
	lowest  int        // the first block that packets may wait at afterwards
	region  *region
	marks   []mark
}

// mark says which section a block is in from one of its ops on.
type mark struct {
	op      int
	section uint64
}

func (s *stage) send(to int, m lane.Mask) {
	if m != 0 {
		s.waiting[to] |= m
		s.busy[to>>6] |= 1 << (to & 63)
	}
}

func (s *stage) take(from int) lane.Mask {
	m := s.waiting[from]
	s.waiting[from] = 0
	s.busy[from>>6] &^= 1 << (from & 63)
	return m
}

// next returns the first busy block, given that none is before from.
func (s *stage) next(from int) int {
	for w := from >> 6; w < len(s.busy); w++ {
		if s.busy[w] != 0 {
			return w<<6 + bits.TrailingZeros64(s.busy[w])
		}
	}
	return len(s.blocks)
}

func (x *machine) Run(stage int, m lane.Mask) {
	s := x.stages[stage]
	x.runtime.Begin()
	s.send(0, m)
	x.runBlocks(s, 0, len(s.blocks), false)
	x.runtime.End()
}

func (s *stage) stripesAt(block int) spin.Stripes {
	if s.locked.Has(block) {
		return s.stripes
	}
	return 0
}

func (x *machine) runBlocks(s *stage, first, end int, inRegion bool) {
	marked := x.code.marked.Load()
	for i := s.next(first); i < end; {
		b := &s.blocks[i]
		if !inRegion && s.locked.End > 0 {
			x.runtime.Hold(s.stripesAt(i))
			if b.region != nil {
				x.runRegion(s, b.region)
				i = s.next(b.region.End)
				continue
			}
		}
		m := s.take(i)
		if marked {
			x.runMarked(b, m)
		} else {
			runAll(b.ops, m)
		}
		if b.test != nil {
			yes := b.test.pick(m)
			s.send(b.yes, yes)
			s.send(b.no, m&^yes)
		} else if b.yes >= 0 {
			s.send(b.yes, m)
		}
		i = s.next(b.lowest)
	}
}

func (e *emitter) stage(plan *layout.Stage) *stage {
	n := len(plan.Blocks)
	s := &stage{blocks: make([]block, n), waiting: make([]lane.Mask, n), busy: make([]uint64, (n+63)/64), locked: plan.Locked}
	s.stripes = backend.Stripes(e.runtime.Instance, plan.Shared)
	position := make(map[*ir.Block]int, n)
	for i, b := range plan.Blocks {
		position[b] = i
	}
	for i, b := range plan.Blocks {
		out := &s.blocks[i]
		out.lowest, out.yes = i, -1
		succs := make([]int, len(b.Succs))
		for k, next := range b.Succs {
			succs[k], out.lowest = position[next], min(out.lowest, position[next])
		}
		out.ops = e.nested(func() {
			for _, in := range b.Instrs {
				e.begin(in, out)
				e.instr(in)
			}
			e.end(b.End, s, out, succs)
		})
	}
	for _, r := range plan.Regions {
		if r.InOrder {
			continue
		}
		made := e.region(r)
		for i := r.First; i < r.End; i++ {
			s.blocks[i].region = made
		}
	}
	return s
}

// begin starts the ops of an instruction.
func (e *emitter) begin(in *ir.Instr, b *block) {
	e.inUse = 0
	b.marks = append(b.marks, mark{len(e.ops), backend.SectionMark(in.Section)})
}

// runMarked is runAll for a block, while a profile is taken.
func (x *machine) runMarked(b *block, m lane.Mask) {
	done := 0
	for _, next := range b.marks {
		runAll(b.ops[done:next.op], m)
		x.Section.Set(next.section)
		done = next.op
	}
	runAll(b.ops[done:], m)
}

func (e *emitter) end(in *ir.Instr, s *stage, b *block, succs []int) {
	if in.Kind == ir.Jump {
		b.yes = succs[0]
		return
	}
	e.begin(in, b)
	switch in.Kind {
	case ir.Branch:
		b.test, b.yes, b.no = e.condition(in.Args[0]), succs[0], succs[1]
	case ir.Switch:
		e.choose(in.Args[0], s, succs)
	case ir.Exit, ir.Fork:
		e.call(in)
		if in.Kind == ir.Fork {
			b.yes = succs[0]
		}
	}
}

func (e *emitter) choose(by *ir.Expr, s *stage, succs []int) {
	var values *column
	ops := e.nested(func() { values = e.column(by) })
	x, last, masks := e.State, uint64(len(succs)-1), make([]lane.Mask, len(succs))
	scatter := func(m lane.Mask) {
		runAll(ops, m)
		l := x.List(m)
		first := values[l[0]]
		same := kernel.WithinColumn(l, m, values, 0, ^uint64(0), first, 0)
		s.send(succs[min(first, last)], same)
		if m == same {
			return
		}
		kernel.Scatter(x.List(m&^same), masks, values)
		for i, some := range masks {
			s.send(succs[i], some)
			masks[i] = 0
		}
	}
	seen, record, field := e.tagOf(by)
	if seen == nil {
		e.add(scatter)
		return
	}
	e.add(func(m lane.Mask) {
		differ, common := (seen.or^seen.and)&field, seen.and&field
		switch {
		case m&^seen.lanes != 0 || differ&(differ-1) != 0:
			scatter(m)
		case differ == 0:
			s.send(succs[min(common, last)], m)
		default: // two actions, told apart by one bit
			low := kernel.WithinRecord(x.List(m), m, record, 0, differ, 0, 0)
			s.send(succs[min(common, last)], low)
			s.send(succs[min(common|differ, last)], m&^low)
		}
	})
}
