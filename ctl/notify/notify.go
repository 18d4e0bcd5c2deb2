// Package notify publishes bmv2's notifications on a nanomsg PUB socket: digests, idle entries,
// port status and the steps of a swap. Controllers acknowledge digests over Thrift.
package notify

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/nanomsg"
	"github.com/bmx-switch/bmx/engine"
)

const backlog = 4096

// Publisher is the switch's end of the socket.
type Publisher struct {
	device  *device.Device
	socket  *nanomsg.Publisher
	events  *device.Subscription
	lost    atomic.Uint64
	running sync.WaitGroup
}

// Listen publishes at an address such as ipc:///tmp/notifications.ipc or tcp://127.0.0.1:10001.
func Listen(sw *ctl.Switch, address string) (*Publisher, error) {
	socket, err := nanomsg.NewPublisher(address)
	if err != nil {
		return nil, err
	}
	p := &Publisher{device: (*device.Device)(sw), socket: socket}
	p.events = p.device.Subscribe(device.AllEvents, backlog)
	p.running.Go(p.run)
	return p, nil
}

func (p *Publisher) run() {
	encoder := encoder{deviceID: p.device.Config().DeviceID}
	for event := range p.events.C {
		// bmv2 has no message for a new port, but reports its link if that is up.
		if port, ok := event.(device.PortStatus); ok && port.Kind == engine.PortAdded && p.isUp(port.Port) {
			event = device.PortStatus{Port: port.Port, Kind: engine.PortUp}
		}
		message := encoder.encode(event)
		if message == nil {
			continue
		}
		queued, lost := p.socket.Publish(message)
		p.lost.Add(uint64(lost))
		p.device.CountLostEvents(uint64(lost))
		if digest, ok := event.(device.Digest); ok && queued == 0 {
			p.release(digest)
		}
	}
}

func (p *Publisher) isUp(port uint32) bool {
	return slices.ContainsFunc(p.device.Engine().Ports(), func(s engine.PortStatus) bool { return s.Number == port && s.Up })
}

// release acknowledges a batch that nobody got, since its samples would otherwise be filtered for
// ever, and a controller that starts after the switch would never learn them.
func (p *Publisher) release(d device.Digest) {
	running, err := p.device.Running()
	if err == nil && slices.Contains(running.Program.LearnLists, d.List) {
		running.Digests[d.List.Index].Learner().AckBatch(d.ID)
	}
}

// Lost counts the notifications that a subscriber missed because it, or the publisher, fell behind.
func (p *Publisher) Lost() uint64 { return p.lost.Load() + p.events.Lost() }

// Close disconnects the subscribers.
func (p *Publisher) Close() error {
	p.events.Close()
	p.running.Wait()
	return p.socket.Close()
}
