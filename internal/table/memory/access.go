package memory

import (
	"sync/atomic"
	"unsafe"

	"github.com/bmx-switch/bmx/internal/lane"
)

// Every address here is a Region's base plus the offset of something that was allocated in it. A
// pointer or slice into an Arena is good until its next Alloc.

// Half returns the 32 bits at an offset.
func (a *Arena) Half(at Ref) *uint32 { return (*uint32)(lane.Pointer(a.base + uint64(at))) }

// Word returns the word at an offset.
func (a *Arena) Word(at Ref) *uint64 { return lane.Word(a.base + uint64(at)) }

// Halves returns n 32-bit cells.
func (a *Arena) Halves(at Ref, n int) []uint32 { return unsafe.Slice(a.Half(at), n) }

// Words returns n words.
func (a *Arena) Words(at Ref, n int) []uint64 { return unsafe.Slice(a.Word(at), n) }

// Bytes returns n bytes.
func (a *Arena) Bytes(at Ref, n int) []byte { return lane.Bytes(a.base+uint64(at), n) }

// Publish stores a cell that readers may be loading.
func (a *Arena) Publish(at Ref, v uint32) { atomic.StoreUint32(a.Half(at), v) }

// Words returns the region's first n words.
func (r *Region) Words(n int) []uint64 { return unsafe.Slice(lane.Word(r.Base()), n) }

// Cell loads the cell at an address, as Publish stored it.
func Cell(addr uint64) uint64 { return uint64(atomic.LoadUint32((*uint32)(lane.Pointer(addr)))) }
