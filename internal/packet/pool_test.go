package packet_test

import (
	"bytes"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

func newPool(t *testing.T, c packet.Config) *packet.Pool {
	pool, err := packet.NewPool(c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = pool.Close() })
	return pool
}

func expectAllHome(t *testing.T, pool *packet.Pool) {
	t.Helper()
	if small, large := pool.Spare(); small != pool.SmallFrames() || small+large != pool.Frames() {
		t.Fatalf("%d small and %d large frames are home, of %d and %d in all", small, large, pool.SmallFrames(), pool.Frames())
	}
}

func TestFramesAreApartStaggeredAndFoundAgain(t *testing.T) {
	const page, line = 4096, 64
	for _, withinPages := range []bool{false, true} {
		pool := newPool(t, packet.Config{Small: 200, Large: 3, WithinPages: withinPages})
		base, end := lane.Address(&pool.UMEM()[0]), uint64(0)
		sets := map[uint64]bool{}
		for f := range packet.Frame(pool.Frames()) {
			start, size := pool.Start(f), uint64(pool.ChunkSize()+packet.Slack)
			if start < end {
				t.Fatalf("frame %d overlaps the one before", f)
			}
			if pool.IsLarge(f) {
				end = start + packet.Headroom + packet.MaxLen + packet.Slack
				continue
			}
			end, sets[start%page/line] = start+size, true
			if pool.FrameAt(start-base) != f || pool.FrameAt(end-1-base) != f || end-base > uint64(len(pool.UMEM())) {
				t.Fatalf("frame %d is not where the UMEM has it", f)
			}
			if withinPages && start/page != (end-1)/page {
				t.Fatalf("frame %d crosses a page", f)
			}
		}
		if base%page != 0 || len(sets) < 16 || pool.WithinPages() != withinPages {
			t.Errorf("within pages %v: the UMEM is at %x and its headers use %d cache sets", withinPages, base, len(sets))
		}
	}
}

func TestAPacketGetsTheFrameItNeeds(t *testing.T) {
	pool := newPool(t, packet.Config{Small: 1, Large: 1})
	c := pool.NewCache()
	for _, test := range []struct {
		size      int
		ok, large bool
	}{{0, true, false}, {packet.SmallMax, true, false}, {packet.SmallMax + 1, true, true}, {packet.MaxLen, true, true}, {packet.MaxLen + 1, false, false}} {
		data := bytes.Repeat([]byte{7}, test.size)
		p, ok := c.From(data)
		if ok != test.ok {
			t.Fatalf("%d bytes: ok is %v", test.size, ok)
		}
		if !ok {
			continue
		}
		if pool.IsLarge(p.Frame) != test.large || p.Addr != pool.Start(p.Frame)+packet.Headroom || !bytes.Equal(p.Bytes(), data) {
			t.Errorf("%d bytes: got %+v", test.size, p)
		}
		if _, ok := c.New(test.size); ok {
			t.Errorf("%d bytes: the only frame was handed out twice", test.size)
		}
		c.Free(p.Frame)
	}
	p, ok := c.NewLarge(60)
	if !ok || !pool.IsLarge(p.Frame) || p.Len != 60 {
		t.Fatalf("a short packet in a large frame: got %+v", p)
	}
	c.Free(p.Frame)
	c.Flush()
	expectAllHome(t, pool)
}

func TestAFullCacheGivesFramesBack(t *testing.T) {
	pool := newPool(t, packet.Config{Small: 5 * packet.CacheSize, Large: 2})
	c := pool.NewCache()
	var all []packet.Packet
	for _, size := range []int{packet.MaxLen, 60} {
		for p, ok := c.New(size); ok; p, ok = c.New(size) {
			all = append(all, p)
		}
	}
	c.FreeAll(all)
	if small, large := pool.Spare(); len(all) != pool.Frames() || small < 4*packet.CacheSize || large != 2 {
		t.Fatalf("%d frames were taken, and %d small and %d large came back", len(all), small, large)
	}
	c.Flush()
	expectAllHome(t, pool)
}

func TestNoFrameHasTwoOwners(t *testing.T) {
	pool := newPool(t, packet.Config{Small: 600, Large: 3})
	owned := make([]atomic.Bool, pool.Frames())
	var workers sync.WaitGroup
	for seed := range uint64(4) {
		workers.Go(func() {
			c, r := pool.NewCache(), rand.New(rand.NewPCG(seed, 0))
			var mine []packet.Frame
			for range 20_000 {
				mine = append(mine[:0], c.Take(r.IntN(40))...)
				if p, ok := c.New(packet.MaxLen); ok {
					mine = append(mine, p.Frame)
				}
				for _, f := range mine {
					if owned[f].Swap(true) {
						t.Errorf("frame %d has two owners", f)
						return
					}
				}
				for _, f := range mine {
					owned[f].Store(false)
					c.Free(f)
				}
				c.Flush()
			}
		})
	}
	workers.Wait()
	expectAllHome(t, pool)
}
