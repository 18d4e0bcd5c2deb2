//go:build !race

package search

import (
	"golang.org/x/sys/cpu"

	"github.com/bmx-switch/bmx/internal/lane"
)

func native() passes {
	if !cpu.X86.HasBMI1 || !cpu.X86.HasBMI2 || !cpu.X86.HasAVX2 {
		return portable
	}
	return passes{
		finishBMI, indexBMI, hashKeysBMI, pickBMI, confirmBMI,
		walkBMI, enterBMI, descendBMI, passGuardsBMI, scanBMI, probeBMI, followChainsBMI,
	}
}

func finishBMI(q *Query, lanes lane.List, miss uint64, refs, records *lane.Column) (or, and uint64)
func indexBMI(q *Query, lanes lane.List, miss, cells, mask uint64, key, records *lane.Column) (or, and uint64)
func hashKeysBMI(q *Query, lanes lane.List, first, last *lane.Column, seed, buckets, shift uint64)
func pickBMI(q *Query, lanes lane.List)
func confirmBMI(q *Query, lanes lane.List, records *lane.Column) (or, and, unsure uint64)
func walkBMI(q *Query, lanes lane.List, t *trieRoot, miss uint64, records *lane.Column) (or, and uint64)
func enterBMI(q *Query, lanes lane.List, word *lane.Column, cells, shift, mask uint64)
func descendBMI(q *Query, lanes lane.List, word *lane.Column)
func passGuardsBMI(q *Query, lanes lane.List, masks []uint64)
func scanBMI(q *Query, lanes lane.List, tests []test)
func probeBMI(q *Query, lanes lane.List, first, last *lane.Column, firstMask, lastMask, heads, shift, best uint64)
func followChainsBMI(q *Query, ranges *Ranges)
