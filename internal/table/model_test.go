package table_test

import (
	"errors"
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/internal/table/search"
)

// rule is an entry of the linear search that the structures are held against.
type rule struct {
	table.Entry
	low, high, mask []*big.Int // a field matches if low <= field&mask <= high
	order           int
	mark            int
}

func (r *rule) matches(p packet, scratch *big.Int) bool {
	for i, v := range p {
		scratch.And(v, r.mask[i])
		if scratch.Cmp(r.low[i]) < 0 || scratch.Cmp(r.high[i]) > 0 {
			return false
		}
	}
	return true
}

func (r *rule) identity() string { return fmt.Sprint(r.low, r.high, r.mask, r.order) }

func linearSearch(rules []*rule, p packet) int {
	best, scratch := &rule{order: 1 << 40, mark: missed}, new(big.Int)
	for _, r := range rules {
		if (r.order < best.order || r.order == best.order && r.Handle<<8 < best.Handle<<8) && r.matches(p, scratch) {
			best = r
		}
	}
	return best.mark
}

// source makes keys that resemble earlier ones, so that they nest, overlap and nearly match.
type source struct {
	*rand.Rand
	spec *program.Table
	seen []packet
}

func ones(n int) *big.Int {
	return new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), uint(n)), big.NewInt(1))
}

func (s *source) number(width int) *big.Int {
	v := new(big.Int)
	for range width/64 + 1 {
		v.Lsh(v, 64).Or(v, new(big.Int).SetUint64(s.Uint64()))
	}
	return v.And(v, ones(width))
}

func (s *source) near(p packet) (q packet) {
	for i, k := range s.spec.Keys {
		width := k.Field.Field.Width
		switch {
		case p == nil:
			q = append(q, s.number(width))
		case s.IntN(len(p)+1) < 2:
			q = append(q, new(big.Int).Xor(p[i], s.number(s.IntN(width+1))))
		default:
			q = append(q, p[i])
		}
	}
	return q
}

func (s *source) packet() packet {
	if len(s.seen) == 0 || s.IntN(20) == 0 {
		return s.near(nil)
	}
	return s.near(s.seen[s.IntN(len(s.seen))])
}

func (s *source) rule() *rule {
	p, r := s.packet(), &rule{Entry: table.Entry{LongPrefix: true}}
	s.seen = append(s.seen, p)
	ranked := false
	for i, k := range s.spec.Keys {
		width := k.Field.Field.Width
		size := (width + 7) / 8
		bytes := func(v *big.Int) []byte { return v.FillBytes(make([]byte, size)) }
		m, mask, high := program.Match{Value: bytes(p[i])}, ones(width), (*big.Int)(nil)
		switch k.Kind {
		case program.MatchLPM:
			m.PrefixLen = max(s.IntN(8*size+1), s.IntN(8*size+1))
			mask.Xor(ones(8*size), ones(8*size-m.PrefixLen))
			r.order = -m.PrefixLen
		case program.MatchTernary:
			mask.AndNot(mask, []*big.Int{new(big.Int), mask, ones(s.IntN(width)), s.number(width)}[s.IntN(4)])
			m.Mask, ranked = bytes(mask), true
		case program.MatchRange:
			high = new(big.Int).Add(p[i], s.number(s.IntN(width+1)))
			if high.BitLen() > width {
				high = ones(width)
			}
			m.End, ranked = bytes(high), true
		case program.MatchExact, program.MatchValid:
		}
		low := new(big.Int).And(p[i], mask)
		if high == nil {
			high = low
		}
		r.Key, r.low, r.high, r.mask = append(r.Key, m), append(r.low, low), append(r.high, high), append(r.mask, mask)
	}
	if ranked {
		r.Priority = s.IntN(40) - 5
		r.order = r.Priority
	}
	return r
}

// probe returns a packet at an edge of a rule, or near one.
func (s *source) probe(rules []*rule) (p packet) {
	if len(rules) == 0 || s.IntN(2) == 0 {
		return s.packet()
	}
	r := rules[s.IntN(len(rules))]
	for i, k := range s.spec.Keys {
		v := new(big.Int).AndNot(s.number(k.Field.Field.Width), r.mask[i])
		v.Or(v, []*big.Int{r.low[i], r.high[i]}[s.IntN(2)])
		if s.IntN(8) == 0 {
			v.Add(v, big.NewInt(int64(2*s.IntN(2)-1)))
		}
		p = append(p, v.And(v, ones(k.Field.Field.Width)))
	}
	return p
}

// trial changes a table and the linear search's rules in step.
type trial struct {
	*testing.T
	*source
	table *rig
	rules []*rule
	known map[string]bool
}

func (t *trial) retarget(r *rule) {
	r.mark = t.IntN(1 << (2 + 10*t.IntN(2))) // some routes share their records
	r.Target = marked(r.mark)
	if t.IntN(4) == 0 {
		r.Action, r.Data = wide, append(r.Data, nil, nil)
	}
}

func (t *trial) add() {
	r := t.rule()
	t.retarget(r)
	var err error
	if r.Handle, err = t.table.Add(r.Entry); errors.Is(err, table.DuplicateEntry) != t.known[r.identity()] {
		t.Fatalf("adding %v: %v, and it is there: %v", r.Key, err, t.known[r.identity()])
	}
	if !t.known[r.identity()] {
		check(t, err)
		t.rules, t.known[r.identity()] = append(t.rules, r), true
	}
}

func (t *trial) change(remove bool) {
	i := t.IntN(len(t.rules))
	r := t.rules[i]
	if found, err := t.table.Find(r.Key, r.Priority); err != nil || found.Handle != r.Handle {
		t.Fatalf("finding %v: handle %d and %v, want %d", r.Key, found.Handle, err, r.Handle)
	}
	if !remove {
		t.retarget(r)
		check(t, t.table.Modify(r.Handle, r.Target))
		return
	}
	check(t, t.table.Delete(r.Handle))
	delete(t.known, r.identity())
	t.rules = slices.Delete(t.rules, i, i+1)
}

func (t *trial) compare() {
	lanes := lane.Expand(t.Uint64()|t.Uint64()|1, new(lane.Buffer))
	var packets []packet
	for range lanes {
		packets = append(packets, t.probe(t.rules))
	}
	want := make([]int, len(packets))
	for n, p := range packets {
		want[n] = linearSearch(t.rules, p)
	}
	keys := t.table.pack(packets, lanes)
	t.expect(keys, lanes, new(lane.Column), want)
	t.expect(keys, lanes[:1], new(lane.Column), want)
	first := *keys[0]
	t.expect(keys, lanes, keys[0], want) // the compiler may reuse a key's column
	*keys[0] = first
	defer search.UsePortable()()
	t.expect(keys, lanes, keys[0], want)
}

func (t *trial) expect(keys []*lane.Column, lanes lane.List, records *lane.Column, want []int) {
	t.Helper()
	or, and := t.table.reader.Lookup(keys, lanes, records)
	wantOr, wantAnd := uint64(0), ^uint64(0)
	for n, i := range lanes {
		if got := markOf(records[i]); got != want[n] {
			t.Fatalf("with %d entries, lane %d gives %d, want %d", len(t.rules), i, got, want[n])
		}
		wantOr, wantAnd = wantOr|*lane.Word(records[i]), wantAnd&*lane.Word(records[i])
	}
	if or != wantOr || and != wantAnd {
		t.Fatalf("the tags give %#x and %#x, want %#x and %#x", or, and, wantOr, wantAnd)
	}
}

// churn adds and deletes at random until there are about that many rules.
func (t *trial) churn(target, steps int) {
	for step := range steps {
		switch grow := len(t.rules) < target; {
		case len(t.rules) == 0 || grow == (t.IntN(5) > 0):
			t.add()
		default:
			t.change(t.IntN(4) > 0)
		}
		if step%(4+len(t.rules)/4) == 0 {
			t.compare()
		}
	}
}

func TestStructuresEqualALinearSearch(t *testing.T) {
	for _, keys := range []string{
		"exact:1", "valid:1 exact:9", "exact:16", "exact:17", "exact:64", "exact:24 exact:48", "exact:128 exact:9 exact:130",
		"lpm:5", "lpm:13", "lpm:20", "lpm:32", "lpm:64", "lpm:128", "exact:12 lpm:32", "lpm:32 exact:40", "exact:3 lpm:128", "lpm:600",
		"ternary:8", "ternary:48 exact:9", "lpm:32 ternary:13 valid:1", "ternary:128 ternary:128 ternary:9", "range:16",
		"ternary:32 ternary:32 ternary:8 range:16 range:16", "range:63 range:9", "range:64 ternary:4", "range:100 range:32 range:32",
	} {
		t.Run(keys, func(t *testing.T) {
			spec := specOf(keys)
			run := trial{T: t, source: &source{Rand: rand.New(rand.NewPCG(1, 2)), spec: spec}, table: newRig(t, spec), known: map[string]bool{}}
			run.churn(500, 1200)
			run.churn(0, 700)
			run.churn(200, 400)
		})
	}
}

// A trie changes its ways once it is large, so this one is first filled away from the keys under test.
func TestLargeTriesEqualALinearSearchAndGiveTheirMemoryBack(t *testing.T) {
	for _, width := range []int{32, 64, 128} {
		t.Run(fmt.Sprint(width), func(t *testing.T) {
			spec := specOf(fmt.Sprint("exact:16 lpm:", width))
			run := trial{T: t, source: &source{Rand: rand.New(rand.NewPCG(3, 4)), spec: spec}, table: newRig(t, spec), known: map[string]bool{}}
			for i := range 2100 {
				key := []program.Match{{Value: bytesOf(uint64(i), 2)}, {Value: make([]byte, width/8), PrefixLen: 8}}
				run.rules = append(run.rules, &rule{
					Entry: table.Entry{Handle: must(run.table.Add(table.Entry{Key: key, Target: marked(7)})), Key: key},
					low:   packetOf(int64(i), 0), high: packetOf(int64(i), 0), order: -8, mark: 7,
					mask: packet{ones(16), new(big.Int).Xor(ones(width), ones(width-8))},
				})
				run.known[run.rules[i].identity()] = true
			}
			for range 2500 {
				run.add()
			}
			for range 8 {
				run.churn(4500, 400)
			}
			for len(run.rules) > 0 {
				run.change(true)
				if len(run.rules)%600 == 0 {
					run.compare()
				}
			}
			if left, rootAndIndex := run.table.Bytes(), 4<<16+8<<14; left > rootAndIndex+64 {
				t.Errorf("the empty table holds %d bytes, want about %d", left, rootAndIndex)
			}
		})
	}
}
