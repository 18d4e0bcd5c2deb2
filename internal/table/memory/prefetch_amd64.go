package memory

import "github.com/bmx-switch/bmx/internal/lane"

// Prefetch starts loading the cache line at each lane's address.
//
//go:noescape
func Prefetch(addresses *lane.Column, lanes lane.List)
