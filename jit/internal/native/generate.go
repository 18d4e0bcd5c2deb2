package native

import (
	"cmp"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native/amd64"
	"github.com/bmx-switch/bmx/jit/internal/native/lir"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
)

// stage is one version of a stage, as machine code.
type stage struct {
	name       string
	text       *text
	data       *rodata.Pool // what the code reads
	comments   []lir.Remark
	calls      []*call
	needs      room
	readsClock bool

	bound map[*machine]*boundStage // under the Code's lock
}

// generator writes a stage's low-level IR.
type generator struct {
	*lir.Func
	marked bool // a profile is being taken
	code   *Code
	stage  *stage
	unit   *ir.Unit
	live   *ir.Liveness
	facts  *headerFacts

	homes  map[*ir.Var]lir.Address
	ones   map[*ir.Var]uint64 // the bits that the stage may set in a variable
	tables map[string]uint64  // the addresses of hashes' tables, by their bytes
	labels []lir.Label        // by block
	ways   []int              // by block
	owners []*call            // by block: the one call that packets can have come from, or nil
	loops  []lir.Label        // by call

	storeEdges map[headerByte]bool // where the stage's stores so far start and end

	// The block being written, and the one that will follow it in memory.
	block, following *ir.Block
	valid            headerSet
	comment          string
	known
}

// known is what was computed since the last label.
type known struct {
	vars    map[*ir.Var]*lir.Value
	headers map[*program.Header]lir.Address // where they can be read
	hashes  map[*ir.Instr]*lir.Value        // those computed along with an earlier one

	leastLength *ir.Expr // the packet is at least this long, or nil
}

func (c *Code) compile(index int, u *ir.Unit, data *rodata.Pool) (*stage, error) {
	split := c.split(u)
	s := &stage{name: u.Stages[0].Name, data: data, calls: split.calls, bound: map[*machine]*boundStage{}}
	s.needs.words = len(s.calls)
	for _, c := range s.calls {
		s.needs.columns = max(s.needs.columns, len(c.operands))
		if c.instr != nil {
			s.needs.columns = max(s.needs.columns, len(c.instr.Outs))
		}
	}
	g := &generator{
		Func: lir.New(), code: c, stage: s, unit: u, live: u.Live(split.blocks), ways: waysInto(u, split.blocks),
		facts:  findHeaderFacts(c.plan, u, split.blocks, &resumption{c.headers, c.plan.Unit.Stages[index]}),
		marked: c.marked.Load(), homes: map[*ir.Var]lir.Address{}, tables: map[string]uint64{},
		storeEdges: map[headerByte]bool{},
	}
	g.placeVars()
	g.boundVars(split.blocks)
	g.findOwners(split.blocks)
	entries := g.generate(g.arrange(split))

	code := amd64.Assemble(g.Func, -8*s.needs.words)
	s.needs.words += code.Spills
	for c, label := range entries {
		c.entry = code.Offsets[label]
	}
	for _, c := range s.calls {
		c.then = nil // the blocks are not needed any more
	}
	var err error
	s.comments = code.Comments
	s.text, err = newText(code.Bytes)
	if err == nil && c.options.PerfMap != nil {
		err = s.writePerfMap(c.options.PerfMap)
	}
	return s, err
}

// placeVars gives room in the row to the variables that packets need after a call. The first call's
// come first, since they are cleared together.
func (g *generator) placeVars() {
	for v, at := range g.code.row.vars {
		g.homes[v] = g.inRow(at)
	}
	for v, at := range g.code.fixed.inputs {
		g.homes[v] = g.column(at)
	}
	for _, c := range g.stage.calls {
		if c.then == nil {
			continue
		}
		for _, v := range g.live.At(c.then) {
			if _, placed := g.homes[v]; !placed {
				at := roundUp(g.stage.needs.row, bytesOf(v))
				g.homes[v], g.stage.needs.row = g.inRow(g.code.row.size+at), at+bytesOf(v)
			}
		}
	}
	g.stage.needs.row += vector // clearing may write a little after them
}

// boundVars finds the variables that hold fewer bits than they have, which saves checks of indexes.
func (g *generator) boundVars(blocks []*ir.Block) {
	g.ones = map[*ir.Var]uint64{}
	for _, v := range g.live.At(blocks[0]) {
		g.ones[v] = all
	}
	for _, b := range blocks {
		for _, in := range b.Instrs {
			for _, v := range in.Outs {
				if in.Kind == ir.Assign {
					g.ones[v] |= in.Args[0].Ones
				} else {
					g.ones[v] = all
				}
			}
		}
	}
}

// home returns where a variable is kept. One that no call comes between needs no room in each row.
func (g *generator) home(v *ir.Var) lir.Address {
	if _, placed := g.homes[v]; !placed {
		g.homes[v] = g.scratch(1)
	}
	return g.homes[v]
}

func (g *generator) scratch(words int) lir.Address {
	g.stage.needs.words += words
	return g.inState(-8 * g.stage.needs.words)
}

func (g *generator) inRow(offset int) lir.Address {
	return lir.Address{Base: g.Row, Offset: int64(offset)}
}

func (g *generator) inState(offset int) lir.Address {
	return lir.Address{Base: g.State, Offset: int64(offset)}
}

// column returns the address of the lane's word in a column of the state.
func (g *generator) column(offset int) lir.Address {
	return lir.Address{Base: g.State, Index: g.Lane, Scale: 8, Offset: int64(offset)}
}

// findOwners finds the blocks that belong to one call's loop, whose next turn they can jump to directly.
func (g *generator) findOwners(blocks []*ir.Block) {
	g.owners = make([]*call, g.unit.BlockLimit())
	seen := make([]bool, len(g.owners))
	for _, c := range g.stage.calls {
		if c.then != nil {
			seen[c.then.ID], g.owners[c.then.ID] = true, c
		}
	}
	for changed := true; changed; {
		changed = false
		for _, b := range blocks {
			if b.End.Kind == ir.Call {
				continue
			}
			for _, next := range b.Succs {
				if owner := g.owners[b.ID]; !seen[next.ID] {
					seen[next.ID], g.owners[next.ID] = true, owner
				} else if g.owners[next.ID] != owner && g.owners[next.ID] != nil {
					g.owners[next.ID], changed = nil, true
				}
			}
		}
	}
}

// arrange returns the blocks in the order of their code, with those that packets rarely run at the end.
// It leaves out the ones that only lead from one call to another.
func (g *generator) arrange(s *splitter) []*ir.Block {
	skipped := map[*ir.Block]bool{s.blocks[0]: true}
	for _, c := range s.calls {
		if c.then == nil || slices.ContainsFunc(c.then.Instrs, g.hasCode) || c.index == 0 && !g.unit.Resumed {
			continue
		}
		if next, ok := c.then.End.Data.(*call); ok && !slices.ContainsFunc(next.operands, needsColumn) {
			c.passTo, skipped[c.then] = next, true
		}
	}
	var usual, rare []*ir.Block
	for _, b := range s.blocks {
		if isLengthCheck(b.End) && g.ways[b.Succs[0].ID] == 1 {
			s.rare[b.Succs[0]] = true // the packet is too short
		}
		switch {
		case skipped[b]:
		case s.rare[b]:
			rare = append(rare, b)
		default:
			usual = append(usual, b)
		}
	}
	return append(usual, rare...)
}

// hasCode is false for a Forget after which nothing reads a header.
func (g *generator) hasCode(in *ir.Instr) bool {
	return in.Kind != ir.Forget || len(g.blankSpans(g.facts.blank[in])) > 0
}

// isLengthCheck reports whether an instruction sends the packets that are too short to its first successor.
func isLengthCheck(in *ir.Instr) bool {
	return in.Kind == ir.Branch && in.Args[0].Op == ir.Lt && in.Args[0].A.Op == ir.Len
}

// needsColumn reports whether machine code must put an operand in a column for Go.
func needsColumn(x *ir.Expr) bool {
	return x.Op != ir.Const && x.Op != ir.Len && (x.Op != ir.Read || !x.Var.Input)
}

// generate writes the blocks, and returns where Go enters them after each call.
func (g *generator) generate(blocks []*ir.Block) (entries map[*call]lir.Label) {
	g.labels, entries = make([]lir.Label, g.unit.BlockLimit()), map[*call]lir.Label{}
	for _, b := range blocks {
		g.labels[b.ID] = g.NewLabel()
	}
	for range g.stage.calls {
		g.loops = append(g.loops, g.NewLabel())
	}
	for i, b := range blocks {
		previous := g.block
		g.block, g.following, g.valid = b, nil, slices.Clone(g.facts.valid[b.ID])
		if i+1 < len(blocks) {
			g.following = blocks[i+1]
		}
		g.locate(b.All()[0])
		switch c := g.owners[b.ID]; {
		case c != nil && c.then == b:
			entries[c] = g.startLoop(c)
		case g.ways[b.ID] > 1 || previous == nil || !fallsInto(previous, b):
			g.label(g.labels[b.ID])
		}
		g.body(b)
	}
	return entries
}

// fallsInto reports whether b, which follows the other in memory, is reached from it with no jump,
// given that it has one way in.
func fallsInto(previous, b *ir.Block) bool {
	return (previous.End.Kind == ir.Jump || previous.End.Kind == ir.Branch) && slices.Contains(previous.Succs, b)
}

// label places a label, after which nothing is known.
func (g *generator) label(l lir.Label) {
	g.Place(l)
	g.known = known{vars: map[*ir.Var]*lir.Value{}, headers: map[*program.Header]lir.Address{}, hashes: map[*ir.Instr]*lir.Value{}}
}

// locate notes which part of the program the code comes from.
func (g *generator) locate(in *ir.Instr) {
	comment := g.unit.Sections[in.Section].Name
	if in.Source != "" {
		comment += " " + in.Source
	}
	if comment != g.comment && (in.Kind != ir.Jump || g.comment == "") {
		g.comment = comment
		g.Do(lir.Value{Op: lir.Comment, Text: comment})
	}
}

// unmarked is the section at the start of a block, which packets may reach from any other.
const unmarked = -1

// markSection tells a profile that packets go from a section to that of an instruction, and returns the new one.
func (g *generator) markSection(in *ir.Instr, from int) int {
	if !g.marked || in.Kind == ir.Jump || in.Section == from {
		return from
	}
	g.Store(g.inState(sectionOffset), 8, g.Const(backend.SectionMark(in.Section)))
	return in.Section
}

// lookAhead is how many lanes early a packet's first bytes are asked for. A NIC has just written them.
const lookAhead = 4

func (g *generator) startLoop(c *call) (entry lir.Label) {
	entry = g.NewLabel()
	g.Place(entry)
	g.Do(lir.Value{Op: lir.Remember, Label: g.loops[c.index], At: g.inState(loopOffset)})
	g.label(g.loops[c.index])
	g.Do(lir.Value{Op: lir.Enter, At: g.column(rowsOffset), From: g.column(dataOffset)})
	if c.index == 0 && !g.unit.Resumed {
		// Past the last lane this asks for a length as if it were an address, which does no harm.
		g.Do(lir.Value{Op: lir.Prefetch, At: lir.Address{Base: g.Load(g.column(dataOffset+8*lookAhead), 8)}})
		spans := g.blankSpans(g.facts.needed[c.then.ID])
		for _, v := range g.live.At(c.then) {
			if !v.Input {
				spans = append(spans, span{int(g.homes[v].Offset), bytesOf(v)})
			}
		}
		g.clear(spans)
	}
	return entry
}

// clear zeroes some spans of the row, and up to a vector's bytes after each.
func (g *generator) clear(spans []span) {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.at, b.at) })
	done := 0
	for _, s := range spans {
		for at := max(s.at, done); at < s.at+s.size; at = done {
			g.Do(lir.Value{Op: lir.Zero, At: g.inRow(at), Size: vector})
			done = at + vector
		}
	}
}

func (g *generator) body(b *ir.Block) {
	lastSet := map[*ir.Var]*ir.Instr{}
	for _, in := range b.Instrs {
		for _, v := range in.Outs {
			lastSet[v] = in
		}
	}
	section := unmarked
	for _, in := range b.Instrs {
		g.locate(in)
		section = g.markSection(in, section)
		for k, value := range g.instr(in) {
			v := in.Outs[k]
			g.vars[v] = value
			if lastSet[v] == in && g.isKept(v) {
				g.Store(g.home(v), bytesOf(v), value)
			}
		}
		g.facts.step(g.valid, in)
		if g.leastLength != nil && (in.Disturbs(g.leastLength) || in.Kind == ir.Truncate) {
			g.leastLength = nil
		}
	}
	g.locate(b.End)
	g.markSection(b.End, section)
	g.end(b)
	// The next block may use what this one computed. Anything older would hold a register for too long.
	for v := range g.vars {
		if lastSet[v] == nil {
			delete(g.vars, v)
		}
	}
}

// isKept reports whether a variable may be read after the block.
func (g *generator) isKept(v *ir.Var) bool {
	return g.live.After(g.block, v) || slices.Contains(g.block.End.Keeps, v)
}

// instr returns the values of an instruction's Outs.
func (g *generator) instr(in *ir.Instr) (outs []*lir.Value) {
	switch in.Kind {
	case ir.Assign:
		return []*lir.Value{g.value(in.Args[0])}
	case ir.Results:
		for k, v := range in.Outs {
			outs = append(outs, g.Load(g.column(g.code.fixed.result(k)), 8))
			outs[k].Ones = ir.LowBits(v.Width)
		}
	case ir.Hash:
		return []*lir.Value{g.hash(in)}
	case ir.ReadCell, ir.WriteCell:
		return g.cell(in)
	case ir.Count:
		g.count(in)
	case ir.Account:
		g.account(in)
	case ir.Truncate:
		g.Store(g.column(lenOffset), 8, g.value(in.Args[0]))
		g.Update(lir.OrTo, g.inState(movedOffset), g.laneBit())
	default:
		g.changeHeaders(in)
	}
	return outs
}

func (g *generator) laneBit() *lir.Value { return g.Do(lir.Value{Op: lir.LaneBit, Ones: all}) }

func (g *generator) end(b *ir.Block) {
	switch in := b.End; in.Kind {
	case ir.Jump:
		g.goTo(b.Succs[0])
	case ir.Branch:
		if b.Succs[1] == g.following {
			g.jumpIf(in.Args[0], true, g.labels[b.Succs[0].ID])
			if isLengthCheck(in) {
				g.leastLength = in.Args[0].B
			}
		} else {
			g.jumpIf(in.Args[0], false, g.labels[b.Succs[1].ID])
			g.goTo(b.Succs[0])
		}
	case ir.Switch:
		g.choose(in.Args[0], b.Succs)
	case ir.Deparse:
		g.deparse(in, g.labels[b.Succs[0].ID])
		g.goTo(b.Succs[1])
	case ir.Call:
		if how, sorts := in.Data.(*sorting); sorts {
			g.sort(how)
		} else {
			g.wait(in.Data.(*call))
		}
	}
}

func (g *generator) goTo(b *ir.Block) {
	if b != g.following {
		g.Jump(g.labels[b.ID])
	}
}

// jumpIf jumps if x holds, or if it does not. It tests no more of x than it must.
func (g *generator) jumpIf(x *ir.Expr, holds bool, to lir.Label) {
	switch {
	case x.IsNot():
		g.jumpIf(x.A, !holds, to)
	case ir.IsTest(x) && (x.Op == ir.Or && holds || x.Op == ir.And && !holds):
		g.jumpIf(x.A, holds, to)
		g.jumpIf(x.B, holds, to)
	case holds:
		g.JumpIf(g.condition(x), to)
	default:
		g.JumpIf(g.condition(x).Not(), to)
	}
}

// choose is a binary search among the runs of numbers that have the same successor.
func (g *generator) choose(by *ir.Expr, succs []*ir.Block) {
	const maxInARow = 5
	var starts []int
	for i, next := range succs {
		if i == 0 || next != succs[i-1] {
			starts = append(starts, i)
		}
	}
	number, saved := g.value(by), lir.Address{}
	if len(starts) > maxInARow {
		saved = g.scratch(1)
		g.Store(saved, 8, number)
	}
	isFrom := func(start int) lir.Condition {
		return lir.Condition{Relation: lir.NotBelow, A: number, B: g.Const(uint64(start))}
	}
	var search func(starts []int, last bool)
	search = func(starts []int, last bool) {
		if half := len(starts) / 2; len(starts) > maxInARow {
			lower := g.NewLabel()
			g.JumpIf(isFrom(starts[half]).Not(), lower)
			search(starts[half:], false)
			g.label(lower)
			number = g.Load(saved, 8)
			search(starts[:half], last)
			return
		}
		for _, start := range slices.Backward(starts[1:]) {
			g.JumpIf(isFrom(start), g.labels[succs[start].ID])
		}
		if first := succs[starts[0]]; !last || first != g.following {
			g.Jump(g.labels[first.ID])
		}
	}
	search(starts, true)
}

// wait leaves the packet at a call, and goes on with the next packet.
func (g *generator) wait(c *call) {
	for k, x := range c.operands {
		if needsColumn(x) {
			g.Store(g.column(g.code.fixed.operand(k)), 8, g.value(x))
		}
	}
	g.leave(g.waiting(c))
}

// waiting returns the address of the mask of the lanes that wait at a call.
func (g *generator) waiting(c *call) lir.Address {
	return g.inState(-8 * (len(g.stage.calls) - c.index))
}

// leave adds the packet to a mask, and goes on with the next packet.
func (g *generator) leave(mask lir.Address) {
	g.Update(lir.OrTo, mask, g.laneBit())
	next := lir.Value{Op: lir.Next, At: g.inState(loopOffset)}
	if owner := g.owners[g.block.ID]; owner != nil {
		next.Label = g.loops[owner.index]
	}
	g.Do(next)
}
