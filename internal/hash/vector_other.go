//go:build !amd64

package hash

import "github.com/bmx-switch/bmx/internal/lane"

const hasVectorSum, hasCarryless = false, false

func sumVectors(data []byte) uint64 { return sumScalars(0, data) }

func multiplyWords([]*lane.Column, lane.List, *lane.Column, *uint64, *[2]uint64, uint64, uint64) {
	panic("hash: accelerate makes no carrylessCRC on this architecture")
}
