//go:build !amd64 || race

package search

// native leaves the assembly out under the race detector too, which cannot see what it reads.
func native() passes { return portable }
