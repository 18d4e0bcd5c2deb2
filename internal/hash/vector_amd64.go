package hash

import (
	"golang.org/x/sys/cpu"

	"github.com/bmx-switch/bmx/internal/lane"
)

var (
	hasVectorSum = cpu.X86.HasAVX2
	hasCarryless = cpu.X86.HasAVX && cpu.X86.HasPCLMULQDQ
)

// sumVectors adds data's little-endian 32-bit words. Its length is a multiple of 64, and not 0.
//
//go:noescape
func sumVectors(data []byte) uint64

// multiplyWords is carrylessCRC's loop, over at least one word. shift points at the first word's
// constant, and each later word's is eight places lower. Only the bits of keep count in the last word.
//
//go:noescape
func multiplyWords(words []*lane.Column, lanes lane.List, out *lane.Column, shift *uint64, barrett *[2]uint64, keep, offset uint64)
