// Package xdp makes a Linux network interface a port of the switch, through AF_XDP or, where that
// cannot serve, AF_PACKET. A port follows its interface by name: when the link goes down, changes,
// or is deleted and made again, the port adapts by itself under running workers.
package xdp

import (
	"errors"
	"fmt"
	"sync"

	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/xdp/internal/device"
	"github.com/bmx-switch/bmx/xdp/internal/mode"
)

// Port is a network interface as a port of a switch.
type Port struct {
	name      string
	options   Options
	device    *device.Device
	zeroCopy  bool    // the options and the driver allow it
	inherited *parcel // nil if this process opened the port
	lost      loss.Counts
	closing   sync.Once

	// Attach sets these.
	attachment packet.Attachment
	endpoints  []endpoint
	watcher    *device.Watcher
	watching   sync.WaitGroup

	// From Attach to Close, whoever changes the port holds following.
	following sync.Mutex
	lock      device.Lock
	missed    loss.Gauge
	lastError string
	sawSCTP   bool // super-packets, which the port has told of
	frozen    bool // a take-over is under way, so the port does not follow its interface
	shared    bool // the interface is another process's to restore

	// Changing these takes mu as well. It is for Info, and is never held in a call to the switch.
	mu             sync.Mutex
	budget         budget       // of the switch's frames
	state          device.State // zero while the interface is gone
	binding        *binding     // nil while there is none
	mode           mode.Mode    // the last one, or the likely one before Attach
	awaitingResume bool         // the kernel's counts of drops are still the predecessor's
}

// Open prepares the interface with that name, in the network namespace of the calling thread. The
// port remembers the namespace, so any goroutine may use it afterwards. Packets flow after Attach.
func Open(name string, o Options) (*Port, error) {
	p := &Port{name: name, options: o}
	var err error
	if p.device, err = device.Open(name); err != nil {
		return nil, p.named(err)
	}
	if err := p.inspect(); err != nil {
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

func (p *Port) warnf(format string, args ...any) {
	if p.options.Warn == nil {
		p.logf(format, args...)
		return
	}
	p.options.Warn(p.name + ": " + fmt.Sprintf(format, args...))
}

// inspect finds what the switch must know to size its pool. It does not disturb the interface.
func (p *Port) inspect() (err error) {
	o := p.options
	if err := o.check(); err != nil {
		return err
	}
	p.state, err = p.device.Usable()
	if err != nil {
		return err
	}
	if err := checkPrivilege(o.IO); err != nil {
		return err
	}
	s := p.state
	nic := p.device.NIC(s)
	if !prefersPacket(s, o) {
		p.zeroCopy = p.wantsZeroCopy(nic)
		p.budget = newBudget(o, s, p.zeroCopy)
	}
	p.mode, _, _ = mode.Choose(p.facts(s), nic.Refuses)
	p.missed.Growth(s.Missed)
	return nil
}

// Info describes the port now.
func (p *Port) Info() packet.PortInfo {
	p.mu.Lock()
	defer p.mu.Unlock()
	info := packet.PortInfo{
		Name: p.name, Mode: p.mode.String(), Queues: 1, Frames: p.budget.frames(), ZeroCopy: p.zeroCopy,
		Optional: p.inherited == nil, Up: p.state.Enabled && p.state.Carrier,
	}
	if p.mode.XDP || p.state.ToHost() {
		info.Queues = max(1, p.state.RxQueues)
	}
	if p.mode.XDP && p.binding != nil {
		info.Queues = p.binding.Queues.Own
	} else if p.mode.XDP && p.inherited != nil && p.inherited.Binding != nil {
		info.Queues = p.inherited.Binding.Queues.Own
	}
	if p.binding != nil && !p.awaitingResume {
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
	if a.NoFrames {
		p.mu.Lock()
		p.budget = budget{}
		p.mu.Unlock()
	}
	watcher, err := p.device.Watch() // before the first look, so that no change falls in between
	if err != nil {
		return nil, p.named(err)
	}
	s, err := p.firstBinding()
	if err != nil {
		watcher.Close()
		return nil, p.named(err)
	}
	p.publish(s)
	p.watcher = watcher
	p.watching.Go(func() { p.watch(s.Index, p.inherited != nil) })

	endpoints := make([]packet.Endpoint, a.Workers)
	for w := range endpoints {
		p.endpoints[w].unflushed = p.inherited != nil
		endpoints[w] = &p.endpoints[w]
	}
	return endpoints, nil
}

func (p *Port) firstBinding() (device.State, error) {
	if p.inherited != nil {
		return p.state, p.unpack()
	}
	s, err := p.awaitFreeInterface()
	if err == nil {
		err = p.start(s)
	}
	if err == nil && !s.Enabled {
		p.logf("the link is down; the port starts once it is brought up (`ip link set %s up`)", p.name)
	}
	return s, err
}

// Close gives back every frame, and leaves the interface as it was found.
func (p *Port) Close() error {
	p.closing.Do(func() {
		if p.watcher != nil {
			p.watcher.Close()
			p.watching.Wait()
		}
		b := p.takeBinding()
		if b != nil && p.shared {
			b.release()
		} else if b != nil {
			p.unbind(b)
		}
		if p.inherited != nil {
			handover.Parcel{FDs: p.inherited.fds}.Close()
		}
		p.lock.Close()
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

func (p *Port) setBinding(b *binding) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.binding, p.mode = b, b.mode
}
