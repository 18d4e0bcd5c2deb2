package lane

// Prefetch asks for the cache line at an address, to write to it. Any address will do.
func Prefetch(address uint64)

// PrefetchEach is Prefetch for each lane's element of an array.
//
//go:noescape
func PrefetchEach(lanes List, index *Column, base, size uint64)
