//go:build !amd64

package lane

// Prefetch is a hint, which only x86-64 is given.
func Prefetch(uint64) {}

// PrefetchEach is a hint too.
func PrefetchEach(List, *Column, uint64, uint64) {}
