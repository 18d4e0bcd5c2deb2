package lane_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
)

func TestExpandListsSetBitsInOrder(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	masks := []lane.Mask{0, 1, 1 << 63, lane.First(7), lane.First(64), lane.First(64) - 1}
	for range 1000 {
		masks = append(masks, r.Uint64(), r.Uint64()&r.Uint64()&r.Uint64())
	}
	for _, m := range masks {
		var want lane.List
		for i := range uint8(lane.Width) {
			if m>>i&1 != 0 {
				want = append(want, i)
			}
		}
		if got := lane.Expand(m, new(lane.Buffer)); !slices.Equal(got, want) {
			t.Fatalf("mask %#x: got %v, want %v", m, got, want)
		}
	}
}
