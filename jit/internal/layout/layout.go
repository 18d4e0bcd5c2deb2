// Package layout makes the plan that both back ends work from: which headers need room, in what order
// blocks run, and which of them must see packets in arrival order.
package layout

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Plan is all that a back end needs of a program.
type Plan struct {
	Unit      *ir.Unit
	Headers   []*program.Header       // those in use, the emitted ones first and in their order
	Slot      map[*program.Header]int // each one's place in Headers
	Deparsers []*program.Deparser
	Live      *ir.Liveness
	Stages    []*Stage // nil for one that no packet reaches

	written map[any]bool
}

// Stage is a stage's blocks in the order that they run. A block comes before its successors, except
// in a loop, so paths that meet again run once.
type Stage struct {
	Blocks  []*ir.Block
	Live    []*ir.Var // what it may read before it writes, inputs too
	Regions []Region
	Locked  Span        // the blocks that run under the registers' lock
	Shared  []*ir.Instr // those of their instructions that use what packets write
	Ordered bool        // its results may depend on the order of packets
}

// New plans a unit. It splits some of the unit's blocks.
func New(u *ir.Unit) *Plan {
	blocks := u.Blocks()
	p := &Plan{Unit: u, Slot: map[*program.Header]int{}, Stages: make([]*Stage, len(u.Stages)), written: writtenState(blocks)}
	p.findHeaders(blocks)
	u.MarkKeptFrames()
	for i, s := range u.Stages {
		if slices.Contains(blocks, s.Entry) {
			p.Stages[i] = p.Order(u, s)
		}
	}
	p.Live = u.Live(u.Blocks())
	for i, s := range p.Stages {
		if s != nil {
			s.Live = p.Live.At(u.Stages[i].Entry)
		}
	}
	return p
}

// Order plans a stage, of the plan's own unit or of one that was detached from it. It leaves out Live.
func (p *Plan) Order(u *ir.Unit, stage *ir.Stage) *Stage {
	s := new(Stage)
	s.order(u, stage, p.written)
	return s
}

func (p *Plan) findHeaders(blocks []*ir.Block) {
	var used []*program.Header
	for _, b := range blocks {
		for _, in := range b.All() {
			in.EachHeader(func(h *program.Header, _ bool) { used = append(used, h) })
			if d, ok := in.Data.(*program.Deparser); ok && !slices.Contains(p.Deparsers, d) {
				p.Deparsers = append(p.Deparsers, d)
			}
		}
	}
	for _, d := range slices.Backward(p.Deparsers) {
		used = append(slices.Clone(d.Order), used...)
	}
	for _, h := range used {
		if _, listed := p.Slot[h]; !listed {
			p.Slot[h], p.Headers = len(p.Headers), append(p.Headers, h)
		}
	}
}
