// Package memory is where tables keep their entries: pointer-free bytes that cost the collector
// nothing, grow with use, and are recycled only when no worker can still be reading them.
package memory

import (
	"math/bits"
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/lane"
)

const (
	// heapLimit is the size past which a region leaves the heap. A mapping can have huge pages, does not
	// raise the amount of garbage that the collector tolerates, and can be refused without ending the process.
	heapLimit = 1 << 20
	// grantStep is how much a region grows between two looks at the machine's free memory.
	grantStep = 8 << 20
)

// Region is zeroed memory that grows up to a limit. While it is small it grows by copying. Then it
// reserves address space for its limit and never moves again, unless address space is rationed.
type Region struct {
	*Block
	limit   int
	granted int // the bytes that the machine was found to have memory for
}

// Block is the memory of a Region between two moves.
type Block struct {
	bytes   []byte
	mapped  bool
	cleanup runtime.Cleanup
}

// NewRegion returns an empty region.
func NewRegion(limit int) *Region { return &Region{Block: new(Block), limit: limit} }

// Bytes returns the memory, which is good until the next Grow and while the Region is reachable.
func (r *Region) Bytes() []byte { return r.bytes }

// Base returns the address of the first byte, which starts a cache line.
func (r *Region) Base() uint64 { return lane.Address(&r.bytes[0]) }

// Grow makes the region at least n bytes long, and reports false if that would leave the rest of the
// process too little memory or address space. If the region moves, the caller releases the old block.
func (r *Region) Grow(n int) (old *Block, ok bool) {
	if n <= r.granted {
		return nil, true
	}
	if n <= heapLimit {
		old = r.force(n)
		r.granted = len(r.bytes)
		return old, true
	}
	granted := min(n+grantStep, r.limit)
	if n > r.limit || !HasRoom(granted-r.granted) {
		return nil, false
	}
	if n > len(r.bytes) {
		next := r.mapFor(n)
		if next == nil {
			return nil, false
		}
		old = r.moveTo(next)
	}
	r.granted = min(granted, len(r.bytes))
	return old, true
}

// mapFor returns the largest mapping that is reasonable for n bytes, or nil.
func (r *Region) mapFor(n int) *Block {
	sizes := []int{r.limit, 2 * n, n + n/8}
	if rationed() {
		sizes = sizes[1:] // one table must not take the address space that others will need
	}
	for _, size := range sizes {
		b := mapBlock(min(size, r.limit))
		if b != nil && hasAddressSpace() {
			return b
		}
		b.Release()
	}
	return nil
}

// force is Grow for an update that is under way, and so may use what Grow leaves for the rest of the process.
func (r *Region) force(n int) (old *Block) {
	if n <= len(r.bytes) {
		return nil
	}
	if n > heapLimit {
		if next := mapBlock(n + n/8); next != nil {
			return r.moveTo(next)
		}
	}
	return r.moveTo(&Block{bytes: make([]byte, max(1024, 1<<bits.Len(uint(n-1))))})
}

func (r *Region) moveTo(next *Block) (old *Block) {
	old, r.Block = r.Block, next
	copy(next.bytes, old.bytes)
	return old
}

func mapAnonymous(size int) ([]byte, error) {
	return unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
}

// mapBlock returns nil if the kernel refuses.
func mapBlock(size int) *Block {
	bytes, err := mapAnonymous(size)
	if err != nil {
		return nil
	}
	_ = unix.Madvise(bytes, unix.MADV_HUGEPAGE) // only a hint
	b := &Block{bytes: bytes, mapped: true}
	b.cleanup = runtime.AddCleanup(b, unmap, bytes)
	return b
}

func unmap(b []byte) { _ = unix.Munmap(b) } // fails only for what was never mapped

// Release gives the memory back now, without waiting for the collector. b may be nil.
func (b *Block) Release() {
	if b == nil {
		return
	}
	if b.mapped {
		b.cleanup.Stop()
		unmap(b.bytes)
	}
	b.bytes, b.mapped = nil, false
}

// discard gives back the whole pages of a stretch whose contents no longer matter.
func (b *Block) discard(at, size int) {
	page := os.Getpagesize()
	from, to := (at+page-1)&-page, (at+size)&-page
	if b.mapped && from < to {
		_ = unix.Madvise(b.bytes[from:to], unix.MADV_DONTNEED) // only saves memory
	}
}
