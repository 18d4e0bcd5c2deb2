package xdp

import (
	"sync"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/xdp/internal/device"
	"github.com/bmx-switch/bmx/xdp/internal/driver"
	"github.com/bmx-switch/bmx/xdp/internal/mode"
)

// binding is all that a port holds on its interface in one mode. When the interface changes too
// much, the port closes it and makes another.
type binding struct {
	layout
	mode        mode.Mode
	state       device.State // the interface as it was found
	sockets     []socket     // by receive queue
	promiscuous int          // a descriptor

	// Only AF_XDP has these.
	redirect  *bpf.Redirect
	noSocket  loss.Gauge
	staging   map[int]*staging // by queue, for those that do not use the switch's frames
	losesTags bool
}

// layout is what a binding has decided and changed. A successor reads it.
type layout struct {
	Queues   queueCounts `json:"queues"`
	TxQueues int         `json:"tx_queues"` // that the interface has with the XDP program
	Rings    []rings     `json:"rings"`     // by socket
	MinFrame int         `json:"min_frame"`
	// MTUMatters says that another MTU may call for other sockets, or allow a faster mode.
	MTUMatters bool     `json:"mtu_matters"`
	TurnedOff  []string `json:"turned_off"` // features to turn on again
	// SegmentSizes says that the XDP program puts the size of its segments before each packet.
	SegmentSizes bool `json:"segment_sizes"`
	// SteeredFrom is how many queues the NIC spread its flows over, or 0 if the port has not changed that.
	SteeredFrom int `json:"steered_from"`
}

// bind starts one mode. The thread is in the interface's namespace.
func (p *Port) bind(m mode.Mode, s device.State, nic driver.NIC) (b *binding, err error) {
	b = &binding{mode: m, state: s, promiscuous: -1}
	b.MTUMatters = !m.Native || !m.MultiBuffer || p.wantsZeroCopy(nic)
	if m.XDP {
		err = p.prepareXDP(b, nic)
	} else {
		p.preparePacket(b)
	}
	if err == nil {
		err = p.openSockets(b)
	}
	if err == nil {
		b.promiscuous, err = device.Promiscuous(s.Index)
	}
	if err != nil {
		p.unbind(b)
		return nil, err
	}
	return b, nil
}

func (p *Port) openSockets(b *binding) error {
	if b.mode.XDP {
		return p.openXDPSockets(b)
	}
	return p.openPacketSockets(b)
}

// countDrops brings the port's counts up to date with the kernel's.
func (b *binding) countDrops(lost *loss.Counts) {
	for _, s := range b.sockets {
		s.CountDrops()
	}
	if b.redirect != nil {
		if n, err := b.redirect.Missed(); err == nil {
			lost.Add(loss.NoSocket, b.noSocket.Growth(n))
		}
	}
}

// unbind leaves the interface as it was found. No worker uses the sockets any more.
func (p *Port) unbind(b *binding) {
	b.countDrops(&p.lost)
	if b.redirect != nil {
		_ = b.redirect.Close() // first, so that the driver restarts once and not for each queue
		b.redirect = nil
	}
	p.closeSockets(b)
	b.release()
	p.restoreSettings(b)
}

func (p *Port) closeSockets(b *binding) {
	// Each close waits for the kernel's readers to move on, so they wait together.
	var closing sync.WaitGroup
	for _, s := range b.sockets {
		closing.Go(func() {
			if p.device.Within(func() error { s.Close(); return nil }) != nil {
				s.Close() // the namespace matters only to its wait for a zero-copy driver
			}
		})
	}
	closing.Wait()
	b.sockets = nil
}

// release only closes descriptors. The kernel undoes what no other process holds.
func (b *binding) release() {
	if b.redirect != nil {
		_ = b.redirect.Close()
	}
	for _, s := range b.sockets {
		s.Release()
	}
	for _, s := range b.staging {
		_ = s.pool.Close()
	}
	if b.promiscuous >= 0 {
		_ = unix.Close(b.promiscuous)
	}
}

// fits reports whether the binding is still the right one for the interface.
func (b *binding) fits(now device.State, o Options) bool {
	was := b.state
	switch {
	case now.Index != was.Index:
		return false
	case now.MTU != was.MTU && b.MTUMatters:
		return false
	case prefersPacket(now, o):
		return !b.mode.XDP && now.RxQueues == was.RxQueues
	case o.IO == Auto && (now.Shaper == "") != (was.Shaper == ""):
		return false
	case b.mode.XDP:
		return now.RxQueues == b.Queues.All && now.TxQueues == b.TxQueues && now.Program != 0
	}
	return o.IO != Auto || was.Program == 0 || now.Program != 0
}
