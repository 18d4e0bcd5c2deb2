package packetin

import (
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// port is a port that the peer has announced. Every port carries packets, announced or not and up
// or down, as in bmv2; this one also shows in the list of ports. It is its own endpoint.
type port struct {
	socket  *Socket
	number  uint32
	down    atomic.Bool
	changed func(up bool)
}

func (p *port) Info() packet.PortInfo {
	return packet.PortInfo{Name: "N/A", Mode: "packet-in", Up: !p.down.Load()}
}

func (p *port) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	p.changed = a.LinkChanged
	return slices.Repeat([]packet.Endpoint{p}, a.Workers), nil
}

func (p *port) setUp(up bool) {
	if wasUp := !p.down.Swap(!up); wasUp != up {
		p.changed(up)
	}
}

func (p *port) Transmit(c *packet.Cache, pkts []packet.Packet, _ func(packet.Packet, drop.Reason)) {
	for _, pkt := range pkts {
		p.socket.Send(p.number, pkt.Bytes())
	}
	c.FreeAll(pkts)
}

func (*port) Receive(*packet.Cache, []packet.Packet) int { return 0 }
func (*port) Room(*packet.Cache) int                     { return 16 * lane.Width }
func (*port) Service(*packet.Cache) bool                 { return false }
func (*port) PollFDs(fds []unix.PollFd) []unix.PollFd    { return fds }
func (*port) Close() error                               { return nil }
