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

// heapLimit is the size past which a region leaves the heap. A mapping can have huge pages, and does
// not raise the amount of garbage that the collector tolerates.
const heapLimit = 1 << 20

// Region is zeroed memory that grows up to a limit. While it is small it grows by copying. Then it
// reserves address space for its limit, and never moves again.
type Region struct {
	bytes   []byte
	limit   int
	mapped  bool
	cleanup runtime.Cleanup
}

// NewRegion returns an empty region.
func NewRegion(limit int) *Region { return &Region{limit: limit} }

// Bytes returns the memory, which is good until the next Grow and while the Region is reachable.
func (r *Region) Bytes() []byte { return r.bytes }

// Base returns the address of the first byte, which starts a cache line.
func (r *Region) Base() uint64 { return lane.Address(&r.bytes[0]) }

// Grow makes the region at least n bytes long. If that moves it, Grow returns the old memory.
func (r *Region) Grow(n int) (old []byte) {
	if n <= len(r.bytes) {
		return nil
	}
	old = r.bytes
	if n <= heapLimit || !r.reserve() {
		r.bytes = make([]byte, max(1024, 1<<bits.Len(uint(n-1))))
	}
	copy(r.bytes, old)
	return old
}

// reserve fails where address space is rationed, and the heap then serves at every size.
func (r *Region) reserve() bool {
	b, err := unix.Mmap(-1, 0, r.limit, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	if err != nil {
		return false
	}
	_ = unix.Madvise(b, unix.MADV_HUGEPAGE) // only a hint
	r.bytes, r.mapped = b, true
	r.cleanup = runtime.AddCleanup(r, unmap, b)
	return true
}

func unmap(b []byte) { _ = unix.Munmap(b) } // fails only for what was never mapped

// Release gives the memory back now, without waiting for the collector.
func (r *Region) Release() {
	if r.mapped {
		r.cleanup.Stop()
		unmap(r.bytes)
	}
	r.bytes, r.mapped = nil, false
}

// discard gives back the whole pages of a stretch whose contents no longer matter.
func (r *Region) discard(at, size int) {
	page := os.Getpagesize()
	from, to := (at+page-1)&-page, (at+size)&-page
	if r.mapped && from < to {
		_ = unix.Madvise(r.bytes[from:to], unix.MADV_DONTNEED) // only saves memory
	}
}
