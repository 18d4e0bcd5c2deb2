package native

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/spin"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/layout"
)

// call is a place at which packets wait for Go. A stage's calls are numbered in the order of its blocks,
// so that each has all its packets by its turn. The first is the stage's start.
type call struct {
	index    int
	instr    *ir.Instr // what Go does, or nil if the packets only gather
	operands []*ir.Expr
	section  int
	rare     bool         // most packets pass it by
	locked   spin.Stripes // what it holds of the registers' lock, as does the machine code after it

	// At the start of a region with calls in it, packets go in rounds through the calls up to roundsEnd.
	// The operands are then the region's keys.
	roundsEnd int
	// lowest is the first call that packets may wait at afterwards. In a loop it is not a later one.
	lowest int

	then   *ir.Block // where the packets go on, or nil
	entry  int       // the offset of that block's code, or noCode
	passTo *call     // instead of code, a call that the packets go straight to
}

const noCode = -1

func (c *call) String() string {
	if c.instr == nil {
		return "gather"
	}
	return c.instr.Name()
}

// unwrap returns the instruction that a Call stands for, or else the instruction itself.
func unwrap(in *ir.Instr) *ir.Instr {
	if c, ok := in.Data.(*call); ok && c.instr != nil {
		return c.instr
	}
	return in
}

// maxShifted is the largest stack that is shifted by machine code, which has steps for each element.
const maxShifted = 16

// needsGo reports whether an instruction has no machine code, for some packets or for all.
func needsGo(in *ir.Instr) bool {
	switch in.Kind {
	case ir.Assign:
		return in.Args[0].Op == ir.PayloadSum
	case ir.Store, ir.Fill, ir.Extract, ir.Validate, ir.Invalidate, ir.CopyHeader, ir.Rewind, ir.Forget, ir.Skip, ir.Truncate,
		ir.ReadCell, ir.WriteCell, ir.Count, ir.Jump, ir.Branch, ir.Switch:
		return false
	case ir.Account:
		return in.Data.(*program.Table).Meter != nil
	case ir.Hash:
		return !isTabulated(in.Data.(*ir.Message))
	case ir.Shift:
		how := in.Data.(*ir.StackShift)
		return how.Legacy || in.Args[0].Op != ir.Const || how.Stack.Size() > maxShifted ||
			slices.ContainsFunc(shifted(in), func(h *program.Header) bool { return h.Type.Varbit != nil })
	}
	return true
}

// splitter rebuilds a stage so that every step for Go ends a block, as a Call.
type splitter struct {
	code   *Code
	unit   *ir.Unit
	order  *layout.Stage
	blocks []*ir.Block // each before its successors, except in loops
	calls  []*call
	rare   map[*ir.Block]bool

	position map[*ir.Block]int // in order.Blocks
	locked   spin.Stripes
	inRegion bool
}

func (c *Code) split(u *ir.Unit) *splitter {
	for _, b := range u.Blocks() {
		separatePayloadSums(u, b)
	}
	s := &splitter{code: c, unit: u, order: c.plan.Order(u, u.Stages[0]), rare: map[*ir.Block]bool{}, position: map[*ir.Block]int{}}
	blocks := s.order.Blocks
	for i, b := range blocks {
		s.position[b] = i
	}
	ways := waysInto(u, blocks)
	ways[blocks[0].ID]++
	regions := s.joinRegions()
	s.open()
	s.wait(&call{section: blocks[0].All()[0].Section}, "")
	s.last().JumpTo(blocks[0])

	var gate *call
	stripes := backend.Stripes(c.instance, s.order.Shared)
	for i, b := range blocks {
		s.locked = 0
		if s.order.Locked.Has(i) {
			s.locked = stripes
		}
		switch {
		case len(regions) > 0 && regions[0].First == i && regions[0].InOrder && stripes == 0 && s.isUnbroken():
		case len(regions) > 0 && regions[0].First == i:
			gate = s.gather(regions[0].Span, regions[0].Keys)
		case i > 0 && i == s.order.Locked.End && stripes != 0:
			s.gather(layout.Span{First: i, End: len(blocks)}, nil) // so that the lock is given back here
		}
		if last := s.last(); last.End.Kind != ir.Jump || last.Succs[0] != b || ways[b.ID] > 1 {
			s.blocks = append(s.blocks, b)
		}
		s.inRegion = len(regions) > 0 && i >= regions[0].First
		s.rebuild(b)
		if len(regions) > 0 && regions[0].End == i+1 {
			if !regions[0].InOrder {
				gate.roundsEnd = len(s.calls)
			}
			regions = regions[1:]
		}
	}
	s.findLoops()
	return s
}

// separatePayloadSums gives each sum of a payload an instruction of its own, for Go.
func separatePayloadSums(u *ir.Unit, b *ir.Block) {
	var instrs []*ir.Instr
	for _, in := range b.All() {
		for k, arg := range in.Args {
			in.Args[k] = arg.Rewrite(func(e *ir.Expr) *ir.Expr {
				if e.Op != ir.PayloadSum {
					return e
				}
				sum := u.NewTemp(64)
				instrs = append(instrs, derive(in, ir.Assign, []*ir.Var{sum}, e))
				return ir.NewRead(sum)
			})
		}
		instrs = append(instrs, in)
	}
	b.Instrs = instrs[:len(instrs)-1]
}

// derive returns a new instruction that comes from the same place in the program as another.
func derive(from *ir.Instr, kind ir.Kind, outs []*ir.Var, args ...*ir.Expr) *ir.Instr {
	return &ir.Instr{Kind: kind, Outs: outs, Args: args, Section: from.Section, Source: from.Source}
}

func waysInto(u *ir.Unit, blocks []*ir.Block) []int {
	ways := make([]int, u.BlockLimit())
	for _, b := range blocks {
		for _, next := range b.Succs {
			ways[next.ID]++
		}
	}
	return ways
}

// isUnbroken reports that no packet can have waited and gone on so far, so all are still in order.
func (s *splitter) isUnbroken() bool {
	return !slices.ContainsFunc(s.calls[1:], func(c *call) bool { return c.then != nil })
}

func (s *splitter) last() *ir.Block { return s.blocks[len(s.blocks)-1] }

func (s *splitter) open() *ir.Block {
	s.blocks = append(s.blocks, s.unit.NewBlock())
	return s.last()
}

func (s *splitter) add(in *ir.Instr) { s.last().Instrs = append(s.last().Instrs, in) }

// number makes c the next call.
func (s *splitter) number(c *call) {
	c.index, c.locked, c.lowest, c.entry = len(s.calls), s.locked, len(s.calls)+1, noCode
	s.calls = append(s.calls, c)
}

// end ends the last block with a call.
func (s *splitter) end(c *call, source string) *ir.Instr {
	s.number(c)
	s.last().End = &ir.Instr{Kind: ir.Call, Data: c, Args: c.operands, Section: c.section, Source: source}
	s.last().Succs = nil
	return s.last().End
}

// wait is end, for packets that go on in a new block.
func (s *splitter) wait(c *call, source string) *ir.Instr {
	before, in := s.last(), s.end(c, source)
	c.then = s.open()
	before.Succs = []*ir.Block{c.then}
	return in
}

func (s *splitter) callGo(in *ir.Instr, operands []*ir.Expr) {
	s.wait(&call{instr: in, operands: operands, section: in.Section}, in.Source)
	if len(in.Outs) > 0 {
		s.add(derive(in, ir.Results, in.Outs))
	}
}

// rebuild appends what a block does to the last block, which may be that very one.
func (s *splitter) rebuild(b *ir.Block) {
	instrs, end, succs := b.Instrs, b.End, b.Succs
	b.Instrs = nil
	for _, in := range instrs {
		switch {
		case !needsGo(in):
			s.add(in)
		case in.Kind == ir.Assign:
			s.sumPayload(in)
		case in.Kind == ir.Deparse:
			s.deparse(in)
		case in.Kind == ir.Account:
			s.add(&ir.Instr{Kind: ir.Account, Data: in.Data, Args: in.Args, Section: in.Section, Source: in.Source})
			s.meter(in, s.code.instance.Tables[in.Data.(*program.Table).Index].DirectMeter().ConfiguredAddress())
		case in.Kind == ir.Meter:
			s.meter(in, s.code.instance.Meters[in.Data.(*program.Meter).Index].ConfiguredAddress())
		default:
			s.callGo(in, backend.Operands(in))
		}
	}
	c := &call{instr: end, operands: end.Args, section: end.Section}
	switch end.Kind {
	case ir.Exit:
		in := s.end(c, end.Source)
		in.Keeps, in.Resumes = end.Keeps, end.Resumes
	case ir.Fork:
		in := s.wait(c, end.Source)
		in.Keeps, in.Resumes = end.Keeps, end.Resumes
		s.last().JumpTo(succs[0])
	default:
		if end.Erratic && s.locked == 0 && !s.inRegion && len(succs) <= maxSorted {
			s.sort(end, succs)
			return
		}
		s.last().End, s.last().Succs = end, succs
	}
}

// unlessRare ends the last block with a test. Its first
// successor has Go do the instruction, and its second goes on without.
func (s *splitter) unlessRare(in, test *ir.Instr, operands []*ir.Expr) {
	before, rare, after := s.last(), s.open(), s.unit.NewBlock()
	before.End, before.Succs = test, []*ir.Block{rare, after}
	s.callGo(in, operands)
	s.calls[len(s.calls)-1].rare = true
	s.last().JumpTo(after)
	s.rare[rare], s.rare[s.last()] = true, true
	s.blocks = append(s.blocks, after)
}

// meter leaves out the call while no meter of the array has rates, which makes every packet green.
func (s *splitter) meter(in *ir.Instr, configured uint64) {
	colour, out := s.unit.NewTemp(in.Outs[0].Width), in.Outs
	s.add(derive(in, ir.Assign, []*ir.Var{colour}, ir.NewConst(0)))
	in.Outs = []*ir.Var{colour}
	s.unlessRare(in, derive(in, ir.Branch, nil, ir.NonZero(ir.NewFetch(configured, 8, ir.NewConst(0)))), in.Args)
	s.add(derive(in, ir.Assign, out, ir.NewRead(colour)))
}

// maxSummed is the longest payload that machine code sums. Go has vector instructions for the longer.
const maxSummed = 128

func (s *splitter) sumPayload(in *ir.Instr) {
	start, end := in.Args[0].A, in.Args[0].B
	isLong := ir.Binary(ir.Lt, ir.BinaryK(ir.Add, start, maxSummed), end)
	s.add(derive(in, ir.Assign, in.Outs, in.Args[0].With(start, ir.NewMux(isLong, start, end), nil)))
	s.unlessRare(in, derive(in, ir.Branch, nil, isLong), []*ir.Expr{start, end})
}

// deparse leaves to Go only the packets that are short of headroom.
func (s *splitter) deparse(in *ir.Instr) {
	s.add(derive(in, ir.Assign, in.Outs, ir.NewConst(0)))
	attempt := derive(in, ir.Deparse, nil, in.Args...)
	attempt.Data = in.Data
	s.unlessRare(in, attempt, in.Args)
	s.add(derive(in, ir.Forget, nil))
}

// findLoops has the calls in a loop look again at those before them.
func (s *splitter) findLoops() {
	position, lowest := make([]int, s.unit.BlockLimit()), make([]int, len(s.blocks))
	calls := 0
	for i, b := range s.blocks {
		position[b.ID], lowest[i] = i, calls
		if b.End.Kind == ir.Call {
			calls += max(1, len(b.Succs))
		}
	}
	top := len(s.blocks) // the start of the loops that the sweep is in
	var inLoops []*call
	for i, b := range slices.Backward(s.blocks) {
		for _, next := range b.Succs {
			if position[next.ID] <= i {
				top = min(top, position[next.ID])
			}
		}
		if c, ok := b.End.Data.(*call); ok && top <= i {
			inLoops = append(inLoops, c)
		}
		if top == i {
			for _, c := range inLoops {
				c.lowest = lowest[i]
			}
			inLoops = nil
		}
	}
}
