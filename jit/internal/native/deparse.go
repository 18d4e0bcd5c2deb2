package native

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native/lir"
)

// deparse writes the headers before the payload, which never moves, from the last to the first. Each is
// copied whether it is valid or not, but only a valid one moves the start of the packet, so there is no
// branch to mispredict. A packet that might run out of headroom jumps to cramped, with its row intact.
func (g *generator) deparse(in *ir.Instr, cramped lir.Label) {
	payload, groups := g.value(in.Args[0]), g.groups(in.Data.(*program.Deparser))
	frame := g.Load(lir.Address{Base: g.State, Index: g.Lane, Scale: 4, Offset: int64(framesOffset)}, 4)
	frameStart := g.Load(lir.Address{Base: g.Load(g.inState(frameStartsOffset), 8), Index: frame, Scale: 8}, 8)
	g.Do(lir.Value{Op: lir.Advance, Args: []*lir.Value{payload}})
	checkRoom := func(bytes, frameStart *lir.Value) {
		g.JumpIf(lir.Condition{Relation: lir.Below, A: g.Binary(lir.Sub, g.Data, bytes, all), B: frameStart}, cramped)
	}
	most := lir.Overrun
	for _, group := range groups {
		most += group.bytes + group.headers[0].maxExtra
	}
	needRoom := func(*lir.Value) {}
	if most <= packet.Headroom { // one check does for all, and a packet as it was received passes it
		checkRoom(g.Const(uint64(most)), frameStart)
	} else {
		saved := g.scratch(1)
		g.Store(saved, 8, frameStart)
		needRoom = func(bytes *lir.Value) { checkRoom(bytes, g.Load(saved, 8)) }
	}
	for _, group := range groups {
		done := g.NewLabel()
		if len(groups) > 2 || !group.headers[0].hasSizeAsMark() {
			g.skipIfInvalid(group, done)
		}
		if s := group.headers[0]; s.hasSizeAsMark() {
			needRoom(g.Const(uint64(group.bytes + vector)))
			for _, s := range group.headers {
				g.emit(s)
			}
		} else {
			bytes := g.Const(uint64(s.size))
			if s.maxExtra > 0 {
				bytes = g.Binary(lir.Add, g.Load(g.inRow(s.extra()), 4), bytes, all)
			}
			needRoom(g.Binary(lir.Add, bytes, g.Const(lir.Overrun), all))
			g.Do(lir.Value{Op: lir.CopyDown, At: lir.Address{Base: g.Data}, From: g.offsetBy(g.inRow(s.at), bytes), Args: []*lir.Value{bytes}})
			g.Do(lir.Value{Op: lir.Advance, K: 1, Args: []*lir.Value{bytes}})
		}
		g.label(done)
	}
	growth := g.Binary(lir.Sub, g.Load(g.column(dataOffset), 8), g.Data, all)
	length := g.Binary(lir.Add, g.length(), growth, all)
	g.JumpIf(lir.Condition{Relation: lir.NotBelow, A: length, B: g.Const(packet.MaxLen + 1)}, cramped)
	g.Store(g.column(lenOffset), 8, length)
	g.Store(g.column(dataOffset), 8, g.Data)
	g.Update(lir.OrTo, g.inState(movedOffset), g.Choose(g.IsZero(growth).Not(), g.laneBit(), growth))
}

// headerGroup is headers that are emitted one after another, the last first.
// One whose mark is not its size is alone.
type headerGroup struct {
	headers []*slot
	bytes   int
}

func (g *generator) groups(d *program.Deparser) (groups []*headerGroup) {
	const maxBytes, maxHeaders = 128, 5 // the first leaves room in a packet's headroom, and the second makes skipping pay
	var open *headerGroup
	for i := len(d.Order) - 1; i >= 0; i-- {
		s := g.slot(d.Order[i])
		if !s.everValid {
			continue
		}
		if open == nil || !s.hasSizeAsMark() || !open.headers[0].hasSizeAsMark() || open.bytes+s.size > maxBytes ||
			len(open.headers) == maxHeaders {
			open = new(headerGroup)
			groups = append(groups, open)
		}
		open.headers, open.bytes = append(open.headers, s), open.bytes+s.size
	}
	return groups
}

func (g *generator) skipIfInvalid(group *headerGroup, to lir.Label) {
	if slices.ContainsFunc(group.headers, func(s *slot) bool { return g.valid.has(s.index) }) {
		return
	}
	// One load for each byte, since a wider one would wait for any that has just been written.
	var marks *lir.Value
	for _, s := range group.headers {
		mark := g.Load(g.inRow(s.valid), 1)
		if marks != nil {
			mark = g.Binary(lir.Or, marks, mark, all)
		}
		marks = mark
	}
	g.JumpIf(g.IsZero(marks), to)
}

func (g *generator) emit(s *slot) {
	chunk := chunkFor(s.size)
	for end := s.size; end > 0; end -= chunk {
		to := lir.Address{Base: g.Data, Offset: int64(end - s.size - chunk)}
		g.Do(lir.Value{Op: lir.Copy, At: to, From: g.inRow(s.at + end - chunk), Size: chunk})
	}
	size := g.Const(uint64(s.size))
	if !g.valid.has(s.index) {
		size = g.Load(g.inRow(s.valid), 1)
	}
	g.Do(lir.Value{Op: lir.Advance, K: 1, Args: []*lir.Value{size}})
}
