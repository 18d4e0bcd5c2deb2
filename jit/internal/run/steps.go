package run

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/native"
)

// These are twins, in machine code, of the methods that work on a whole batch's masks. Each does the
// usual case for the packets m, and in any other jumps to unusual before it has changed anything.

func (h *Header) expectAt(s *native.Steps, base *lane.Column, off uint64, unusual *native.Label) {
	s.Expect(lane.Word(lane.Address(&h.base)), lane.Address(base), unusual)
	s.Expect(&h.off, off, unusual)
}

// ExpectValidAt is the twin of IsValidAt.
func (h *Header) ExpectValidAt(s *native.Steps, m *native.Value, base *lane.Column, off uint64, unusual *native.Label) {
	s.JumpIf(s.IsZero(s.Without(m, s.Get(&h.Valid))).Not(), unusual)
	h.expectAt(s, base, off, unusual)
}

// ExtractSteps is the twin of Extracting and Extract. Usually the header lay at that offset the last
// time too, and none that is emitted after it has been extracted.
func (h *Header) ExtractSteps(s *native.Steps, m *native.Value, off uint64, ranks []int, unusual *native.Label) {
	h.expectAt(s, &h.state.Data, off, unusual)
	for i, d := range h.state.Deparsers {
		if ranks[i] >= 0 {
			s.JumpIf(native.Condition{Relation: native.Below, A: s.Get(&d.reached), B: s.Const(uint64(ranks[i]) + 1)}.Not(), unusual)
		}
	}
	for i, d := range h.state.Deparsers {
		if ranks[i] < 0 {
			s.Include(&d.Disordered, m)
		} else {
			s.Set(&d.reached, s.Const(uint64(ranks[i])+1))
		}
	}
	for _, mask := range h.masks() {
		s.Include(mask, m)
	}
}

// SetInvalidSteps is the twin of SetInvalid.
func (h *Header) SetInvalidSteps(s *native.Steps, m *native.Value) {
	s.Include(&h.state.Changed, s.Binary(native.And, s.Get(&h.Valid), m, m.Ones))
	s.Exclude(&h.Valid, m)
}

// RunSteps is the twin of Run. Usually no packet needs rebuilding.
func (d *Deparser) RunSteps(s *native.Steps, m *native.Value, unusual *native.Label) {
	todo := s.Binary(native.Or, s.Get(&d.state.Changed), s.Get(&d.Disordered), m.Ones)
	s.JumpIf(s.IsZero(s.Binary(native.And, todo, m, m.Ones)).Not(), unusual)
	for i := range d.state.Headers {
		for _, mask := range d.state.Headers[i].masks() {
			s.Exclude(mask, m)
		}
	}
	for _, other := range d.state.Deparsers {
		s.Exclude(&other.Disordered, m)
		s.Set(&other.reached, s.Choose(native.Condition{Relation: native.Equal, A: m, B: s.Const(^uint64(0))}, s.Const(0), s.Get(&other.reached)))
	}
}
