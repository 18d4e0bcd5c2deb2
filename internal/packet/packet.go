// Package packet holds the frames of a switch, and the interface through which ports move them.
// A frame has one owner, who must send it, queue it or free it.
package packet

import "github.com/bmx-switch/bmx/internal/lane"

// Packet is a run of bytes within a frame. At least Slack bytes of the frame follow it.
type Packet struct {
	Addr  uint64 // address of the first byte
	Len   uint32
	Frame Frame
}

// Frame numbers a buffer of a Pool.
type Frame = uint32

// Bytes returns the packet's bytes, in place.
func (p Packet) Bytes() []byte { return lane.Bytes(p.Addr, int(p.Len)) }
