package memory

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/rcu"
)

// Ref is an offset in an Arena. No block is at 0.
type Ref = uint32

const (
	// Line is the size of a cache line.
	Line = 64

	arenaLimit = 1 << 32
	// headroom is what Reserve keeps of the limit, for an update that needs more than was thought.
	headroom = 1 << 30
	// updateRoom is more than an update needs, unless it rebuilds a structure.
	updateRoom = 256 << 10
	slab       = 1024
	large      = 64 << 10 // a block this big is recycled as soon as may be
	huge       = 1 << 20  // and one this big gives its pages back
	// reclaimBatch spaces out the looks at the workers' epochs, each of which costs them a cache miss.
	reclaimBatch = 32
)

// Arena hands out blocks of one Region to a single writer.
//
// Readers take the Base once and follow Refs from it. When the region moves, the old copy is never
// written again and lives until they are done, so whatever they reach from their base is consistent.
type Arena struct {
	region  *Region
	rcu     *rcu.Domain
	base    uint64
	end     int
	used    int
	peak    int // of used
	classes map[int]*class
	retired []retired // oldest first
	stamped int       // how many of them have their stamp
	urgent  bool      // one of them is large
}

// class is the supply of blocks of one size.
type class struct {
	free      Ref // a list, linked through each block's first bytes
	next, end int // what is left of its newest slab
}

type retired struct {
	stamp rcu.Stamp
	at    Ref
	size  int
	moved *Block // instead of a block, an old copy of the region
}

// NewArena returns an arena whose readers are d's.
func NewArena(d *rcu.Domain) *Arena {
	return &Arena{region: NewRegion(arenaLimit), rcu: d, end: Line, classes: map[int]*class{}}
}

// Base returns the address that Refs count from. Alloc may change it.
func (a *Arena) Base() uint64 { return a.base }

// Used returns the number of bytes in live blocks.
func (a *Arena) Used() int { return a.used }

// Reserve comes before an update, and reports whether there is memory for it, with extra bytes for
// what it may rebuild. So no update fails halfway. Like Alloc, it may move the arena.
func (a *Arena) Reserve(extra int) bool {
	need := a.end + extra + updateRoom
	if need+updateRoom <= heapLimit {
		return true // Alloc grows a small arena as it goes
	}
	if need <= arenaLimit-headroom {
		old, ok := a.region.Grow(need + updateRoom)
		a.moved(old)
		if ok {
			return true
		}
	}
	// The second updateRoom above lets an arena that cannot grow take new entries for deleted ones.
	return a.used < a.peak && need <= a.region.granted
}

// moved retires the region's old block, if there is one.
func (a *Arena) moved(old *Block) {
	if old != nil {
		a.retired = append(a.retired, retired{moved: old})
		a.urgent, a.base = true, a.region.Base()
	}
}

// rounded keeps small blocks within one cache line, and starts the others on one.
func rounded(size int) int {
	if size <= Line {
		return max(16, 1<<bits.Len(uint(size-1)))
	}
	return (size + Line - 1) &^ (Line - 1)
}

// Alloc returns a zeroed block.
func (a *Arena) Alloc(size int) Ref {
	size = rounded(size)
	a.used += size
	a.peak = max(a.peak, a.used)
	c := a.classes[size]
	if c == nil {
		c = new(class)
		a.classes[size] = c
	}
	if at := c.free; at != 0 {
		c.free = *a.Half(at)
		clear(a.Bytes(at, size))
		return at
	}
	if c.next == c.end {
		c.next = a.end
		a.end += max(1, min(slab, a.end/4)/size) * size
		a.end = (a.end + Line - 1) &^ (Line - 1)
		c.end = a.end
		a.moved(a.region.force(a.end))
	}
	c.next += size
	return Ref(c.next - size)
}

// Free retires a block that will be out of the readers' reach by the next Commit.
func (a *Arena) Free(at Ref, size int) {
	size = rounded(size)
	a.used -= size
	a.urgent = a.urgent || size >= large
	a.retired = append(a.retired, retired{at: at, size: size})
}

// Commit ends an update, after it has been published, and recycles what readers have left.
func (a *Arena) Commit() {
	if a.stamped < len(a.retired) {
		for stamp := a.rcu.Stamp(); a.stamped < len(a.retired); a.stamped++ {
			a.retired[a.stamped].stamp = stamp
		}
	}
	if len(a.retired) < reclaimBatch && !a.urgent {
		return
	}
	n, passed := 0, rcu.Stamp(0)
	for ; n < len(a.retired); n++ {
		r := &a.retired[n]
		if r.stamp != passed && !a.rcu.Passed(r.stamp) {
			break
		}
		passed = r.stamp
		a.recycle(r)
	}
	if n > 0 {
		a.stamped = copy(a.retired, a.retired[n:])
		clear(a.retired[a.stamped:])
		a.retired = a.retired[:a.stamped]
		a.urgent = a.urgent && a.stamped > 0
	}
}

func (a *Arena) recycle(r *retired) {
	if r.moved != nil {
		r.moved.Release()
		return
	}
	if r.size >= huge {
		a.region.discard(int(r.at), r.size)
	}
	c := a.classes[r.size]
	*a.Half(r.at), c.free = c.free, r.at
}

// Synchronize waits for the batches now running to end.
func (a *Arena) Synchronize() { a.rcu.Synchronize() }

// Abandon releases the whole arena once the batches now running have ended. It must be out of reach.
func (a *Arena) Abandon() {
	go func() {
		a.rcu.Synchronize()
		a.region.Release()
		for _, r := range a.retired {
			r.moved.Release()
		}
	}()
}
