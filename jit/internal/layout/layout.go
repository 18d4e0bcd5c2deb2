// Package layout decides where a unit's variables and headers live, in what order its blocks run,
// and which of them must see packets in arrival order.
package layout

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/run"
)

// Plan is all that a batch's closures are made from.
type Plan struct {
	Unit           *ir.Unit
	Columns, Flags int
	Home           []int // by variable: its column or its flag, or -1 if nothing uses it
	Headers        map[*program.Header]int
	Slots          []run.Slot
	Offsets        map[*program.Header]uint64 // where a header is likely to be extracted
	Live           *ir.Liveness
	Deparsers      []*program.Deparser
	Stages         []*Stage // nil for one that no packet reaches
}

// Stage is a stage's blocks in the order that they run. A block comes before its successors, except
// in a loop, so paths that meet again run once.
type Stage struct {
	Blocks  []*ir.Block
	Live    []*ir.Var // what it may read before it writes, inputs too
	Regions []Region
	Locked  Span // the blocks that run under the registers' lock
	Ordered bool // its results may depend on the order of packets
}

// New lays a unit out. It splits some of the unit's blocks.
func New(u *ir.Unit) *Plan {
	p := &Plan{Unit: u, Headers: map[*program.Header]int{}, Offsets: map[*program.Header]uint64{}, Stages: make([]*Stage, len(u.Stages))}
	blocks := u.Blocks()
	live := u.Live(blocks)
	p.placeVars(blocks, live)
	p.placeHeaders(blocks)
	markKeptFrames(u, blocks)
	written := writtenState(blocks)
	for i, s := range u.Stages {
		if slices.Contains(blocks, s.Entry) {
			p.Stages[i] = &Stage{Live: live.At(s.Entry)}
			p.Stages[i].order(u, s, written)
		}
	}
	p.Live = u.Live(u.Blocks())
	return p
}

// placeVars gives each shared variable a column of its own. The others take turns in a few, which
// keeps a batch in the first-level cache.
func (p *Plan) placeVars(blocks []*ir.Block, live *ir.Liveness) {
	p.Home = slices.Repeat([]int{-1}, len(p.Unit.Vars))
	uses, owner := make([]int, len(p.Home)), make([]*ir.Block, len(p.Home))
	keeps := make([]bool, len(p.Home))
	each := func(in *ir.Instr, visit func(*ir.Var)) {
		in.Reads(visit)
		for _, v := range in.Outs {
			visit(v)
		}
	}
	for _, b := range blocks {
		for _, in := range b.All() {
			each(in, func(v *ir.Var) {
				keeps[v.ID] = keeps[v.ID] || live.Slot[v.ID] >= 0 || owner[v.ID] != nil && owner[v.ID] != b
				uses[v.ID], owner[v.ID] = uses[v.ID]+1, b
			})
		}
	}
	var free []int
	for _, b := range blocks {
		for _, in := range b.All() {
			each(in, func(v *ir.Var) {
				switch home := &p.Home[v.ID]; {
				case *home >= 0:
				case v.IsFlag():
					*home, p.Flags = p.Flags, p.Flags+1
				case !keeps[v.ID] && len(free) > 0:
					*home, free = free[len(free)-1], free[:len(free)-1]
				default:
					*home, p.Columns = p.Columns, p.Columns+1
				}
			})
			each(in, func(v *ir.Var) {
				uses[v.ID]--
				if uses[v.ID] == 0 && !keeps[v.ID] && !v.IsFlag() {
					free = append(free, p.Home[v.ID])
				}
			})
		}
	}
}

// placeHeaders gives slots in the order of emission, so that added headers go out in one copy.
func (p *Plan) placeHeaders(blocks []*ir.Block) {
	var used []*program.Header
	for _, b := range blocks {
		for _, in := range b.All() {
			used = append(used, in.At.Header)
			if off, seen := p.Offsets[in.At.Header]; in.Kind == ir.Extract && in.Args[0].Op == ir.Const && (!seen || in.Args[0].K < off) {
				p.Offsets[in.At.Header] = in.Args[0].K
			}
			for _, arg := range in.Args {
				arg.Walk(func(e *ir.Expr) { used = append(used, e.At.Header) })
			}
			switch data := in.Data.(type) {
			case *program.Header:
				used = append(used, data)
			case *program.Deparser:
				if !slices.Contains(p.Deparsers, data) {
					p.Deparsers = append(p.Deparsers, data)
				}
			case *ir.Message:
				for _, part := range data.Parts {
					used = append(used, part.Header)
				}
			case *ir.StackShift:
				used = append(used, data.Stack.Headers...)
				for _, u := range data.Stack.Unions {
					used = append(used, u.Members...)
				}
			}
		}
	}
	for _, d := range slices.Backward(p.Deparsers) {
		used = append(slices.Clone(d.Order), used...)
	}
	var off uint64
	for _, h := range used {
		if _, placed := p.Headers[h]; h == nil || placed {
			continue
		}
		slot := run.Slot{Off: off, Size: uint64(h.Type.Width+7) / 8}
		if f := h.Type.Varbit; f != nil {
			slot.MaxExtra, slot.VarbitOff = uint64(h.Type.MaxVarbit), uint64(f.Offset)
		}
		p.Headers[h], p.Slots = len(p.Slots), append(p.Slots, slot)
		off += slot.Size + slot.MaxExtra
	}
}

// markKeptFrames finds the writes after which the packet, or a copy, may be parsed again from its
// original bytes. Only programs that resubmit or clone at ingress have any.
func markKeptFrames(u *ir.Unit, blocks []*ir.Block) {
	needed := make([]bool, u.BlockLimit())
	for changed := true; changed; {
		changed = false
		for _, b := range slices.Backward(blocks) {
			keep := slices.ContainsFunc(b.Next(), func(next *ir.Block) bool { return needed[next.ID] })
			for _, in := range slices.Backward(b.Instrs) {
				in.KeepFrame = keep
				keep = in.Kind == ir.Rewind || keep && in.Kind != ir.Deparse
			}
			changed = changed || keep != needed[b.ID]
			needed[b.ID] = keep
		}
	}
}
