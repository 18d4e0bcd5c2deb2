package packet

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
)

// Array has a packet for each lane.
type Array = [lane.Width]Packet

// Columns is an Array turned on its side, for loops that need only one field.
type Columns struct {
	Data, Len lane.Column // the address of each packet's first byte, and its length
	Frames    [lane.Width]Frame
}

// Packet returns the packet in a lane.
func (c *Columns) Packet(i uint8) Packet {
	i &= lane.Last
	return Packet{Addr: c.Data[i], Len: uint32(c.Len[i]), Frame: c.Frames[i]}
}

// Set puts up to 64 packets in the first lanes, and returns the length of the shortest.
func (c *Columns) Set(pkts []Packet) (shortest uint32) {
	pkts = pkts[:min(len(pkts), lane.Width)]
	done, shortest := c.setQuickly(pkts)
	for i := done; i < len(pkts); i++ {
		p := pkts[i]
		c.Data[i], c.Len[i], c.Frames[i] = p.Addr, uint64(p.Len), p.Frame
		shortest = min(shortest, p.Len)
	}
	return shortest
}

func (c *Columns) gatherPortable(list *Array, lanes lane.Mask) (bytes uint64) {
	for n := 0; lanes != 0; lanes, n = lanes&(lanes-1), n+1 {
		list[n] = c.Packet(uint8(bits.TrailingZeros64(lanes)))
		bytes += uint64(list[n].Len)
	}
	return bytes
}

func gatherPortable(list, byLane *Array, lanes lane.Mask) (bytes uint64) {
	for n := 0; lanes != 0; lanes, n = lanes&(lanes-1), n+1 {
		list[n] = byLane[bits.TrailingZeros64(lanes)&lane.Last]
		bytes += uint64(list[n].Len)
	}
	return bytes
}

// TotalBytes adds up the lengths of a batch's packets.
func TotalBytes(pkts []Packet) uint64 {
	var bytes uint32 // a batch has far fewer than it holds
	for ; len(pkts) > 8; pkts = pkts[8:] {
		p := (*[8]Packet)(pkts)
		bytes += p[0].Len + p[1].Len + p[2].Len + p[3].Len + p[4].Len + p[5].Len + p[6].Len + p[7].Len
	}
	for i := range pkts {
		bytes += pkts[i].Len
	}
	return uint64(bytes)
}
