package hash

import "golang.org/x/sys/cpu"

var hasVectorSum = cpu.X86.HasAVX2

// sumVectors adds data's little-endian 32-bit words. Its length is a multiple of 64, and not 0.
//
//go:noescape
func sumVectors(data []byte) uint64
