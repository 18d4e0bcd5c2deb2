// Package rodata keeps the constant arrays that machine code reads: the tables of hashes, and the
// search structures of specialised lookups.
package rodata

import (
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/lane"
)

const (
	line     = 64
	chunk    = 256 << 10
	hugePage = 2 << 20
)

// Pool is arrays that live for as long as it is reachable.
type Pool struct {
	Bytes int // in all the arrays

	chunks [][]byte
	free   []byte
}

// Add copies an array into a pool, at the start of a cache line, and returns its address. A word may
// be read at any of its elements.
func Add[T uint8 | uint16 | uint32 | uint64](p *Pool, array []T) (address uint64) {
	bytes := unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(array))), len(array)*int(unsafe.Sizeof(T(0))))
	size := (len(bytes) + 8 + line - 1) &^ (line - 1)
	if size > len(p.free) {
		p.grow(size)
	}
	copy(p.free, bytes)
	p.Bytes += size
	address, p.free = lane.Address(&p.free[0]), p.free[size:]
	return address
}

// grow prefers low addresses, which fit in the instructions that use them. It puts a large array,
// and those after it, on huge pages, since keys would otherwise miss in the TLB.
func (p *Pool) grow(size int) {
	isLarge := size >= chunk/2
	if isLarge {
		size = (size + 2*hugePage - 1) &^ (hugePage - 1)
	}
	size = max(size, chunk)
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|lowAddresses)
	if err != nil {
		memory = make([]byte, size)
		p.chunks = append(p.chunks, memory)
	} else {
		runtime.AddCleanup(p, func(memory []byte) { _ = unix.Munmap(memory) }, memory)
	}
	p.free = memory
	if isLarge && err == nil {
		p.free = memory[-lane.Address(&memory[0])%hugePage:]
		_ = unix.Madvise(p.free, unix.MADV_HUGEPAGE) // only a hint
	}
}
