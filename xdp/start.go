package xdp

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/xdp/internal/device"
	"github.com/bmx-switch/bmx/xdp/internal/driver"
	"github.com/bmx-switch/bmx/xdp/internal/mode"
)

// exitTime is how long a switch that was just killed may take to let go of an interface.
const exitTime = 2 * time.Second

var errTaken = errors.New("another bmx port takes its packets: stop that switch, or name the interface only once")

// claim keeps other bmx ports off the interface with that index. AF_PACKET would let both have it, and
// every packet would be forwarded twice.
func (p *Port) claim(ifindex int) error {
	if p.lock.Index == ifindex {
		return nil
	}
	p.lock.Close()
	return p.device.Within(func() error {
		for start := time.Now(); time.Since(start) < exitTime; time.Sleep(2 * time.Millisecond) {
			lock, taken := device.TryLock(ifindex)
			if !taken {
				p.lock = lock
				return nil
			}
		}
		if pid, held := device.LockHolder(ifindex); held {
			return fmt.Errorf("%w (that port is in process %d)", errTaken, pid)
		}
		return nil
	})
}

// awaitFreeInterface returns the interface's state once a switch that was just killed has gone from it.
func (p *Port) awaitFreeInterface() (device.State, error) {
	if err := p.claim(p.state.Index); err != nil {
		return device.State{}, err
	}
	for start := time.Now(); ; time.Sleep(2 * time.Millisecond) {
		s, err := p.device.Usable()
		if err != nil || s.Program == 0 {
			return s, err
		}
		ours, err := bpf.IsRedirect(s.Program)
		waited := time.Since(start)
		switch {
		case ours && waited > exitTime:
			return s, errTaken
		case err == nil && !ours:
			return s, nil
		case err != nil && !errors.Is(err, os.ErrNotExist) && waited > 50*time.Millisecond:
			return s, nil // it may not look, but the watcher will see the program go
		}
	}
}

func (p *Port) facts(s device.State) mode.Facts {
	o := p.options
	return mode.Facts{
		OnlyXDP: o.IO == AFXDP, OnlyPacket: prefersPacket(s, o), ZeroCopy: !o.Copy,
		Generic: o.Generic || s.Kind == "tuntap", // only that mode can learn how to cut a guest's super-packets
		Jumbo:   s.Jumbo(), Veth: s.Kind == "veth", Shaper: s.Shaper, Occupied: s.Program != 0,
	}
}

// wantsZeroCopy reports whether the options and the driver allow zero-copy at some MTU.
func (p *Port) wantsZeroCopy(nic driver.NIC) bool {
	return p.options.IO != AFPacket && !p.options.Copy && !p.options.Generic && nic.NoZeroCopy() == nil
}

// start binds the port in the best mode that works.
func (p *Port) start(s device.State) error {
	if err := p.claim(s.Index); err != nil {
		return err
	}
	var b *binding
	var refused mode.Refusals
	nic := p.device.NIC(s)
	m, passedOver, err := mode.Choose(p.facts(s), refused.Record(func(m mode.Mode) error {
		// A driver may accept zero-copy and then lose frames, but it refuses a program itself.
		foreseen := nic.Refuses(m)
		if m.ZeroCopy && foreseen != nil {
			return foreseen
		}
		err := p.device.Within(func() (err error) { b, err = p.bind(m, s, nic); return err })
		if err != nil && foreseen != nil && s.Hardware() {
			return fmt.Errorf("%w (%w)", foreseen, err)
		}
		return err
	}))
	if err != nil {
		return withRemedy(err)
	}
	if passedOver != nil {
		p.logf("using AF_PACKET in place of AF_XDP: %v", withRemedy(passedOver))
	} else if why := refused.Explain(m); why != "" {
		p.logf("%s", why)
	}
	p.describe(b)
	p.setBinding(b)
	return nil
}

// describe logs what a user may not expect of a new binding.
func (p *Port) describe(b *binding) {
	if b.mode.XDP && b.state.Shaper != "" {
		p.warnf("AF_XDP bypasses its %s qdisc; use AF_PACKET to have the port shaped", b.state.Shaper)
	}
	if b.losesTags {
		p.warnf("VLAN tags that the peer or the driver strips are lost in this mode: use AF_PACKET, or on a veth `ethtool -K PEER txvlan off`")
	}
	if b.mode.XDP && !b.mode.Native && !b.state.Hardware() && !b.SegmentSizes {
		p.warnf("UDP super-packets are not cut in this mode, since that takes BTF and CAP_PERFMON: use AF_PACKET")
	}
	if address := p.device.Address(); address != "" && (b.mode.XDP || p.excludesHost(b.state)) {
		p.warnf("it has the IP address %s, and this machine gets no packets on it while it is a port", address)
	} else if address != "" {
		p.warnf("it has the IP address %s, so this machine's own network stack answers the port's packets too", address)
	}
	if b.SteeredFrom != 0 {
		p.logf("steering flows to %d of its %d receive queues", b.Queues.Busy, b.Queues.All)
	}
	if b.mode.ZeroCopy && b.staging[0] != nil {
		p.logf("the switch's frames were laid out without this port, so bmx copies its packets; name it at the start to avoid that")
	} else if sharing := len(b.Rings) - len(b.staging); b.mode.ZeroCopy && sharing < b.Queues.Busy {
		p.logf("its flows go to %d receive queues, and bmx copies the packets of all but %d to save memory; `ethtool -L` gives it fewer", b.Queues.Busy, sharing)
	}
}
