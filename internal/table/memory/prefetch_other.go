//go:build !amd64

package memory

import "github.com/bmx-switch/bmx/internal/lane"

// Prefetch loads the cache line at each lane's address. No load depends on another, so the misses
// overlap, and an atomic load is one that the compiler keeps.
func Prefetch(addresses *lane.Column, lanes lane.List) {
	for _, i := range lanes {
		Cell(addresses[i&lane.Last])
	}
}
