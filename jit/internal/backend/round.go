package backend

import "github.com/bmx-switch/bmx/internal/lane"

// conflicts marks the cells that a round has met. Cells that share a mark only cost another round.
type conflicts struct {
	marks [1 << 13]uint8
	round uint8
}

// Round returns the packets of m that may go through a region together: the first, and each later one
// that shares no cell with any before it. keys has the indexes of the cells.
func (r *Runtime) Round(m lane.Mask, keys []*lane.Column) lane.Mask {
	c := &r.rounds
	c.round++
	if c.round == 0 {
		c.marks, c.round = [len(c.marks)]uint8{}, 1
	}
	const last = uint64(len(c.marks) - 1)
	round := c.round
	if len(keys) == 1 { // the usual case, and more than twice as fast without the inner loops
		key := keys[0]
		for _, i := range r.List(m) {
			mark := &c.marks[key[i&lane.Last]&last]
			if *mark == round {
				m &^= 1 << (i & lane.Last)
			}
			*mark = round
		}
		return m
	}
	for _, i := range r.List(m) {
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
