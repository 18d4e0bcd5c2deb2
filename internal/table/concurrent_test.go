package table_test

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// underTraffic runs the writers while both workers run batches, which report whether to go on.
func underTraffic(r *rig, batch func(*table.Reader) bool, writers ...func()) {
	var done atomic.Bool
	var reading, writing sync.WaitGroup
	for worker := range 2 {
		started := make(chan struct{})
		reading.Go(func() {
			reader, epoch := r.NewReader(worker), r.config.RCU.Reader(worker)
			close(started)
			for ok := true; ok && !done.Load(); runtime.Gosched() {
				epoch.Enter()
				ok = batch(reader)
				epoch.Exit()
			}
		})
		<-started
	}
	for _, w := range writers {
		writing.Go(w)
	}
	writing.Wait()
	done.Store(true)
	reading.Wait()
}

// twice is a target whose first and last parameters are equal.
func twice(n uint64) table.Target {
	return table.Target{Action: wide, Data: [][]byte{bytesOf(n, 4), nil, bytesOf(n, 4)}}
}

// Half of the keys stay and are only modified, and the others come and go, among enough more to make the
// table grow, move and plan again. Each record carries its key, twice.
func TestReadersSeeEntriesWholeWhileWritersChurn(t *testing.T) {
	for _, keys := range []string{"exact:16", "exact:32", "lpm:32", "lpm:128", "ternary:32", "range:32"} {
		t.Run(keys, func(t *testing.T) {
			r := newRig(t, specOf(keys))
			width := r.Spec.Keys[0].Field.Field.Width
			keyOf := func(n uint64) uint64 { return n * 0x9e3779b1 & (1<<min(width, 32) - 1) }
			entry := func(n, turn uint64) table.Entry {
				value := bytesOf(keyOf(n), width/8)
				m := program.Match{Value: value, End: value, PrefixLen: width, Mask: ones(width).Bytes()}
				return table.Entry{Key: []program.Match{m}, Target: twice(turn<<16 | n)}
			}
			var packets []packet
			for n := range uint64(lane.Width) {
				packets = append(packets, packetOf(int64(keyOf(n))))
				if n < lane.Width/2 {
					must(r.Add(entry(n, 0)))
				}
			}
			words := r.pack(packets, allLanes)
			batch := func(reader *table.Reader) bool {
				var records lane.Column
				reader.Lookup(words, allLanes, &records)
				for n, record := range records {
					if m := markOf(record); m == missed && n < lane.Width/2 || m != missed && (m&0xffff != n || uint64(m) != *lane.Word(record + 24)) {
						t.Errorf("key %d found %#x", n, m)
						return false
					}
				}
				return true
			}
			churn := func(first, n uint64) func() {
				return func() {
					source, handles := rand.New(rand.NewPCG(first, n)), map[uint64]table.Handle{}
					for turn := range uint64(2500) {
						key, stays := first+source.Uint64N(n), source.Uint64N(lane.Width/2)
						if h, ok := handles[key]; ok {
							must(0, r.Delete(h))
							delete(handles, key)
						} else {
							handles[key] = must(r.Add(entry(key, turn)))
						}
						must(0, r.Modify(table.Handle(stays), twice(turn<<16|stays)))
					}
				}
			}
			underTraffic(r, batch, churn(lane.Width/2, lane.Width/2), churn(lane.Width, 60_000))
		})
	}
}

func TestReadersSeeMembersWholeWhileGroupsChangeAndTablesClear(t *testing.T) {
	r := newRig(t, selectorSpec())
	p := r.Profile()
	stays, g := must(p.AddMember(wide, twice(0).Data)), must(p.AddGroup())
	check(t, p.AddToGroup(stays, g))
	to := table.Target{Kind: table.ToGroup, Handle: g}
	check(t, r.SetDefault(to))
	batch := func(reader *table.Reader) bool {
		var records, members lane.Column
		reader.Lookup([]*lane.Column{{}}, allLanes, &records)
		reader.Resolve(allLanes, &records, &lane.Column{1, 2, 3, 4, 5}, &members)
		for _, m := range members {
			if r.Actions()[*lane.Word(m)&table.ActionMask] != wide || *lane.Word(m + 8) != *lane.Word(m + 24) {
				t.Errorf("a member has %#x and %#x", *lane.Word(m + 8), *lane.Word(m + 24))
				return false
			}
		}
		return true
	}
	underTraffic(r, batch, func() {
		for turn := range uint64(1500) {
			m := must(p.AddMember(wide, twice(turn).Data))
			must(0, p.AddToGroup(m, g))
			must(0, p.ModifyMember(stays, wide, twice(turn).Data))
			must(0, p.RemoveFromGroup(m, g))
			if turn%2 == 0 {
				must(0, p.DeleteMember(m))
			}
		}
	}, func() {
		for range 300 {
			must(r.Add(exact(0, to)))
			must(0, r.Clear())
		}
	})
}
