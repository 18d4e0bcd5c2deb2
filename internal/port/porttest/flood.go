package porttest

import (
	"encoding/binary"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/packet"
)

// Flood is a port, for a switch with one worker, that receives its frames over and over and frees
// what it is given. It shows how much a controller slows forwarding.
type Flood struct {
	frames [][]byte
	next   int
	sent   atomic.Uint64
}

// AddFlowTo adds an IPv4 packet for that address, before the port is attached.
func (f *Flood) AddFlowTo(address uint32) {
	frame := make([]byte, 64)
	copy(frame[12:], []byte{8, 0, 0x45, 0, 0, 50, 0, 0, 0, 0, 64, 17})
	binary.BigEndian.PutUint32(frame[30:], address)
	binary.BigEndian.PutUint16(frame[24:], lab.Checksum(frame[14:34]))
	f.frames = append(f.frames, frame)
}

// RateDuring returns the packets a second that were forwarded while do ran.
func (f *Flood) RateDuring(do func()) float64 {
	start, before := time.Now(), f.sent.Load()
	do()
	return float64(f.sent.Load()-before) / time.Since(start).Seconds()
}

// Info describes the port.
func (f *Flood) Info() packet.PortInfo { return packet.PortInfo{Name: "flood", Queues: 1, Up: true} }

// Close has nothing to give back.
func (f *Flood) Close() error { return nil }

// Attach returns the one worker's endpoint.
func (f *Flood) Attach(packet.Attachment) ([]packet.Endpoint, error) {
	return []packet.Endpoint{floodEndpoint{f}}, nil
}

type floodEndpoint struct{ *Flood }

func (f floodEndpoint) Room(*packet.Cache) int                  { return 1 << 20 }
func (f floodEndpoint) Service(*packet.Cache) bool              { return false }
func (f floodEndpoint) PollFDs(fds []unix.PollFd) []unix.PollFd { return fds }

func (f floodEndpoint) Receive(c *packet.Cache, dst []packet.Packet) (n int) {
	for ; n < len(dst); n++ {
		var ok bool
		dst[n], ok = c.From(f.frames[f.next%len(f.frames)])
		if !ok {
			break
		}
		f.next++
	}
	return n
}

func (f floodEndpoint) Transmit(c *packet.Cache, pkts []packet.Packet, _ func(packet.Packet, drop.Reason)) {
	f.sent.Add(uint64(len(pkts)))
	c.FreeAll(pkts)
}
