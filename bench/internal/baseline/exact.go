package baseline

import (
	"math/bits"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/lane"
)

// onHugePages returns n zeroed, pointer-free values that start at a huge page. It owns all the
// memory that it advises the kernel about.
func onHugePages[T any](n int) []T {
	const hugePage = 2 << 20
	size := (n*int(unsafe.Sizeof(*new(T))) + hugePage - 1) &^ (hugePage - 1)
	memory := make([]byte, size+hugePage)
	memory = memory[-lane.Address(&memory[0])%hugePage:][:size]
	_ = unix.Madvise(memory, unix.MADV_DONTNEED) // pages that the heap used before would stay small
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // only a hint
	return unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), n)
}

// exact is an open-addressed table, at most a third full so that nearly every key is in its first
// slot. The zero key marks a free slot, whose zero value is what a miss gives.
type exact[K comparable, V any] struct {
	slots []slot[K, V]
	shift uint
	warm  uint8
}

type slot[K comparable, V any] struct {
	key   K
	value V
}

// wideKey is a key of more than a word.
type wideKey struct{ low, high uint64 }

const (
	golden = 0x9e3779b97f4a7c15
	inUse  = 1 << 63 // keeps a key from being zero
)

func (k wideKey) mix() uint64 { return k.low ^ bits.RotateLeft64(k.high*golden, 32) }

func newExact[K comparable, V any](entries int) exact[K, V] {
	width := bits.Len(uint(3 * entries))
	// A run of taken slots may go past the last home, and never wraps.
	return exact[K, V]{slots: onHugePages[slot[K, V]](1<<width + entries + 1), shift: uint(64 - width)}
}

func (t *exact[K, V]) home(key uint64) uint64 { return key * golden >> (t.shift & 63) }

func (t *exact[K, V]) find(at uint64, key K) *slot[K, V] {
	var free K
	for t.slots[at].key != key && t.slots[at].key != free {
		at++
	}
	return &t.slots[at]
}

// fetch reads the slots in a loop so short that all their cache misses are under way at once.
func (t *exact[K, V]) fetch(homes []uint64) {
	slots, warm := t.slots, t.warm
	for _, at := range homes {
		warm += *(*uint8)(unsafe.Pointer(&slots[at]))
	}
	t.warm = warm
}
