package jit_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bmx-switch/bmx/jit"
)

// Two workers take turns here, so every packet and every cell must be as with one.
func TestOnlyRegistersThatAreOnlyAddedToGetARowForEachWorker(t *testing.T) {
	r, q := operand("register_array", "r"), operand("register_array", "q")
	i, j, x := field("h", "i"), field("h", "j"), field("h", "x")
	n, m, narrow := field("meta", "n"), field("meta", "m"), field("meta", "narrow")
	update := func(s *source, array, index, value object) {
		s.do("register_read", n, array, index)
		s.do("register_write", array, index, value)
	}
	long := func(of object) object {
		return operator("&", operator("+", operator("*", operator("^", of, j), operator("+", of, i)), operator(">>", of, number(3))), number(15))
	}
	for name, c := range map[string]struct {
		private bool
		build   func(*source)
	}{
		"add":          {true, func(s *source) { update(s, r, i, operator("+", n, x)) }},
		"subtract":     {true, func(s *source) { update(s, r, i, operator("-", n, x)) }},
		"out of range": {true, func(s *source) { update(s, r, operator("*", i, number(3)), operator("+", x, n)) }},
		"twice": {true, func(s *source) {
			update(s, r, i, operator("+", n, x))
			update(s, r, j, operator("+", n, number(1)))
		}},
		"beside one that is shared": {true, func(s *source) {
			update(s, r, i, operator("+", n, x))
			s.do("register_read", x, q, j)
			s.do("register_write", q, j, operator("^", x, i))
		}},
		"subtracted from": {false, func(s *source) { update(s, r, i, operator("-", x, n)) }},
		"doubled":         {false, func(s *source) { update(s, r, i, operator("+", operator("+", n, n), x)) }},
		"cut short":       {false, func(s *source) { update(s, r, i, operator("&", operator("+", n, x), number(255))) }},
		"set":             {false, func(s *source) { s.do("register_write", r, i, x) }},
		"shown": {false, func(s *source) {
			update(s, r, i, operator("+", n, j))
			s.do("assign", x, n)
		}},
		"shown as what another read gives out of range": {false, func(s *source) {
			update(s, r, i, operator("+", n, j))
			s.do("register_read", n, q, operator("*", j, number(3)))
			s.do("assign", x, n)
		}},
		"tested": {false, func(s *source) {
			update(s, r, i, operator("+", n, j))
			s.do("_jump_if_zero", operator("&", n, number(1)), number(4))
			s.do("assign", x, i)
		}},
		"through a narrow variable": {false, func(s *source) {
			s.do("register_read", narrow, r, i)
			s.do("register_write", r, i, operator("+", narrow, x))
		}},
		"to another cell": {false, func(s *source) {
			s.do("register_read", n, r, i)
			s.do("register_write", r, j, operator("+", n, x))
		}},
		"after the index has changed": {false, func(s *source) {
			s.do("register_read", n, r, i)
			s.do("assign", i, j)
			s.do("register_write", r, i, operator("+", n, x))
		}},
		"over another write": {false, func(s *source) {
			s.do("register_read", m, r, i)
			update(s, r, j, operator("+", n, x))
			s.do("register_write", r, i, operator("+", m, number(1)))
		}},
		"with long indexes, of which one depends on a cell": {false, func(s *source) {
			update(s, r, i, operator("^", n, x))
			s.do("assign", m, long(x))
			update(s, r, m, operator("^", n, m))
			s.do("assign", m, long(n))
			update(s, r, m, operator("^", n, m))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := new(source)
			s.parsed("h", array{"i", 4}, array{"j", 4}, array{"x", 32})
			s.declare("meta", array{"n", 32}, array{"m", 32}, array{"narrow", 8})
			s.extra = object{"register_arrays": array{
				object{"name": "r", "id": 0, "size": 16, "bitwidth": 32}, object{"name": "q", "id": 1, "size": 16, "bitwidth": 32},
			}}
			c.build(s)
			eachSetting(func(o jit.Options) {
				s.workers = 1
				one := newPipe(t, s, o)
				s.workers = 2
				two := newPipe(t, s, o)
				if got := two.instance.Registers[0].Private(); got != c.private && (got || len(o.Skip) == 0) {
					t.Fatalf("without %v, a row for each worker: %v\n%v", o.Skip, got, two.code)
				}
				expectSameTurns(t, one, two)
			})
		})
	}
}

func expectSameTurns(t *testing.T, one, two *pipe) {
	t.Helper()
	random, batches := rand.New(rand.NewPCG(1, 2)), []*jit.Batch{two.batch, two.code.NewBatch(1, two.cache)}
	for turn := range 4 {
		frames := randomFrames(random, 64, 100)
		two.batch = batches[turn%2]
		if !slices.EqualFunc(one.run(frames...), two.run(frames...), func(a, b result) bool { return bytes.Equal(a.data, b.data) }) {
			t.Fatalf("the packets of turn %d differ\n%v", turn, two.code)
		}
	}
	for i, register := range one.instance.Registers {
		want, got := make([]uint64, register.Size()), make([]uint64, register.Size())
		register.ReadCells(0, want)
		two.instance.Registers[i].ReadCells(0, got)
		if !slices.Equal(got, want) {
			t.Fatalf("register %d is %x, want %x\n%v", i, got, want, two.code)
		}
	}
}
