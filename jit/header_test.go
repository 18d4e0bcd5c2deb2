package jit_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/jit"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// expect checks one packet under every setting of the passes, both straight through and parked.
func expect(t *testing.T, s *source, o jit.Options, in, want string) {
	t.Helper()
	eachSetting(func(setting jit.Options) {
		for _, parks := range []bool{false, true} {
			o.Skip = setting.Skip
			p := newPipe(t, s, o)
			p.parks = parks
			p.run(bytes.Repeat([]byte{0xee}, 80)) // leaves something behind in the lane
			if got := p.run(unhex(t, in))[0]; !bytes.Equal(got.data, unhex(t, want)) {
				t.Fatalf("without %v, parked %v: got %x (dropped %q), want %s\n%v", o.Skip, parks, got.data, got.dropped, want, p.code)
			}
		}
	})
}

func threeHeaders() *source {
	s := new(source)
	s.parsed("a", array{"x", 8}, array{"y", 8})
	s.instance("b", "a_t")
	s.instance("c", "a_t")
	s.parserOps = append(s.parserOps, extract("regular", "c"))
	return s
}

func TestHeadersComeAndGo(t *testing.T) {
	for name, c := range map[string]struct {
		build func(s *source)
		want  string
	}{
		"untouched":           {func(*source) {}, "a1a2 c1c2 99"},
		"removed at the top":  {func(s *source) { s.do("remove_header", header("a")) }, "c1c2 99"},
		"removed further in":  {func(s *source) { s.do("remove_header", header("c")) }, "a1a2 99"},
		"added as zeros":      {func(s *source) { s.do("add_header", header("b")) }, "a1a2 0000 c1c2 99"},
		"added when valid":    {func(s *source) { s.do("add_header", header("a")) }, "a1a2 c1c2 99"},
		"emitted in reverse":  {func(s *source) { slices.Reverse(s.emit) }, "c1c2 a1a2 99"},
		"emitted twice":       {func(s *source) { s.emit = append(s.emit, "a") }, "a1a2 c1c2 a1a2 99"},
		"not emitted":         {func(s *source) { s.emit = s.emit[:2] }, "a1a2 99"},
		"copied":              {func(s *source) { s.do("assign_header", header("b"), header("c")) }, "a1a2 c1c2 c1c2 99"},
		"copied from invalid": {func(s *source) { s.do("assign_header", header("a"), header("b")) }, "c1c2 99"},
		"skipped bytes go":    {func(s *source) { s.parserOps = append(s.parserOps, call("advance", number(8))) }, "a1a2 c1c2"},
		"never extracted reads as 0": {func(s *source) {
			s.do("assign", field("a", "x"), field("b", "x"))
		}, "00a2 c1c2 99"},
		"written while invalid keeps off the packet": {func(s *source) {
			s.do("assign", field("b", "y"), number(7))
			s.do("assign", field("a", "x"), field("b", "y"))
		}, "07a2 c1c2 99"},
		"removed stays readable": {func(s *source) {
			s.do("remove_header", header("c"))
			s.do("assign", field("a", "x"), field("c", "y"))
		}, "c2a2 99"},
		"added again is zeroed": {func(s *source) {
			s.do("remove_header", header("c"))
			s.do("add_header", header("c"))
			s.do("assign", field("c", "x"), number(5))
		}, "a1a2 0500 99"},
		"a constant does not pass a read": {func(s *source) {
			s.do("assign", field("a", "x"), number(1))
			s.do("assign", field("c", "x"), field("a", "y"))
			s.do("assign", field("a", "y"), number(2))
		}, "0102 a2c2 99"},
	} {
		t.Run(name, func(t *testing.T) {
			s := threeHeaders()
			c.build(s)
			expect(t, s, jit.Options{}, "a1a2 c1c2 99", c.want)
		})
	}
}

func TestPacketOutgrowsItsHeadroom(t *testing.T) {
	for _, size := range []int{256, 257, 3000} {
		s := threeHeaders()
		s.declare("big", array{"first", 8}, array{"rest", 8 * (size - 1)})
		s.do("add_header", header("big"))
		s.do("assign", field("big", "first"), number(0xb1))
		expect(t, s, jit.Options{}, "a1a2 c1c2 99", "a1a2 c1c2 b1"+strings.Repeat("00", size-1)+"99")

		if got := newPipe(t, s, jit.Options{}).run(make([]byte, 65535))[0]; got.dropped != "no_buffer" {
			t.Errorf("a packet that grew past the largest frame: got %d bytes, dropped %q", len(got.data), got.dropped)
		}
	}
}

func stackOfFour(extracts int) *source {
	s := new(source)
	s.declare("s0", array{"x", 8})
	for i := 1; i < 4; i++ {
		s.instance(fmt.Sprint("s", i), "s0_t")
	}
	for range extracts {
		s.parserOps = append(s.parserOps, extract("stack", "s"))
	}
	s.extra = object{"header_stacks": array{object{"name": "s", "id": 0, "header_type": "s0_t", "header_ids": array{0, 1, 2, 3}}}}
	return s
}

// The elements that fall off one end are made valid again, which shows where they went.
func TestALargeStackShiftsAsTheReferenceDoes(t *testing.T) {
	const size = 20
	var frame []byte
	for i := range 4 * size {
		frame = append(frame, byte(i+1))
	}
	for _, op := range []string{"push", "pop"} {
		for _, count := range []int64{0, 1, 3, 7, size, size + 1} {
			s, ids := new(source), array{0}
			s.declare("s0", array{"x", 24})
			for i := 1; i < size; i++ {
				s.instance(fmt.Sprint("s", i), "s0_t")
				ids = append(ids, i)
				s.parserOps = append(s.parserOps, extract("stack", "s"))
			}
			s.extra = object{"header_stacks": array{object{"name": "s", "id": 0, "header_type": "s0_t", "header_ids": ids}}}
			s.do(op, operand("header_stack", "s"), number(count))
			s.do("add_header_fast", header("s0"))
			s.do("add_header_fast", header("s18"))
			want := newPipe(t, s, jit.Options{Backend: jit.Closures, Skip: jit.Passes()}).run(frame)[0]
			if got := newPipe(t, s, jit.Options{}).run(frame)[0]; len(want.data) == 0 || !bytes.Equal(got.data, want.data) {
				t.Errorf("%s %d gives %x, want %x", op, count, got.data, want.data)
			}
		}
	}
}

func TestStacksShift(t *testing.T) {
	for _, c := range []struct {
		op           string
		count        int64
		want, legacy string
	}{
		// Two elements are extracted, and the last is added as 44, beyond the next index.
		{"push", 1, "01 02 99", "00 01 02 44 99"},
		{"push", 3, "01 99", "44 02 00 01 99"},
		{"push", 9, "99", "01 02 00 44 99"},
		{"pop", 1, "02 44 99", "02 44 99"},
		{"pop", 3, "44 99", "44 99"},
		{"pop", 4, "99", "44 99"},
		{"pop", 0, "01 02 44 99", "01 02 44 99"},
	} {
		t.Run(fmt.Sprint(c.op, c.count), func(t *testing.T) {
			s := stackOfFour(2)
			s.do("add_header", header("s3"))
			s.do("assign", field("s3", "x"), number(0x44))
			s.do(c.op, operand("header_stack", "s"), number(c.count))
			expect(t, s, jit.Options{}, "01 02 99", c.want)
			expect(t, s, jit.Options{LegacyStacks: true}, "01 02 99", c.legacy)
		})
	}
}

func TestStackIndexOutOfRangeNamesNothing(t *testing.T) {
	s := stackOfFour(2)
	element := operator("access_field", operator("dereference_header_stack", operand("header_stack", "s"), field("s0", "x")), 0)
	s.do("assign", field("s1", "x"), operator("+", element, number(0x10)))
	s.do("assign", element, operator("+", element, number(1)))
	expect(t, s, jit.Options{}, "01 02", "01 13")
	expect(t, s, jit.Options{}, "04 02", "04 10")
}

func withVarbit() *source {
	s := new(source)
	s.parsed("n", array{"bits", 8})
	s.declare("v", array{"before", 4}, array{"data", "*"}, array{"after", 12})
	s.types[1].(object)["max_length"] = 14
	s.instance("w", "v_t")
	s.parserOps = append(s.parserOps, call("extract_VL", operand("regular", "v"), operator("+", field("n", "bits"), number(0))))
	return s
}

func TestVarbitBetweenFixedFields(t *testing.T) {
	s := withVarbit()
	s.do("assign", field("v", "after"), operator("+", field("v", "after"), number(1)))
	s.do("add_header", header("w"))
	s.do("assign", field("w", "after"), number(0x777))
	s.do("assign_VL", field("w", "data"), field("v", "data"))
	expect(t, s, jit.Options{}, "48 a 112233445566778899 bcd ff", "48 a 112233445566778899 bce 0 112233445566778899 777 ff")
	expect(t, s, jit.Options{}, "00 a bcd ff", "00 a bce 0 777 ff")
}

func TestLengthExpressionOfOldJSON(t *testing.T) {
	s := new(source)
	s.parsed("v", array{"words", 8}, array{"data", "*"})
	s.types[0].(object)["max_length"] = 9
	s.types[0].(object)["length_exp"] = operator("*", operand("local", 0), number(16))
	s.do("remove_header", header("v"))
	expect(t, s, jit.Options{}, "02 1111 2222 99", "99")
}

func TestParserErrors(t *testing.T) {
	const tooShort, outOfBounds, headerTooShort, timeout, invalidArgument = 1, 3, 4, 5, 6
	forever := new(source)
	forever.states = array{object{
		"name": "start", "id": 0, "parser_ops": array{}, "transition_key": array{},
		"transitions": array{object{"type": "default", "next_state": "start"}},
	}}
	for name, c := range map[string]struct {
		program *source
		packet  string
		want    uint64
	}{
		"short packet":         {threeHeaders(), "a1a2 c1", tooShort},
		"empty packet":         {threeHeaders(), "", tooShort},
		"full stack":           {stackOfFour(5), "0102030405", outOfBounds},
		"varbit past the end":  {withVarbit(), "10 0000 00", tooShort},
		"varbit too long":      {withVarbit(), "68" + strings.Repeat("00", 20), headerTooShort},
		"varbit of part bytes": {withVarbit(), "04 00000000", invalidArgument},
		"endless loop":         {forever, "0102", timeout},
	} {
		got := newPipe(t, c.program, jit.Options{}).run(unhex(t, c.packet))[0]
		if got.parserError != c.want || !bytes.Equal(got.data, unhex(t, c.packet)) {
			t.Errorf("%s: got error %d and %x, want error %d and the packet as it was", name, got.parserError, got.data, c.want)
		}
	}
}

func TestLookaheadPastTheEndReadsZeros(t *testing.T) {
	s := threeHeaders()
	s.parserOps = append(s.parserOps, call("set", field("a", "x"), operand("lookahead", array{4, 8})))
	expect(t, s, jit.Options{}, "a1a2 c1c2 9b", "b0a2 c1c2 9b")
}

// Each packet of a batch takes its own way here, so headers lie in different places in every lane.
func TestBatchEqualsOneAtATime(t *testing.T) {
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 1))
		s := stackOfFour(0)
		s.states = array{object{
			"name": "start", "id": 0, "parser_ops": array{extract("stack", "s")},
			"transition_key": array{operand("stack_field", array{"s", "x"})},
			"transitions":    array{object{"type": "hexstr", "value": "0x01", "mask": "0x01", "next_state": "start"}},
		}}
		some := func() string { return fmt.Sprint("s", r.IntN(4)) }
		for range 12 {
			s.do("_jump_if_zero", operator("&", field(some(), "x"), number(2<<r.IntN(7))), number(int64(len(s.primitives)+2)))
			switch n := r.IntN(6); n {
			case 0, 1:
				s.do([]string{"add_header", "remove_header"}[n], header(some()))
			case 2:
				s.do("assign_header", header(some()), header(some()))
			case 3:
				s.do([]string{"push", "pop"}[r.IntN(2)], operand("header_stack", "s"), operator("&", field(some(), "x"), number(3)))
			default:
				s.do("assign", field(some(), "x"), operator("+", field(some(), "x"), number(r.Int64N(256))))
			}
		}
		frames := randomFrames(r, 64, 7)
		alone, together := newPipe(t, s, jit.Options{Skip: jit.Passes()}), newPipe(t, s, jit.Options{})
		together.parks = seed%2 == 0
		for i, got := range together.run(frames...) {
			if want := alone.run(frames[i])[0]; !bytes.Equal(got.data, want.data) || got.parserError != want.parserError {
				t.Fatalf("seed %d, packet %x: %x in a batch, %x alone", seed, frames[i], got.data, want.data)
			}
		}
	}
}

func randomFrames(r *rand.Rand, n, longest int) (frames [][]byte) {
	for range n {
		frame := make([]byte, r.IntN(longest+1))
		for i := range frame {
			frame[i] = byte(r.Uint32())
		}
		frames = append(frames, frame)
	}
	return frames
}
