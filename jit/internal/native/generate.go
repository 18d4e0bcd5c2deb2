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
