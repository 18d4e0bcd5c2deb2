package backend

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Elements returns a stack's elements, each a header or the members of a union.
func Elements(s *program.Stack) (elements [][]*program.Header) {
	for _, h := range s.Headers {
		elements = append(elements, []*program.Header{h})
	}
	for _, u := range s.Unions {
		elements = append(elements, u.Members)
	}
	return elements
}

// Shift spells out a push or a pop of count elements, on a stack whose next index is next.
//
// Like bmv2, it shifts by swapping, so the elements that fall off one end come back at the other.
// Headers are then marked, but unions stay as they are.
func Shift(how *ir.StackShift, count, next int, swap func(i, j int), mark func(i int, valid bool)) {
	if count == 0 {
		return
	}
	size := how.Stack.Size()
	end, first, last := size, 0, count
	if how.Legacy {
		end = next
	}
	if how.Push {
		for i := min(size, end+count) - 1; i >= count; i-- {
			swap(i, i-count)
		}
	} else {
		first, last = max(0, end-count), end
		for i := range first {
			swap(i, i+count)
		}
	}
	for i := first; i < last && how.Stack.Unions == nil; i++ {
		mark(i, how.Push && how.Legacy)
	}
}
