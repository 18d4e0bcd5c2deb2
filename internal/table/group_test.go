package table_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/table"
)

func TestAGroupEqualsASortedListThroughRandomEdits(t *testing.T) {
	const size = 24
	r, random := newRig(t, selectorSpec()), rand.New(rand.NewPCG(1, 2))
	p := r.Profile()
	var weights, marks [size]int
	for range size {
		must(p.AddMember(mark, marked(0).Data))
	}
	g := must(p.AddGroup())
	check(t, r.SetDefault(table.Target{Kind: table.ToGroup, Handle: g}))
	var hashes, records, members lane.Column
	for i := range hashes {
		hashes[i] = uint64(i)
	}
	for step := range 3000 {
		m := table.Handle(random.IntN(size))
		switch {
		case step%100 == 99:
			weights = [size]int{}
			weights[m] = 3
			check(t, p.SetGroup(g, []table.GroupMember{{Member: m, Weight: 3}}))
		case step%3 == 0:
			marks[m] = step
			check(t, p.ModifyMember(m, mark, marked(step).Data))
		case weights[m] == 0:
			weights[m] = 1
			check(t, p.AddToGroup(m, g))
		default:
			weights[m] = 0
			check(t, p.RemoveFromGroup(m, g))
		}
		var want []int
		for m, weight := range weights {
			want = append(want, slices.Repeat(marks[m:m+1], weight)...)
		}
		r.reader.Lookup([]*lane.Column{{}}, allLanes, &records)
		r.reader.Resolve(allLanes, &records, &hashes, &members)
		for hash, record := range members {
			if len(want) == 0 {
				equal(t, "an empty group's action", *lane.Word(record)&table.ActionMask, uint64(table.NoAction))
			} else if got := int(*lane.Word(record + 8)); got != want[hash%len(want)] {
				t.Fatalf("step %d: hash %d gives %d, and the group is %v", step, hash, got, want)
			}
		}
	}
}

// BenchmarkGroup fills one group member by member, in the order of their handles and at random.
func BenchmarkGroup(b *testing.B) {
	for _, order := range []string{"ordered", "shuffled"} {
		for _, n := range []int{1000, 10_000, 100_000} {
			b.Run(fmt.Sprint(order, "/", n), func(b *testing.B) {
				members := rand.New(rand.NewPCG(1, 2)).Perm(n)
				if order == "ordered" {
					slices.Sort(members)
				}
				for b.Loop() {
					p := newRig(b, selectorSpec()).Profile()
					for range n {
						must(p.AddMember(mark, marked(1).Data))
					}
					g := must(p.AddGroup())
					for _, m := range members {
						check(b, p.AddToGroup(table.Handle(m), g))
					}
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*n), "ns/member")
			})
		}
	}
}
