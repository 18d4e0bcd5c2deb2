//go:build !amd64

package packet

import (
	"math"

	"github.com/bmx-switch/bmx/internal/lane"
)

func (*Columns) setQuickly([]Packet) (done int, shortest uint32) { return 0, math.MaxUint32 }

// Gather lists the packets of some lanes, and returns their bytes.
func (c *Columns) Gather(list *Array, lanes lane.Mask) (bytes uint64) {
	return c.gatherPortable(list, lanes)
}

// Gather lists the packets of some lanes, and returns their bytes.
func Gather(list, byLane *Array, lanes lane.Mask) (bytes uint64) {
	return gatherPortable(list, byLane, lanes)
}
