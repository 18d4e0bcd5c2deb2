package closure

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/layout"
)

type region struct {
	layout.Span
	findKeys []op
	keys     []*column
	entered  []entry
}

// entry is the packets that wait at one block of a region.
type entry struct {
	block int
	lanes lane.Mask
}

func (e *emitter) region(plan layout.Region) *region {
	r := &region{Span: plan.Span, entered: make([]entry, 0, lane.Width)}
	r.findKeys = e.nested(func() {
		for _, key := range plan.Keys {
			// The region changes no variable that a key reads, but it does reuse the temporaries.
			e.inUse = 0
			r.keys = append(r.keys, e.columnIn(key, func() *column { return new(column) }))
		}
	})
	return r
}

// runRegion takes packets through a region in rounds.
func (x *machine) runRegion(s *stage, r *region) {
	var left lane.Mask
	r.entered = r.entered[:0]
	for i := s.next(r.First); i < r.End; i = s.next(i) {
		m := s.take(i)
		r.entered, left = append(r.entered, entry{i, m}), left|m
	}
	runAll(r.findKeys, left)
	for alone := len(r.keys) == 0; left != 0; {
		round := left & -left
		if !alone && round != left {
			round = x.runtime.Round(left, r.keys)
			alone = round&(round-1) == 0 // they all want one cell, so stop looking
		}
		for _, in := range r.entered {
			s.send(in.block, in.lanes&round)
		}
		x.runBlocks(s, r.First, r.End, true)
		left &^= round
	}
}
