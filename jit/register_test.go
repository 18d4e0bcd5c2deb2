package jit_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/bmx-switch/bmx/jit"
)

// Every program here is run on a batch, and one packet at a time, which is what bmv2 does.
func TestRegistersSeePacketsInArrivalOrder(t *testing.T) {
	r, q := operand("register_array", "r"), operand("register_array", "q")
	i, j, x, y := field("h", "i"), field("h", "j"), field("h", "x"), field("h", "y")
	add := func(s *source, array, index, to object) {
		s.do("register_read", to, array, index)
		s.do("register_write", array, index, operator("+", operator("*", to, number(3)), j))
	}
	for name, build := range map[string]func(*source){
		"one cell":       func(s *source) { add(s, r, number(0), x) },
		"indexed":        func(s *source) { add(s, r, i, x) },
		"out of range":   func(s *source) { add(s, r, operator("*", i, number(3)), x) },
		"two in a row":   func(s *source) { add(s, r, i, x); add(s, q, operator("&", x, number(7)), y) },
		"one used twice": func(s *source) { add(s, r, i, x); add(s, r, j, y) },
		"index from itself": func(s *source) {
			add(s, r, i, x)
			add(s, r, operator("&", x, number(7)), y)
		},
		"interleaved": func(s *source) {
			s.do("register_read", x, r, i)
			s.do("register_read", y, q, j)
			s.do("register_write", r, i, operator("+", y, number(1)))
			s.do("register_write", q, j, operator("+", x, i))
		},
		"written on one path, read on the other": func(s *source) {
			s.do("_jump_if_zero", operator("&", j, number(1)), number(3))
			s.do("register_write", r, i, j)
			s.do("_jump", number(4))
			s.do("register_read", x, r, i)
		},
		"in a loop": func(s *source) {
			add(s, r, i, x)
			s.do("assign", j, operator(">>", j, number(1)))
			s.do("_jump_if_zero", operator("b2d", nil, operator("==", j, number(0))), number(0))
		},
		"operands of old JSON": func(s *source) {
			cell := operand("register", array{"r", i})
			s.do("add", cell, cell, j)
			s.do("modify_field", x, cell)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := new(source)
			s.parsed("h", array{"i", 4}, array{"j", 4}, array{"x", 32}, array{"y", 96})
			s.extra = object{"register_arrays": array{
				object{"name": "r", "id": 0, "size": 16, "bitwidth": 32}, object{"name": "q", "id": 1, "size": 16, "bitwidth": 96},
			}}
			build(s)
			eachSetting(func(o jit.Options) {
				random := rand.New(rand.NewPCG(1, 2))
				alone, together := newPipe(t, s, o), newPipe(t, s, o)
				changed := 0
				for range 5 {
					frames := randomFrames(random, 64, 100)
					for n, got := range together.run(frames...) {
						if want := alone.run(frames[n])[0]; !bytes.Equal(got.data, want.data) {
							t.Fatalf("without %v, packet %d: %x in a batch, %x alone\n%v", o.Skip, n, got.data, want.data, together.code)
						}
						if !bytes.Equal(got.data, frames[n]) {
							changed++
						}
					}
				}
				if changed == 0 {
					t.Fatal("no packet showed the register")
				}
			})
		})
	}
}
