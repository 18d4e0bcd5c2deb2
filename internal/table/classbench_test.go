package table_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/bmx-switch/bmx/internal/classbench"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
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
