package service

import (
	"context"

	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/arbiter"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/packet"
)

// cpuPort is the port whose other end is the primary controllers. A packet that none of them can
// take is dropped by the worker that sends it, so that it counts as dropped and never as sent.
type cpuPort struct {
	*engine.MemoryPort
	service        *Service
	attachment     packet.Attachment
	absent, behind drop.Reason
}

func (s *Service) addCPUPort() (err error) {
	p := &cpuPort{MemoryPort: engine.NewMemoryPort("cpu"), service: s}
	if p.absent, err = drop.Named("no_controller"); err != nil {
		return err
	}
	if p.behind, err = drop.Named("controller_behind"); err != nil {
		return err
	}
	s.cpu = p
	return s.device.Engine().AddPort(s.config.CPUPort, p)
}

func (p *cpuPort) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	endpoints, err := p.MemoryPort.Attach(a)
	for i, e := range endpoints {
		endpoints[i] = &cpuEndpoint{e, p}
	}
	p.attachment = a
	return endpoints, err
}

// forwardPacketsIn waits while every primary is behind, and workers drop further packets meanwhile.
func (p *cpuPort) forwardPacketsIn(ctx context.Context) {
	s := p.service
	for {
		frame, err := p.Receive(ctx)
		if err != nil {
			return
		}
		m := s.packetIn(frame)
		if m == nil { // the program has changed since a worker sent it
			s.device.CountLostEvents(1)
			continue
		}
		for !s.arbiter.Offer(m) {
			for worker := range p.attachment.Workers {
				p.attachment.Wake(worker) // to drop what it has queued for this port
			}
			select {
			case <-s.arbiter.Room():
			case <-ctx.Done():
				return
			}
		}
	}
}

func (s *Service) packetIn(frame []byte) *p4v1.StreamMessageResponse {
	p := s.running.Load()
	if p == nil || len(frame) < p.Schema.PacketIn.Size {
		return nil
	}
	return &p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_Packet{Packet: p.Schema.PacketIn.Encode(frame)}}
}

type cpuEndpoint struct {
	packet.Endpoint
	port *cpuPort
}

// Room does not let packets queue for a controller that is not reading, as for a link that is down.
func (e *cpuEndpoint) Room(c *packet.Cache) int {
	const batch = 64
	if e.port.service.arbiter.Audience() != arbiter.Listening {
		return batch
	}
	return e.Endpoint.Room(c)
}

func (e *cpuEndpoint) Transmit(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	s := e.port.service
	running, audience := s.running.Load(), s.arbiter.Audience()
	for i, p := range pkts {
		switch {
		case running == nil || audience == arbiter.Absent:
			lost(p, e.port.absent)
		case audience == arbiter.Behind:
			lost(p, e.port.behind)
		case int(p.Len) < running.Schema.PacketIn.Size:
			lost(p, drop.TooShort)
		default:
			e.Endpoint.Transmit(c, pkts[i:i+1], lost)
			continue
		}
		c.Free(p.Frame)
		s.device.CountLostEvents(1)
	}
}
