package packet

import (
	"math"

	"golang.org/x/sys/cpu"

	"github.com/bmx-switch/bmx/internal/lane"
)

var hasAssembly = cpu.X86.HasAVX2 && cpu.X86.HasBMI1

// setQuickly does the first part of Set.
func (c *Columns) setQuickly(pkts []Packet) (done int, shortest uint32) {
	done = len(pkts) &^ 3
	if done == 0 || !hasAssembly {
		return 0, math.MaxUint32
	}
	return done, setAVX2(c, &pkts[0], done)
}

// Gather lists the packets of some lanes, and returns their bytes.
func (c *Columns) Gather(list *Array, lanes lane.Mask) (bytes uint64) {
	if lanes != 0 && hasAssembly {
		return gatherColumnsBMI(list, c, lanes)
	}
	return c.gatherPortable(list, lanes)
}

// Gather lists the packets of some lanes, and returns their bytes.
func Gather(list, byLane *Array, lanes lane.Mask) (bytes uint64) {
	if lanes != 0 && hasAssembly {
		return gatherBMI(list, byLane, lanes)
	}
	return gatherPortable(list, byLane, lanes)
}

//go:noescape
func setAVX2(c *Columns, first *Packet, n int) (shortest uint32)

//go:noescape
func gatherColumnsBMI(list *Array, c *Columns, lanes lane.Mask) (bytes uint64)

//go:noescape
func gatherBMI(list, byLane *Array, lanes lane.Mask) (bytes uint64)
