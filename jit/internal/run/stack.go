package run

import "github.com/bmx-switch/bmx/internal/lane"

// Stack is a stack's elements, each a header or the members of a union.
//
// Like bmv2, it shifts by swapping, so the elements that fall off one end come back at the other.
// Headers are then made invalid, but unions stay as they are.
type Stack struct {
	Elements [][]*Header
	Unions   bool
}

func (s *Stack) swap(m lane.Mask, i, j int) {
	for k, h := range s.Elements[i] {
		h.Swap(m, s.Elements[j][k])
	}
}

func (s *Stack) mark(m lane.Mask, from, to int, valid bool) {
	for _, element := range s.Elements[from:to] {
		switch h := element[0]; {
		case s.Unions:
		case valid:
			h.Write(m, false)
			h.SetValid(m)
		default:
			h.SetInvalid(m)
		}
	}
}

// Push shifts the elements below end up by count, and marks the first ones.
func (s *Stack) Push(m lane.Mask, count, end int, valid bool) {
	for i := end - 1; i >= count; i-- {
		s.swap(m, i, i-count)
	}
	s.mark(m, 0, count, valid)
}

// Pop shifts the elements below end down by count, and invalidates the last ones.
func (s *Stack) Pop(m lane.Mask, count, end int) {
	kept := max(0, end-count)
	for i := range kept {
		s.swap(m, i, i+count)
	}
	s.mark(m, kept, end, false)
}
