// Package xdp makes a Linux network interface a port of the switch, through AF_XDP or, where that
// cannot serve, AF_PACKET. A port follows its interface by name: when the link goes down, changes,
// or is deleted and made again, the port adapts by itself under running workers.
package xdp

import (
	"errors"
	"fmt"
	"sync"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/xdp/internal/device"
	"github.com/bmx-switch/bmx/xdp/internal/mode"
	"github.com/bmx-switch/bmx/xdp/internal/xsk"
)

// Port is a network interface as a port of a switch.
type Port struct {
	name     string
	options  Options
	device   *device.Device
	zeroCopy bool // the options and the driver allow it
	budget   budget
	lost     loss.Counts
	closing  sync.Once

	// Attach sets these.
	attachment packet.Attachment
	endpoints  []endpoint
	watcher    *device.Watcher
	watching   sync.WaitGroup
	missed     loss.Gauge
	lastError  string

	// Only one goroutine changes these at a time: Attach, then the watcher, then Close. The mutex is
	// for Info, and is never held in a call to the switch.
	mu      sync.Mutex
	state   device.State // zero while the interface is gone
	binding *binding     // nil while there is none
	mode    mode.Mode    // the last one, or the likely one before Attach
}

// Open prepares the interface with that name, in the network namespace of the calling thread. The
// port remembers the namespace, so any goroutine may use it afterwards. Packets flow after Attach.
func Open(name string, o Options) (*Port, error) {
	p := &Port{name: name, options: o}
	var err error
	if p.device, err = device.Open(name); err != nil {
		return nil, p.named(err)
	}
	if err := p.survey(); err != nil {
		p.device.Close()
		return nil, p.named(err)
	}
	return p, nil
}

func (p *Port) named(err error) error { return fmt.Errorf("interface %q: %w", p.name, err) }

func (p *Port) logf(format string, args ...any) {
	if p.options.Log != nil {
		p.options.Log(p.name + ": " + fmt.Sprintf(format, args...))
	}
}

// survey finds what the switch must know to size its pool.
func (p *Port) survey() (err error) {
	o := p.options
	if err := o.check(); err != nil {
		return err
	}
	if p.state, err = p.device.Usable(); err != nil {
		return err
	}
	if err := checkPrivilege(o.IO); err != nil {
		return err
	}
	s := p.state
	if !prefersPacket(s, o) {
		if s.Hardware() && !o.Copy && !o.Generic {
			p.zeroCopy = p.device.Within(func() error { return xsk.Probe(s.Index, 0, true, s.Jumbo()) }) == nil
		}
		p.budget = newBudget(o, s, p.zeroCopy)
	}
	p.mode, _, _ = mode.Choose(p.facts(s, p.zeroCopy), func(mode.Mode) error { return nil })
	p.missed.Growth(s.Missed)
	return nil
}

func (p *Port) facts(s device.State, zeroCopy bool) mode.Facts {
	o := p.options
	return mode.Facts{
		OnlyXDP: o.IO == AFXDP, OnlyPacket: prefersPacket(s, o), Generic: o.Generic, ZeroCopy: zeroCopy,
		Jumbo: s.Jumbo(), Veth: s.Kind == "veth", Shaper: s.Shaper, Occupied: s.Program != 0,
	}
}

// Info describes the port now.
func (p *Port) Info() packet.PortInfo {
	p.mu.Lock()
	defer p.mu.Unlock()
	info := packet.PortInfo{
		Name: p.name, Mode: p.mode.String(), Queues: 1, Frames: p.budget.frames(), ZeroCopy: p.zeroCopy,
		Optional: p.options.IO == Auto, Up: p.state.Enabled && p.state.Carrier,
	}
	if p.mode.XDP || p.state.ToHost() {
		info.Queues = max(1, p.state.RxQueues)
	}
	if p.binding != nil {
		p.binding.countDrops(&p.lost)
	}
	info.Lost = p.lost.Map()
	return info
}

// Attach starts the port. The switch calls it once.
func (p *Port) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	if p.watcher != nil {
		return nil, p.named(errors.New("it is attached to a switch already"))
	}
	p.attachment, p.endpoints = a, make([]endpoint, a.Workers)
	watcher, err := p.device.Watch() // before the first look, so that no change falls in between
	if err != nil {
		return nil, p.named(err)
	}
	s, err := p.awaitPredecessor()
	if err == nil {
		err = p.start(s)
	}
	if err != nil {
		watcher.Close()
		return nil, p.named(err)
	}
	p.publish(s)
	if !s.Enabled {
		p.logf("the link is down; the port starts once it is brought up (`ip link set %s up`)", p.name)
	}
	p.watcher = watcher
	p.watching.Go(p.watch)

	endpoints := make([]packet.Endpoint, a.Workers)
	for w := range endpoints {
		endpoints[w] = &p.endpoints[w]
	}
	return endpoints, nil
}

// Close gives back every frame, and leaves the interface as it was found.
func (p *Port) Close() error {
	p.closing.Do(func() {
		if p.watcher != nil {
			p.watcher.Close()
			p.watching.Wait()
		}
		if b := p.takeBinding(); b != nil {
			p.unbind(b)
		}
		p.device.Close()
	})
	return nil
}

func (p *Port) takeBinding() *binding {
	p.mu.Lock()
	defer p.mu.Unlock()
	b := p.binding
	p.binding = nil
	return b
}
