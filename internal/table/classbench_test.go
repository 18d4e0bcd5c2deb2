package table_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/internal/table/classbench"
)

// entryOf returns the entry for the rule at a place in a list, marked with that place.
func entryOf(r classbench.Rule, place int) table.Entry {
	masked := func(m classbench.Masked, size int) program.Match {
		return program.Match{Value: bytesOf(uint64(m.Value), size), Mask: bytesOf(uint64(m.Mask), size)}
	}
	ports := func(r classbench.Range) program.Match {
		return program.Match{Value: bytesOf(uint64(r.First), 2), End: bytesOf(uint64(r.Last), 2)}
	}
	key := []program.Match{masked(r.Source, 4), masked(r.Dest, 4), masked(r.Protocol, 1), ports(r.SourcePorts), ports(r.DestPorts)}
	return table.Entry{Key: key, Priority: place, Target: marked(place)}
}

func fieldsOf(h classbench.Header) [][]byte {
	return [][]byte{
		bytesOf(uint64(h.Source), 4), bytesOf(uint64(h.Dest), 4), {h.Protocol}, bytesOf(uint64(h.SourcePort), 2), bytesOf(uint64(h.DestPort), 2),
	}
}

// keysOf returns the key words of a batch in which every lane has the same packet.
func (r *rig) keysOf(h classbench.Header) []*lane.Column {
	return r.batches([][][]byte{fieldsOf(h)}, 1)[0]
}

func TestClassBenchRulesEqualALinearSearch(t *testing.T) {
	for _, shape := range classbench.Shapes {
		t.Run(shape.Name, func(t *testing.T) {
			random, r := rand.New(rand.NewPCG(1, 2)), newRig(t, specOf(firewall))
			rules, handles := shape.Rules(1500, random), map[int]table.Handle{}
			// Each rule is added, and then a third are deleted again, in any order.
			for step, place := range append(random.Perm(len(rules)), random.Perm(len(rules))[:500]...) {
				if h, ok := handles[place]; ok {
					check(t, r.Delete(h))
					delete(handles, place)
				} else {
					handles[place] = must(r.Add(entryOf(rules[place], place)))
				}
				h, want := rules[random.IntN(len(rules))].Header(random), missed
				for place, rule := range slices.Backward(rules) {
					if !rule.Matches(h) {
						continue
					}
					if _, ok := handles[place]; ok {
						want = place
					}
				}
				r.reader.Lookup(r.keysOf(h), allLanes, &r.records)
				if got := markOf(r.records[lane.Last]); got != want {
					t.Fatalf("step %d: %+v finds rule %d, want %d", step, h, got, want)
				}
			}
		})
	}
}

// The second rule exists only while the first hides it, so no packet may ever find it. The other rules
// put the two in different tuples, and keep the classifier planning.
func TestAHiddenRuleIsNeverFound(t *testing.T) {
	random, r := rand.New(rand.NewPCG(1, 2)), newRig(t, specOf(firewall))
	others := classbench.Firewall.Rules(2000, random)
	for i, rule := range others[:200] {
		must(r.Add(entryOf(rule, 2+i)))
	}
	anyPort := classbench.Range{Last: 65535}
	host := classbench.Masked{Value: 0x0a000001, Mask: 1<<32 - 1}
	pair := []classbench.Rule{{Dest: host, SourcePorts: anyPort, DestPorts: anyPort}, {Source: host, SourcePorts: anyPort, DestPorts: anyPort}}
	keys := r.keysOf(classbench.Header{Source: host.Value, Dest: host.Value})
	batch := func(reader *table.Reader) bool {
		var records lane.Column
		for range 20 {
			reader.Lookup(keys, allLanes, &records)
			if slices.ContainsFunc(records[:], func(record uint64) bool { return markOf(record) == 1 }) {
				t.Error("a packet found the hidden rule")
				return false
			}
		}
		return true
	}
	underTraffic(r, batch, func() {
		for i, rule := range others[200:] {
			first, second := must(r.Add(entryOf(pair[i%2], 0))), must(r.Add(entryOf(pair[1-i%2], 1)))
			must(r.Add(entryOf(rule, 202+i)))
			must(0, r.Delete(second))
			must(0, r.Delete(first))
		}
	})
}

func benchmarkRules(b *testing.B, rules []classbench.Rule) {
	random, r := rand.New(rand.NewPCG(1, 2)), newRig(b, specOf(firewall))
	var entries []table.Entry
	var packets [][][]byte
	for i, rule := range rules {
		entries = append(entries, entryOf(rule, i))
	}
	for range 1 << 16 {
		packets = append(packets, fieldsOf(rules[random.IntN(len(rules))].Header(random)))
	}
	b.Run("load", func(b *testing.B) {
		for b.Loop() {
			check(b, r.Clear())
			for _, e := range entries {
				must(r.Add(e))
			}
		}
		b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(rules)), "ns/rule")
		b.ReportMetric(float64(r.Bytes())/float64(len(rules)), "bytes/rule")
	})
	b.Run("lookup", func(b *testing.B) {
		for _, e := range entries[r.Len():] {
			must(r.Add(e))
		}
		batches := r.batches(packets, 1024)
		for i := 0; b.Loop(); i++ {
			_, and := r.reader.Lookup(batches[i&1023], allLanes, &r.records)
			if and&table.Hit == 0 {
				b.Fatal("a packet missed")
			}
		}
		b.ReportMetric(float64(b.Elapsed())/float64(b.N)/lane.Width, "ns/key")
	})
}

// BenchmarkClassBench loads and searches rules of each shape, at sizes ten times apart.
func BenchmarkClassBench(b *testing.B) {
	for _, shape := range classbench.Shapes {
		for _, n := range []int{1000, 10_000, 100_000} {
			b.Run(fmt.Sprint(shape.Name, "/", n), func(b *testing.B) { benchmarkRules(b, shape.Rules(n, rand.New(rand.NewPCG(3, 4)))) })
		}
	}
}
