package emit

import (
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/kernel"
	"github.com/bmx-switch/bmx/jit/internal/layout"
)

// stage runs, again and again, the first block that packets are waiting at.
type stage struct {
	blocks  []block
	waiting []lane.Mask // by block
	busy    []uint64    // a bit for each block with packets waiting
	locked  layout.Span
	holding uint64 // 1 while it has the lock
	flow    *flow  // or nil
}

type block struct {
	ops     []op
	test    *condition // nil sends all packets to yes
	yes, no int        // -1 if the last op has sent them on
	lowest  int        // the first block that packets may wait at afterwards
	succs   []int
	region  *region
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

// Run takes some packets through a stage.
func (x *Machine) Run(stage int, m lane.Mask) {
	s := x.stages[stage]
	x.knowsNow = false
	if s.flow != nil {
		s.flow.run(m)
	} else {
		s.send(0, m)
		x.runBlocks(s, 0, len(s.blocks), false)
	}
	x.unlock(s)
	if x.Profile != nil {
		x.charge(idle)
	}
}

func (x *Machine) runBlocks(s *stage, first, end int, inRegion bool) {
	for i := s.next(first); i < end; {
		b := &s.blocks[i]
		if !inRegion && s.locked.End > 0 {
			if s.locked.Has(i) {
				x.lock(s)
			} else {
				x.unlock(s)
			}
			if b.region != nil {
				x.runRegion(s, b.region)
				i = s.next(b.region.End)
				continue
			}
		}
		m := s.take(i)
		runAll(b.ops, m)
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

func (x *Machine) lock(s *stage) {
	if s.holding == 0 {
		x.Instance.RegisterLock.Lock()
		s.holding = 1
	}
}

func (x *Machine) unlock(s *stage) {
	if s.holding != 0 {
		x.Instance.RegisterLock.Unlock()
		s.holding = 0
	}
}

func (e *emitter) stage(plan *layout.Stage) *stage {
	n := len(plan.Blocks)
	s := &stage{blocks: make([]block, n), waiting: make([]lane.Mask, n), busy: make([]uint64, (n+63)/64), locked: plan.Locked}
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
		out.succs = succs
		out.ops = e.nested(func() {
			out.test = e.block(b)
			if out.test != nil {
				out.yes, out.no = succs[0], succs[1]
			} else {
				e.end(b.End, s, out, succs)
			}
		})
	}
	for _, r := range plan.Regions {
		made := e.region(r)
		for i := r.First; i < r.End; i++ {
			s.blocks[i].region = made
		}
	}
	if e.text != nil && len(plan.Regions) == 0 {
		s.flow = e.flow(s)
	}
	return s
}

// block emits a block's instructions. It returns the test of its branch, if that is fused with them.
func (e *emitter) block(b *ir.Block) *condition {
	lastRead := map[*ir.Var]int{}
	for i, in := range b.All() {
		in.Reads(func(v *ir.Var) { lastRead[v] = i })
	}
	for i := 0; i < len(b.Instrs); {
		group := b.Group(i)
		e.begin(group[0])
		switch i += len(group); {
		case !group[0].Fused:
			e.instr(group[0])
		case e.text == nil:
			e.oneAtATime(group)
		case i == len(b.Instrs) && b.End.Joined:
			return e.fuse(append(slices.Clip(group), b.End), func(v *ir.Var) bool { return e.plan.Live.After(b, v) })
		default:
			e.fuse(group, func(v *ir.Var) bool { return lastRead[v] >= i || e.plan.Live.After(b, v) })
		}
	}
	return nil
}

func (e *emitter) begin(in *ir.Instr) {
	e.inUse = 0
	if x, section := e.Machine, in.Section; e.Profile != nil {
		e.add(func(lane.Mask) { x.charge(section) })
	}
}

func (e *emitter) end(in *ir.Instr, s *stage, b *block, succs []int) {
	if in.Kind == ir.Jump {
		b.yes = succs[0]
		return
	}
	e.begin(in)
	switch in.Kind {
	case ir.Branch:
		b.test, b.yes, b.no = e.condition(in.Args[0]), succs[0], succs[1]
	case ir.Switch:
		e.choose(in.Args[0], s, succs)
	case ir.Exit, ir.Fork:
		hook, args, host, buffer := in.Data.(ir.Hook), e.args(in.Args), e.Host, new(lane.Buffer)
		e.add(func(m lane.Mask) { hook(host, m, lane.Expand(m, buffer), args) })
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
