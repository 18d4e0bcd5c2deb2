package emit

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

// runRegion takes packets through a region in rounds. A round has the first packet that is left,
// and each later one that shares no cell with any before it.
func (x *Machine) runRegion(s *stage, r *region) {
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
			round = x.conflict.free(x.List(left), left, r.keys)
			alone = round&(round-1) == 0 // they all want one cell, so stop looking
		}
		for _, in := range r.entered {
			s.send(in.block, in.lanes&round)
		}
		x.runBlocks(s, r.First, r.End, true)
		left &^= round
	}
}

// conflicts marks the cells that a round has met. Cells that share a mark only cost another round.
type conflicts struct {
	marks [1 << 13]uint8
	round uint8
}

func (c *conflicts) free(l lane.List, m lane.Mask, keys []*column) lane.Mask {
	c.round++
	if c.round == 0 {
		c.marks, c.round = [len(c.marks)]uint8{}, 1
	}
	const last = uint64(len(c.marks) - 1)
	round := c.round
	if len(keys) == 1 {
		key := keys[0]
		for _, i := range l {
			mark := &c.marks[key[i&lane.Last]&last]
			if *mark == round {
				m &^= 1 << (i & lane.Last)
			}
			*mark = round
		}
		return m
	}
	for _, i := range l {
		i &= lane.Last
		for _, key := range keys {
			if c.marks[key[i]&last] == round {
				m &^= 1 << i
			}
		}
		for _, key := range keys {
			c.marks[key[i]&last] = round
		}
	}
	return m
}
