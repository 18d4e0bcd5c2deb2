package driver

import (
	"errors"
	"math"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/packet"
)

// NewPort returns a port for engine.Config.Ports or Switch.AddPort, which then owns the driver. The kind
// is shown as the port's mode.
func NewPort(kind, name string, d Driver) engine.Port {
	return &port{driver: d, kind: kind, name: name}
}

type port struct {
	driver            Driver
	kind, name        string
	started, down     atomic.Bool
	noBuffer, tooLong atomic.Uint64
}

func (p *port) Info() packet.PortInfo {
	return packet.PortInfo{
		Name: p.name, Mode: p.kind, Queues: 1, Up: !p.down.Load(),
		Lost: map[string]uint64{"no_buffer": p.noBuffer.Load(), "too_long": p.tooLong.Load()},
	}
}

func (p *port) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	if p.started.Swap(true) {
		return nil, errors.New("a port serves one switch once: make a new one")
	}
	err := p.driver.Start(Events{
		Arrived: func() { a.Wake(a.First) },
		LinkChanged: func(up bool) {
			if wasDown := p.down.Swap(!up); wasDown == up {
				a.LinkChanged(up)
			}
		},
	})
	if err != nil {
		return nil, err
	}
	endpoints := make([]packet.Endpoint, a.Workers)
	for worker := range endpoints {
		endpoints[worker] = &endpoint{p, worker == a.First}
	}
	return endpoints, nil
}

func (p *port) Close() error { return p.driver.Close() }

// endpoint is one worker's access to a driver.
type endpoint struct {
	*port
	receives bool
}

func (e *endpoint) Receive(c *packet.Cache, dst []packet.Packet) (n int) {
	if !e.receives {
		return 0
	}
	// Frames that are lost count as tries, so that a flood of them cannot keep the worker here.
	for range dst {
		frame, ok := e.driver.Receive()
		if !ok {
			break
		}
		switch p, copied := c.From(frame); {
		case copied:
			dst[n] = p
			n++
		case len(frame) > packet.MaxLen:
			e.tooLong.Add(1)
		default:
			e.noBuffer.Add(1)
		}
	}
	return n
}

// Room has no limit, because a driver says that it is full by refusing a frame.
func (e *endpoint) Room(*packet.Cache) int { return math.MaxInt32 }

func (e *endpoint) Transmit(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	for _, p := range pkts {
		if err := e.driver.Send(p.Bytes()); err != nil {
			lost(p, reasonOf(err))
		}
	}
	c.FreeAll(pkts)
}

func reasonOf(err error) drop.Reason {
	switch {
	case errors.Is(err, ErrFull):
		return drop.QueueFull
	case errors.Is(err, ErrTooLong):
		return drop.TooLong
	case errors.Is(err, ErrLinkDown):
		return drop.LinkDown
	}
	return drop.TxError
}

func (e *endpoint) Service(*packet.Cache) bool { return false }

func (e *endpoint) PollFDs(fds []unix.PollFd) []unix.PollFd {
	if d, ok := e.driver.(Pollable); ok && e.receives {
		return append(fds, unix.PollFd{Fd: int32(d.Descriptor()), Events: unix.POLLIN})
	}
	return fds
}
