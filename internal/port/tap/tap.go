// Package tap is a port whose far end is a tap interface that the switch makes and holds. What the
// switch sends on the port, Linux receives on the interface. The interface has checksum and
// segmentation offloads and a queue for each worker, and may be renamed or moved to another network
// namespace while the switch runs.
package tap

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/namespace"
)

// Options says how to make a tap. The zero value leaves every choice to Linux.
type Options struct {
	MAC net.HardwareAddr `json:"mac"`
	MTU int              `json:"mtu"`
	// Log gets one line for each change that the port meets, such as a deleted interface. It may be nil.
	Log func(line string) `json:"-"`
}

// Port is a tap interface as a port of a switch.
type Port struct {
	name string
	home netns.NsHandle // where the interface is made, and made again if it is deleted
	lost loss.Counts
	// inherited says that the interface came from another process, and must not change before Keep.
	inherited bool

	// Attach sets these.
	attachment   packet.Attachment
	endpoints    []endpoint
	stopWatching context.CancelFunc
	watching     sync.WaitGroup

	// The mutex is never held in a call to the switch.
	mu      sync.Mutex
	options Options
	queues  queues // nil while there is no interface
	overrun loss.Gauge
	up      bool
	closed  bool
}

// Open makes the interface in the calling thread's network namespace, and brings it up. If a tap of
// that name exists and no program holds it, the port takes that one. Packets flow after Attach.
func Open(name string, o Options) (*Port, error) {
	p := &Port{name: name, options: o}
	p.home, _ = netns.Get() // without /proc, the port stays in the namespace of whichever thread calls it
	if err := p.create(); err != nil {
		_ = p.Close()
		return nil, p.named(err)
	}
	return p, nil
}

func (p *Port) named(err error) error { return fmt.Errorf("tap %q: %w", p.name, err) }

func (p *Port) logf(format string, args ...any) {
	if p.options.Log != nil {
		p.options.Log(p.name + ": " + fmt.Sprintf(format, args...))
	}
}

// create makes the interface, with one queue.
func (p *Port) create() error {
	return namespace.Within(p.home, func() error {
		first, err := openFirstQueue(p.name)
		if err != nil {
			return err
		}
		made := queues{first}
		if err := made.withLink(p.bringUp); err != nil {
			made.close()
			return err
		}
		p.queues, p.up = made, true
		return nil
	})
}

func (p *Port) bringUp(link netlink.Link) error {
	if err := p.setAddressAndMTU(link); err != nil {
		return err
	}
	p.overrun.Growth(overruns(link))
	if link.Attrs().Flags&net.FlagUp != 0 {
		return nil // the owner of a persistent tap may use it without the right to change it
	}
	return netlink.LinkSetUp(link)
}

func (p *Port) setAddressAndMTU(link netlink.Link) error {
	if mac := p.options.MAC; mac != nil && !bytes.Equal(mac, link.Attrs().HardwareAddr) {
		if err := netlink.LinkSetHardwareAddr(link, mac); err != nil {
			return fmt.Errorf("setting the address %s: %w", mac, err)
		}
	}
	if mtu := p.options.MTU; mtu != 0 {
		if err := netlink.LinkSetMTU(link, mtu); err != nil {
			return fmt.Errorf("setting an MTU of %d: %w", mtu, err)
		}
	}
	return nil
}

// Attach starts the port. The switch calls it once.
func (p *Port) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.endpoints != nil {
		return nil, p.named(errors.New("it is attached to a switch already"))
	}
	if !p.inherited {
		if err := p.queues.grow(a.Workers); err != nil {
			return nil, p.named(err)
		}
	}
	p.attachment, p.endpoints = a, make([]endpoint, a.Workers)
	endpoints := make([]packet.Endpoint, a.Workers)
	for w := range endpoints {
		p.endpoints[w].prepare(&p.lost)
		endpoints[w] = &p.endpoints[w]
	}
	p.publish()
	if !p.inherited {
		p.startWatching()
	}
	return endpoints, nil
}

// publish gives each worker its queue. A tap that was found or inherited may have fewer, or more.
func (p *Port) publish() {
	a := p.attachment
	for turn := range a.Workers {
		var s *share
		if len(p.queues) > 0 {
			s = &share{out: p.queues[turn%len(p.queues)]}
			for i := turn; i < len(p.queues); i += a.Workers {
				s.in = append(s.in, p.queues[i])
			}
		}
		p.endpoints[(a.First+turn)%a.Workers].share.Store(s)
	}
}

// Info describes the port now.
func (p *Port) Info() packet.PortInfo {
	p.mu.Lock()
	defer p.mu.Unlock()
	up, _ := p.look()
	return packet.PortInfo{Name: p.name, Mode: "tap", Queues: max(1, len(p.queues)), Up: up, Lost: p.lost.Map()}
}

// Configure gives the interface a MAC address and an MTU, wherever it is now. A nil address or an
// MTU of 0 stays as it is.
func (p *Port) Configure(mac net.HardwareAddr, mtu int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if mac != nil {
		p.options.MAC = mac
	}
	p.options.MTU = cmp.Or(mtu, p.options.MTU)
	if err := p.queues.withLink(p.setAddressAndMTU); err != nil {
		return p.named(err)
	}
	return nil
}

// SetCarrier tells Linux that the interface's cable is plugged in, or pulled.
func (p *Port) SetCarrier(on bool) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.queues) == 0 {
		return p.named(errGone)
	}
	carrier := 0
	if on {
		carrier = 1
	}
	if err := unix.IoctlSetPointerInt(p.queues[0], unix.TUNSETCARRIER, carrier); err != nil {
		return p.named(fmt.Errorf("setting the carrier: %w", err))
	}
	return nil
}

// Index returns the interface's index in the namespace where it is now.
func (p *Port) Index() (index int, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	err = p.queues.withLink(func(link netlink.Link) error {
		index = link.Attrs().Index
		return nil
	})
	if err != nil {
		return 0, p.named(err)
	}
	return index, nil
}

// WithLink calls f in the namespace where the interface is now.
func (p *Port) WithLink(f func(netlink.Link) error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.queues.withLink(f); err != nil {
		return p.named(err)
	}
	return nil
}

// Close removes the interface, unless it was a persistent one that the port found.
func (p *Port) Close() error {
	p.freeze()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil
	}
	p.queues.close()
	p.queues, p.closed = nil, true
	if p.home.IsOpen() {
		return p.home.Close()
	}
	return nil
}
