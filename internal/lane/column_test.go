package lane

import (
	"math/rand/v2"
	"testing"
)

func TestEqualAndItsPortableTwinFindTheSameLanes(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	values := []uint64{0, 1, 1 << 32, 1<<32 + 1, 1 << 63, ^uint64(0)}
	for range 1000 {
		var c Column
		var want Mask
		lanes, v := r.Uint64()|r.Uint64(), values[r.IntN(len(values))]
		for i := range c {
			c[i] = values[r.IntN(len(values))]
			if c[i] == v {
				want |= 1 << i & lanes
			}
		}
		if fast, portable := Equal(&c, lanes, v), equalPortable(&c, lanes, v); fast != want || portable != want {
			t.Fatalf("got %#x and %#x, want %#x", fast, portable, want)
		}
	}
}

func TestFillAndItsPortableTwinSetOneWholeColumn(t *testing.T) {
	for _, fill := range []func(*Column, uint64){Fill, fillPortable} {
		var c [3]Column
		fill(&c[1], 1<<40|7)
		if Equal(&c[1], First(Width), 1<<40|7) != First(Width) || c[0] != (Column{}) || c[2] != (Column{}) {
			t.Fatalf("got %x", c)
		}
	}
}

func TestCopyCopiesOneWholeColumn(t *testing.T) {
	var c [3]Column
	var from Column
	for i := range from {
		from[i] = ^uint64(i)
	}
	Copy(&c[1], &from)
	if c != [3]Column{1: from} {
		t.Fatalf("got %x", c)
	}
}
