package extern_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/rcu"
	"github.com/bmx-switch/bmx/internal/spin"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var allLanes = lane.Expand(lane.First(lane.Width), nil)

func TestCounterSumsWorkersAndCanBeWritten(t *testing.T) {
	c := must(extern.NewCounter(3, rcu.New(2)))
	index, lengths := &lane.Column{1, 1, 3, 1 << 63, 2}, &lane.Column{10, 20, 30, 40, 50}
	want := func(i int, bytes, packets uint64) {
		t.Helper()
		if got := must(c.Read(i)); got != (extern.Count{Bytes: bytes, Packets: packets}) {
			t.Errorf("counter %d is %+v, want %d bytes in %d packets", i, got, bytes, packets)
		}
	}
	c.Add(0, lane.List{0, 1, 2, 3}, index, lengths)
	c.Add(1, lane.List{1, 4}, index, lengths)
	want(0, 0, 0)
	want(1, 50, 3)
	check(t, c.Write(1, extern.Count{Bytes: 7, Packets: 1}))
	c.Add(1, lane.List{0}, index, lengths)
	want(1, 17, 2)
	want(2, 50, 1)
	c.Reset()
	want(1, 0, 0)
	want(2, 0, 0)
}

// colours meters n packets of that length, and returns a digit for each.
func colours(m *extern.Meter, index uint64, n int, length uint64, now time.Duration) (digits string) {
	var indexes, lengths, out lane.Column
	for i := range n {
		indexes[i], lengths[i], out[i] = index, length, 9
	}
	m.Execute(allLanes[:n], &indexes, &lengths, int64(now), &out)
	for _, colour := range out[:n] {
		digits += fmt.Sprint(colour)
	}
	return digits
}

func TestMeterColours(t *testing.T) {
	type step struct {
		at     time.Duration
		length uint64
		want   string
	}
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		bytes bool
		rates []extern.Rate
		steps []step
	}{
		"bursts, then the rates": {false, []extern.Rate{{0.001, 2}, {0.002, 4}},
			[]step{{0, 99, "001122"}, {ms, 99, "012"}, {time.Hour, 99, "00112"}}},
		"fractions of a token add up": {false, []extern.Rate{{0.001, 1}, {0.001, 1}},
			[]step{{0, 1, "02"}, {ms / 2, 1, "2"}, {ms - 1, 1, "2"}, {ms, 1, "02"}}},
		"a red packet takes no tokens": {true, []extern.Rate{{1, 100}, {2, 200}},
			[]step{{0, 201, "2"}, {0, 150, "1"}, {0, 50, "02"}}},
		"an earlier time gives nothing": {false, []extern.Rate{{0.001, 1}, {0.001, 1}},
			[]step{{5 * ms, 1, "0"}, {ms, 1, "2"}, {5 * ms, 1, "2"}}},
		"a rate of zero": {false, []extern.Rate{{0, 1}, {0, 2}}, []step{{0, 1, "012"}, {time.Hour, 1, "2"}}},
		"a huge rate":    {true, []extern.Rate{{1e300, 10}, {1e300, math.MaxUint64}}, []step{{time.Hour, 10, "000"}}},
	} {
		m := must(extern.NewMeter(2, 2, c.bytes, rcu.New(1)))
		check(t, m.Set(1, c.rates))
		for _, s := range c.steps {
			if got := colours(m, 1, len(s.want), s.length, s.at); got != s.want {
				t.Errorf("%s: at %v got %s, want %s", name, s.at, got, s.want)
			}
		}
		if got := colours(m, 0, 3, 1000, 0); got != "000" || !slices.Equal(must(m.Rates(1)), c.rates) {
			t.Errorf("%s: the unconfigured meter gave %s, and the other has %v", name, got, must(m.Rates(1)))
		}
		m.Reset()
		if got := colours(m, 1, 3, 1000, 0); got != "000" || must(m.Rates(1)) != nil {
			t.Errorf("%s: after a reset it gave %s and has %v", name, got, must(m.Rates(1)))
		}
	}
}

func TestWorkersShareMetersAndLoseNoCount(t *testing.T) {
	const workers, rounds, burst = 4, 200, 10_000
	d := rcu.New(workers)
	m, c := must(extern.NewMeter(1, 2, false, d)), must(extern.NewCounter(3, d))
	check(t, m.SetAll([]extern.Rate{{0, burst}, {0, 2 * burst}}))
	var wg sync.WaitGroup
	for w := range workers {
		wg.Go(func() {
			var zeros, out lane.Column
			for range rounds {
				m.Execute(allLanes, &zeros, &zeros, 0, &out)
				c.Add(w, allLanes, &out, &zeros)
				must(c.Read(0))
			}
		})
	}
	wg.Wait()
	for colour, want := range []uint64{burst, burst, workers*rounds*lane.Width - 2*burst} {
		if got := must(c.Read(colour)).Packets; got != want {
			t.Errorf("%d packets of colour %d, want %d", got, colour, want)
		}
	}
}

func TestRegisterKeepsTheLowBits(t *testing.T) {
	r := must(extern.NewRegister(3000, 68, rcu.New(1), new(spin.Lock).Split(0, 1)))
	check(t, r.WriteRange(1, 2999, []byte{0xff, 0xfa, 1, 2, 3, 4, 5, 6, 7, 8}))
	check(t, r.Write(2, []byte{9}))
	if got, want := r.Cells()[:6], []uint64{0, 0, 0x0102030405060708, 0xa, 9, 0}; !slices.Equal(got, want) {
		t.Errorf("the cells are %x, want %x", got, want)
	}
	if got := must(r.Read(2998)); !bytes.Equal(got, []byte{0xa, 1, 2, 3, 4, 5, 6, 7, 8}) {
		t.Errorf("read %x", got)
	}
	if got := must(r.Read(2999)); !bytes.Equal(got, make([]byte, 9)) {
		t.Errorf("the cell after the range is %x", got)
	}
	r.Reset()
	if slices.Max(r.Cells()) != 0 {
		t.Error("a reset left something")
	}
}

func TestValueSetSnapshotsNeverChange(t *testing.T) {
	v := extern.NewValueSet(12)
	for _, value := range [][]byte{{1}, {0, 0, 1}, {0xf, 0xff}, {3}} {
		check(t, v.Add(value))
	}
	before := v.Values()
	check(t, v.Remove([]byte{0, 1}))
	check(t, v.Add([]byte{4}))
	if !slices.Equal(before, []uint64{1, 0xfff, 3}) || fmt.Sprintf("%x", v.List()) != "[0fff 0003 0004]" {
		t.Errorf("before: %x; after: %x", before, v.List())
	}
	if v.Replace([][]byte{{5}, {0x10, 0}}) == nil || len(v.Values()) != 3 {
		t.Errorf("a value that is too wide left %x", v.Values())
	}
	v.Clear()
	if len(v.Values()) != 0 {
		t.Errorf("clearing left %x", v.Values())
	}
}

func TestRefusals(t *testing.T) {
	c, m := must(extern.NewCounter(2, rcu.New(1))), must(extern.NewMeter(2, 2, false, rcu.New(1)))
	r := must(extern.NewRegister(2, 8, rcu.New(1), new(spin.Lock).Split(0, 1)))
	for name, c := range map[string]struct {
		got  error
		want extern.Code
	}{
		"counter index":  {c.Write(2, extern.Count{}), extern.InvalidIndex},
		"meter index":    {m.Set(-1, make([]extern.Rate, 2)), extern.InvalidIndex},
		"one rate":       {m.Set(0, make([]extern.Rate, 1)), extern.BadRatesList},
		"falling rates":  {m.SetAll([]extern.Rate{{2, 1}, {1, 1}}), extern.InvalidInfoRate},
		"not a number":   {m.Set(0, []extern.Rate{{math.NaN(), 1}, {1, 1}}), extern.InvalidInfoRate},
		"register index": {r.Write(2, nil), extern.InvalidIndex},
		"backward range": {r.WriteRange(2, 1, nil), extern.InvalidIndex},
		"wide value":     {extern.NewValueSet(4).Add([]byte{16}), extern.InvalidValue},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
	if m.Configured() != 0 {
		t.Error("a refusal configured a meter")
	}
	if _, err := extern.NewCounter(math.MaxInt/4, rcu.New(8)); err == nil {
		t.Error("an impossible size was accepted")
	}
}

func TestDataSideDoesNotAllocate(t *testing.T) {
	c, m := must(extern.NewCounter(1<<24, rcu.New(4))), must(extern.NewMeter(1<<24, 2, true, rcu.New(4)))
	check(t, m.Set(0, []extern.Rate{{1, 1}, {1, 1}}))
	var zeros, out lane.Column
	if n := testing.AllocsPerRun(100, func() {
		c.Add(3, allLanes, &zeros, &zeros)
		m.Execute(allLanes, &zeros, &zeros, 0, &out)
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
