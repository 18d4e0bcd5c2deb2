package packet

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
)

func TestColumnsGiveBackThePacketsOfAnyLanes(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 6))
	for round := range 2000 {
		var byLane Array
		var c Columns
		var want []Packet
		n, shortest, bytes := round%(lane.Width+1), uint32(math.MaxUint32), uint64(0)
		lanes := (r.Uint64() | r.Uint64()) & lane.First(n)
		for i := range n {
			byLane[i] = Packet{r.Uint64(), r.Uint32N(MaxLen + 1), r.Uint32()}
			shortest = min(shortest, byLane[i].Len)
			if lanes>>i&1 != 0 {
				want, bytes = append(want, byLane[i]), bytes+uint64(byLane[i].Len)
			}
		}
		if got := c.Set(byLane[:n]); got != shortest {
			t.Fatalf("the shortest of %d is %d, want %d", n, got, shortest)
		}
		if got := TotalBytes(want); got != bytes {
			t.Fatalf("%d packets have %d bytes, want %d", len(want), got, bytes)
		}
		for name, gather := range map[string]func(*Array, lane.Mask) uint64{
			"columns":          c.Gather,
			"portable columns": c.gatherPortable,
			"batch":            func(list *Array, m lane.Mask) uint64 { return Gather(list, &byLane, m) },
			"portable batch":   func(list *Array, m lane.Mask) uint64 { return gatherPortable(list, &byLane, m) },
		} {
			var list Array
			if got := gather(&list, lanes); got != bytes || !slices.Equal(list[:len(want)], want) {
				t.Fatalf("%s, lanes %#x: %d bytes in %v, want %d in %v", name, lanes, got, list, bytes, want)
			}
		}
	}
}
