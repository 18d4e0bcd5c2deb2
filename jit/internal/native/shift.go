package native

import (
	"cmp"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// shift is for the pushes and pops that machine code leaves to Go.
func (x *machine) shift(in *ir.Instr, counts, nexts *lane.Column) func(uint8) {
	how := in.Data.(*ir.StackShift)
	var elements [][]*slot
	for _, members := range backend.Elements(how.Stack) {
		var slots []*slot
		for _, h := range members {
			slots = append(slots, x.code.row.slots[h])
		}
		elements = append(elements, slots)
	}
	if count := in.Args[0]; count.Op == ir.Const && !how.Legacy {
		return x.shiftByCopies(how, elements, int(count.K))
	}
	return x.shiftBySwaps(how, elements, counts, nexts)
}

// move copies some bytes of a row to another place in it.
type move struct{ to, from, size int }

// shiftByCopies works out beforehand where each element ends up. Slots that lie side by side move
// together, so a stack of any size takes a few copies.
func (x *machine) shiftByCopies(how *ir.StackShift, elements [][]*slot, count int) func(uint8) {
	origins := slices.Clone(elements)
	var invalid []int // the places of marks
	backend.Shift(how, count, 0,
		func(i, j int) { origins[i], origins[j] = origins[j], origins[i] },
		func(i int, _ bool) { invalid = append(invalid, elements[i][0].valid) })
	var moves []move
	for i, slots := range elements {
		for k, to := range slots {
			from := origins[i][k]
			size := to.at + to.capacity - to.blank().at
			moves = append(moves, move{to.valid, from.valid, 1}, move{to.blank().at, from.blank().at, size})
		}
	}
	moves = joinMoves(moves)
	moved := make([]byte, x.code.row.size)
	return func(i uint8) {
		row := x.row(i)
		for _, m := range moves {
			copy(moved[m.to:], row[m.from:][:m.size])
		}
		for _, m := range moves {
			copy(row[m.to:], moved[m.to:][:m.size])
		}
		for _, at := range invalid {
			row[at] = 0
		}
	}
}

func joinMoves(moves []move) (joined []move) {
	slices.SortFunc(moves, func(a, b move) int { return cmp.Compare(a.to, b.to) })
	for _, m := range moves {
		if n := len(joined) - 1; n >= 0 && m.to == joined[n].to+joined[n].size && m.from == joined[n].from+joined[n].size {
			joined[n].size += m.size
		} else {
			joined = append(joined, m)
		}
	}
	return joined
}

func (x *machine) shiftBySwaps(how *ir.StackShift, elements [][]*slot, counts, nexts *lane.Column) func(uint8) {
	var row []byte
	exchange := func(a, b, n int) {
		for k := range n {
			row[a+k], row[b+k] = row[b+k], row[a+k]
		}
	}
	swap := func(i, j int) {
		for k, a := range elements[i] {
			b := elements[j][k]
			exchange(a.valid, b.valid, 1)
			exchange(a.blank().at, b.blank().at, a.blank().size+a.maxExtra)
		}
	}
	mark := func(i int, valid bool) {
		s := elements[i][0]
		row[s.valid] = 0
		if valid {
			row[s.valid] = byte(s.mark())
		}
	}
	return func(i uint8) {
		row = x.row(i)
		backend.Shift(how, int(counts[i]), int(nexts[i]), swap, mark)
	}
}
