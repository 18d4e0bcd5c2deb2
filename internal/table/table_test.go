package table_test

import (
	"errors"
	"math/big"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func refused(t *testing.T, what string, err error, want table.Code) {
	t.Helper()
	var code table.Code
	if !errors.As(err, &code) || code != want || !strings.Contains(err.Error(), ": ") {
		t.Errorf("%s: got %v (%v), want %v", what, err, code, want)
	}
}

func second[T any](_ T, err error) error { return err }

func TestHandlesTakeTheLowestSlotAndCountItsReuse(t *testing.T) {
	r := newRig(t, specOf("exact:8"))
	for i := range byte(130) {
		equal(t, "a fresh handle", must(r.Add(exact(i, marked(1)))), table.Handle(i))
	}
	check(t, r.Delete(129))
	check(t, r.Delete(64))
	equal(t, "a reused handle", must(r.Add(exact(200, marked(1)))), 1<<24|64)
	equal(t, "the next", must(r.Add(exact(201, marked(1)))), 1<<24|129)
	refused(t, "the old handle", r.Delete(64), table.ExpiredHandle)
	check(t, r.Clear())
	equal(t, "a lookup after Clear", r.lookup(200), missed)
	check(t, r.Restore(table.Entry{Handle: 7<<24 | 1, Key: exact(1, marked(1)).Key, Target: marked(9)}))
	equal(t, "the slot below a restored one", must(r.Add(exact(2, marked(1)))), 0)
	equal(t, "the slot above it", must(r.Add(exact(3, marked(1)))), 2)
	equal(t, "the restored entry", must(r.Get(7<<24|1)).Target, marked(9))
	refused(t, "restoring into a taken slot", r.Restore(exact(4, marked(1))), table.InvalidHandle)
}

func TestRefusalsCarryTheirCodesAndChangeNothing(t *testing.T) {
	spec := specOf("lpm:13 range:8")
	spec.Size = 1
	r := newRig(t, spec)
	entry := func(edit func(*table.Entry)) error {
		e := table.Entry{Key: []program.Match{{Value: []byte{1, 0}, PrefixLen: 8}, {Value: []byte{1}, End: []byte{2}}}, Target: marked(5)}
		edit(&e)
		return second(r.Add(e))
	}
	check(t, entry(func(*table.Entry) {}))
	before := slices.Collect(r.Entries())
	for what, c := range map[string]struct {
		err  error
		want table.Code
	}{
		"the same prefix":     {entry(func(e *table.Entry) { e.Key[0].Value[1] = 9 }), table.DuplicateEntry},
		"another priority":    {entry(func(e *table.Entry) { e.Priority = 1 }), table.TableFull},
		"a huge priority":     {entry(func(e *table.Entry) { e.Priority = 1 << 31 }), table.BadMatchKey},
		"a missing field":     {entry(func(e *table.Entry) { e.Key = e.Key[:1] }), table.BadMatchKey},
		"a short value":       {entry(func(e *table.Entry) { e.Key[0].Value = []byte{1} }), table.BadMatchKey},
		"a long prefix":       {entry(func(e *table.Entry) { e.Key[0].PrefixLen = 14 }), table.BadMatchKey},
		"a backward range":    {entry(func(e *table.Entry) { e.Key[1].Value[0] = 3 }), table.BadMatchKey},
		"missing data":        {entry(func(e *table.Entry) { e.Data = nil }), table.BadActionData},
		"a foreign action":    {entry(func(e *table.Entry) { e.Action = action("other") }), table.InvalidActionName},
		"a member":            {entry(func(e *table.Entry) { e.Kind = table.ToMember }), table.WrongTableType},
		"an unknown handle":   {r.Modify(1, marked(1)), table.InvalidHandle},
		"a counter":           {r.ResetCounters(), table.CountersDisabled},
		"a meter":             {r.ResetMeterRates(0), table.MetersDisabled},
		"a timeout":           {r.SetTimeout(0, time.Second), table.AgeingDisabled},
		"a missing default":   {second(r.Default()), table.NoDefaultEntry},
		"an absent key":       {second(r.Find(before[0].Key, 3)), table.BadMatchKey},
		"a table with no key": {second(newRig(t, specOf("")).Add(table.Entry{Target: marked(1)})), table.NoTableKey},
	} {
		refused(t, what, c.err, c.want)
	}
	equal(t, "the entries", slices.Collect(r.Entries()), before)
}

func TestKeysComeBackAsBMV2GivesThem(t *testing.T) {
	b := func(bytes ...byte) []byte { return bytes }
	for _, c := range []struct {
		keys      string
		mask      *big.Int
		in, want  program.Match
		hit, miss int64
	}{
		{"exact:12", nil, program.Match{Value: b(0xf1, 2)}, program.Match{Value: b(1, 2)}, 0x102, 0x103},
		{"exact:12", big.NewInt(0xff0), program.Match{Value: b(1, 0x23)}, program.Match{Value: b(1, 0x20)}, 0x120, 0x130},
		{"lpm:13", nil, program.Match{Value: b(1, 0xff), PrefixLen: 13}, program.Match{Value: b(1, 0xff), PrefixLen: 13}, 0x1f8, 0x1f7},
		{"ternary:9", nil, program.Match{Value: b(3, 0x0f), Mask: b(0xff, 3)}, program.Match{Value: b(1, 3), Mask: b(0xff, 3)}, 0x1f3, 3},
		{"range:9", nil, program.Match{Value: b(0, 5), End: b(2, 0)}, program.Match{Value: b(0, 5), End: b(2, 0)}, 0x1ff, 4},
	} {
		spec := specOf(c.keys)
		spec.Keys[0].Mask = c.mask
		r := newRig(t, spec)
		h := must(r.Add(table.Entry{Key: []program.Match{c.in}, Target: marked(1)}))
		equal(t, c.keys, must(r.Get(h)).Key[0], c.want)
		equal(t, c.keys+" lookups", []int{r.lookup(c.hit), r.lookup(c.miss)}, []int{1, missed})
	}
}

func TestParametersAreCutToTheirWidthsAndStoredLowestWordFirst(t *testing.T) {
	r := newRig(t, specOf("exact:8"))
	e := exact(1, table.Target{Action: wide, Data: [][]byte{{7}, {0xff, 0xff, 0xff}, append([]byte{0xff, 0, 0, 0, 2}, bytesOf(3, 8)...)}})
	e.Metadata = []byte("cookie")
	got := must(r.Get(must(r.Add(e))))
	equal(t, "the data", got.Data, [][]byte{{0, 0, 0, 7}, {1, 0xff}, append([]byte{0xf, 0, 0, 0, 2}, bytesOf(3, 8)...)})
	equal(t, "the metadata", got.Metadata, e.Metadata)
	r.lookup(1)
	for i, want := range []uint64{7, 0x1ff, 3, 0xf00000002} {
		equal(t, "a word of the record", *lane.Word(r.records[0] + 8 + 8*uint64(i)), want)
	}
}

func TestDefaultsAndConstantEntries(t *testing.T) {
	spec := specOf("exact:8")
	given := program.ActionEntry{Action: mark, Data: packetOf(4)}
	spec.Default, spec.ConstAction, spec.ConstEntries = &given, true, true
	spec.Entries = []*program.Entry{{Key: exact(1, marked(0)).Key, ActionEntry: given}}
	r := newRig(t, spec)
	refused(t, "Add", second(r.Add(exact(2, marked(1)))), table.ImmutableEntries)
	refused(t, "Clear", r.Clear(), table.ImmutableEntries)
	refused(t, "another action", r.SetDefault(table.Target{Action: drop}), table.DefaultActionIsConst)
	check(t, r.SetDefault(marked(6)))
	r.lookup(2)
	equal(t, "the data of a miss", *lane.Word(r.records[0] + 8), 6)
	r.Reset()
	equal(t, "the default after Reset", must(r.Default()), marked(4))
	equal(t, "the entry after Reset", r.lookup(1), 4)
	spec.ConstDefault = true
	refused(t, "a constant default", r.SetDefault(marked(6)), table.DefaultEntryIsConst)
	spec.Entries = append(spec.Entries, spec.Entries[0])
	refused(t, "a repeated entry", second(table.New(spec, nil, r.config)), table.DuplicateEntry)
}

func TestDirectResourcesFollowTheirEntry(t *testing.T) {
	for _, keys := range []string{"exact:32", "lpm:32", "ternary:32"} {
		spec := specOf(keys)
		spec.Counted, spec.Timeouts, spec.Meter = true, true, &program.Meter{Rates: 2}
		r := newRig(t, spec)
		add := func(key uint64) table.Handle {
			m := program.Match{Value: bytesOf(key, 4), PrefixLen: 32, Mask: bytesOf(1<<32-1, 4)}
			return must(r.Add(table.Entry{Key: []program.Match{m}, Target: marked(1), Timeout: time.Second}))
		}
		send := func(worker int) (colour uint64) {
			var colours lane.Column
			reader, lanes := r.NewReader(worker), allLanes[:1]
			r.lookup(2)
			reader.Count(lanes, &r.records, &lane.Column{100})
			reader.Touch(lanes, &r.records, r.now.Load())
			reader.Meter(lanes, &r.records, &lane.Column{100}, 0, &colours)
			return colours[0]
		}
		count := func(h table.Handle) []uint64 {
			bytes, packets, err := r.ReadCounter(h)
			check(t, err)
			return []uint64{bytes, packets}
		}
		quiet, busy := add(1), add(2)
		check(t, r.SetMeterRates(busy, []extern.Rate{{Burst: 1}, {Burst: 2}}))
		r.now.Store(int64(900 * time.Millisecond))
		equal(t, "the colours", []uint64{send(0), send(1), send(0)}, []uint64{0, 1, 2})
		check(t, r.Modify(busy, marked(2)))
		equal(t, "the counters", [][]uint64{count(quiet), count(busy)}, [][]uint64{{0, 0}, {300, 3}})
		equal(t, "the idle before their time", r.Sweep(), nil)
		r.now.Store(int64(time.Second))
		equal(t, "the idle", r.Sweep(), []table.Handle{quiet})
		equal(t, "the time since a hit", must(r.Get(busy)).Idle, 100*time.Millisecond)
		check(t, r.Delete(busy))
		heir := add(3)
		equal(t, "the counter of the slot's next entry", count(heir), []uint64{0, 0})
		equal(t, "its rates", must(r.MeterRates(heir)), nil)
	}
}

func TestEachKeyGetsItsStructure(t *testing.T) {
	for keys, want := range map[string]string{
		"": "no key", "exact:9 valid:1": "array of 1024", "exact:48": "hash table", "exact:12 lpm:32": "multibit trie", firewall: "tuple classifier",
	} {
		equal(t, keys, table.Structure(specOf(keys)), want)
	}
}

func TestLookupsDoNotAllocateAndSizeCostsNothing(t *testing.T) {
	for _, w := range workloads {
		if empty := newRig(t, specOf(w.keys)).Bytes(); empty > 64 {
			t.Errorf("%s: the empty table takes %d bytes", w.name, empty)
		}
		r, entries, packets := w.generate(t, 300)
		keys := r.batches(packets, 1)[0]
		equal(t, w.name+": allocations", testing.AllocsPerRun(10, func() { r.reader.Lookup(keys, allLanes, &r.records) }), 0)
		equal(t, w.name+": entries", len(slices.Collect(r.Entries())), len(entries))
	}
}
