package jit_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/jit"
)

func TestPrimitivesOfP414(t *testing.T) {
	x, y := field("a", "x"), field("a", "y")
	for _, c := range []struct {
		op   string
		args []object
		want string
	}{
		{"modify_field", []object{x, y}, "03"},
		{"add_to_field", []object{x, y}, "f9"},
		{"subtract_from_field", []object{x, number(0xf7)}, "ff"},
		{"add", []object{x, x, x}, "ec"},
		{"subtract", []object{x, y, x}, "0d"},
		{"bit_and", []object{x, x, y}, "02"},
		{"bit_or", []object{x, x, y}, "f7"},
		{"bit_xor", []object{x, x, y}, "f5"},
		{"shift_left", []object{x, x, y}, "b0"},
		{"shift_right", []object{x, x, y}, "1e"},
		{"no_op", nil, "f6"},
		{"assign", []object{x, operator("/", x, number(0))}, "00"},
		{"assign", []object{x, operator("%", number(-5), y)}, "00"},
		{"modify_field_rng_uniform", []object{x, y, y}, "03"},
		{"modify_field_rng_uniform", []object{x, number(9), y}, "f6"},
	} {
		t.Run(c.op, func(t *testing.T) {
			s := threeHeaders()
			s.do(c.op, c.args...)
			expect(t, s, jit.Options{}, "f603 0000", c.want+"03 0000")
		})
	}
}

func TestRandomCoversItsRangeAndFollowsTheSeed(t *testing.T) {
	s := threeHeaders()
	s.do("modify_field_rng_uniform", field("a", "x"), number(5), number(8))
	draw := func(seed uint64) (numbers []byte) {
		for _, r := range newPipe(t, s, jit.Options{Seed: seed}).run(slices.Repeat([][]byte{make([]byte, 4)}, 64)...) {
			numbers = append(numbers, r.data[0])
		}
		return numbers
	}
	if got := slices.Compact(slices.Sorted(slices.Values(draw(1)))); !slices.Equal(got, []byte{5, 6, 7, 8}) {
		t.Errorf("drew %v", got)
	}
	if first := draw(1); !slices.Equal(first, draw(1)) || slices.Equal(first, draw(2)) {
		t.Error("the numbers do not depend on the seed alone")
	}
}

func TestWhatWouldStopBmv2DropsOnePacket(t *testing.T) {
	for want, build := range map[string]func(*source){
		"assert":      func(s *source) { s.do("assert", field("a", "x")) },
		"action_loop": func(s *source) { s.do("_jump_if_zero", field("a", "x"), number(0)) },
	} {
		s := threeHeaders()
		build(s)
		got := newPipe(t, s, jit.Options{}).run([]byte{0, 0, 0, 0}, []byte{1, 0, 0, 0})
		if got[0].dropped != want || got[1].data == nil {
			t.Errorf("got %+v, want the first packet dropped for %s and the second sent", got, want)
		}
	}
}

func TestLogMessage(t *testing.T) {
	s := threeHeaders()
	s.do("log_msg", operand("string", `{} \{x\} {} {}`), operand("parameters_vector", array{
		field("a", "x"), number(-12), operand("expression", operator("<<", field("a", "y"), number(64))),
	}))
	var got string
	newPipe(t, s, jit.Options{Log: func(text []byte) { got = string(text) }}).run([]byte{200, 1, 0, 0})
	if want := "200 {x} -12 18446744073709551616"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSharedStateOfAnExternSeesArrivalOrder(t *testing.T) {
	ticket := jit.Extern{Name: "ticket", Bind: func(b *jit.Builder, c *jit.Call) error {
		next := c.State(func() any { return new(uint64) }).(*uint64)
		b.Do(jit.Func{Out: []jit.Field{c.Field(0)}, Shares: c.Instance(), Packet: func(_, out []uint64) {
			out[0] = *next
			*next++
		}})
		return nil
	}}
	s := threeHeaders()
	s.do("ticket", field("a", "x"))
	s.do("ticket", field("a", "y"))
	for i, r := range newPipe(t, s, jit.Options{}, ticket).run(slices.Repeat([][]byte{make([]byte, 4)}, 64)...) {
		if want := []byte{byte(2 * i), byte(2*i + 1), 0, 0}; !slices.Equal(r.data, want) {
			t.Fatalf("packet %d: got %v, want %v", i, r.data, want)
		}
	}
}

func TestBadCallsAreRefusedWithTheirPlace(t *testing.T) {
	picky := jit.Extern{Name: "picky", Bind: func(_ *jit.Builder, c *jit.Call) error { return errors.New(c.Text(0)) }}
	for want, c := range map[string]object{
		`unknown extern "frobnicate"; docs/extending.md`: call("frobnicate"),
		"assign takes 2 parameters, not 1":               call("assign", field("a", "x")),
		"a hexstr cannot be assigned to":                 call("assign", number(1), number(2)),
		"a header stands where a number is needed":       call("assign", field("a", "x"), header("a")),
		"a field stands where a header is needed":        call("add_header", field("a", "x")),
		"a header stands where a counter_array":          call("count", header("a"), number(0)),
		"_jump needs a constant target":                  call("_jump", field("a", "x")),
		"picky: no":                                      call("picky", operand("string", "no")),
		"parameter 0 of picky is a hexstr, not a string": call("picky", number(0)),
	} {
		s := threeHeaders()
		s.primitives = array{c}
		_, err := tryPipe(t, s, jit.Options{}, picky)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "actions[0].primitives[0]") {
			t.Errorf("got %v, want %s at its place", err, want)
		}
	}
}
