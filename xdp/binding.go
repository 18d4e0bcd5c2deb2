package xdp

import (
	"sync"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/xdp/internal/device"
	"github.com/bmx-switch/bmx/xdp/internal/mode"
	"github.com/bmx-switch/bmx/xdp/internal/xsk"
)

// strippers are the features by which a driver takes VLAN tags out of frames, and merger is the one
// by which it joins frames.
var strippers = []string{"rx-vlan-hw-parse", "rx-vlan-stag-hw-parse"}

const merger = "rx-lro"

// binding is all that a port holds on its interface in one mode. When the interface changes too
// much, the port closes it and makes another.
type binding struct {
	mode        mode.Mode
	made        device.State // the interface at that time
	sockets     []socket     // by receive queue
	senders     int          // how many of them, from the first, transmit
	promiscuous int          // a descriptor
	redirect    *bpf.Redirect
	missed      loss.Gauge
	turnedOff   []string // features to turn on again
	losesTags   bool
}

// bind starts one mode. The thread is in the interface's namespace.
func (p *Port) bind(m mode.Mode, s device.State) (b *binding, err error) {
	b = &binding{mode: m, made: s, promiscuous: -1}
	if m.XDP {
		err = p.bindXDP(b)
	} else {
		err = p.bindPacket(b)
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

func (p *Port) bindXDP(b *binding) (err error) {
	s, m, a := b.made, b.mode, p.attachment
	stripped := p.keepFramesWhole(b)
	b.redirect, err = bpf.Attach(s.Index, bpf.Config{Queues: s.RxQueues, Generic: !m.Native, MultiBuffer: m.MultiBuffer, RestoreTags: stripped})
	if err != nil {
		return err
	}
	b.losesTags = stripped && !b.redirect.RestoresTags()
	b.senders = min(s.RxQueues, s.TxQueues, a.Workers)

	c := xsk.Config{
		Pool: a.Pool, Ifindex: s.Index, ZeroCopy: m.ZeroCopy, MultiBuffer: m.MultiBuffer, BusyPoll: p.options.BusyPoll,
		SharedTx: b.senders < a.Workers, Lost: &p.lost,
		Finish: !p.options.Verbatim && (!s.Hardware() || !m.Native), // a wire carries nothing unfinished
	}
	c.RxFrames, c.TxFrames = p.budget.perSocket(s.RxQueues, b.senders)
	// A batch that another worker has yet to flush must not make the ring look full. Its frames are
	// among those that the switch allows each worker.
	c.TxFrames += lane.Width * ((a.Workers - 1) / b.senders)
	if !m.Native {
		c.CutAbove = s.MTU
	}
	cache := a.Pool.NewCache()
	defer cache.Flush()
	for c.Queue = range s.RxQueues {
		socket, err := xsk.Open(c)
		if err != nil {
			return err
		}
		b.sockets = append(b.sockets, socket)
		socket.Refill(cache)
		if err := b.redirect.Add(c.Queue, socket.FD()); err != nil {
			return err
		}
	}
	return nil
}

// keepFramesWhole turns off what would change frames before XDP sees them, and reports whether VLAN
// tags may be stripped all the same.
func (p *Port) keepFramesWhole(b *binding) (stripped bool) {
	// A veth's peer strips them, whatever is set at this end.
	veth := b.made.Kind == "veth"
	if veth && b.mode.Native {
		return true
	}
	on, _ := p.device.Active(append([]string{merger}, strippers...)...) // no answer means no offloads
	if len(on) == 0 {
		return veth
	}
	if p.device.Set(false, on...) == nil {
		b.turnedOff = on
	}
	left, _ := p.device.Active(strippers...)
	return veth || len(left) > 0
}

// countDrops brings the port's counts up to date with the kernel's.
func (b *binding) countDrops(lost *loss.Counts) {
	for _, s := range b.sockets {
		s.CountDrops()
	}
	if b.redirect != nil {
		if n, err := b.redirect.Missed(); err == nil {
			lost.Add(loss.NoSocket, b.missed.Growth(n))
		}
	}
}

// unbind leaves the interface as it was found. No worker uses the sockets any more.
func (p *Port) unbind(b *binding) {
	b.countDrops(&p.lost)
	if b.redirect != nil {
		_ = b.redirect.Close() // first, so that the kernel writes into no frame that is given back
	}
	// Each close waits for the kernel's readers to move on, so they wait together.
	var closing sync.WaitGroup
	for _, s := range b.sockets {
		closing.Go(func() {
			if p.device.Within(func() error { s.Close(); return nil }) != nil {
				s.Close() // the namespace matters only to its wait for a zero-copy driver
			}
		})
	}
	if b.promiscuous >= 0 {
		_ = unix.Close(b.promiscuous)
	}
	closing.Wait()
	if len(b.turnedOff) == 0 {
		return
	}
	if now, err := p.device.State(); err == nil && now.Index == b.made.Index {
		if err := p.device.Set(true, b.turnedOff...); err != nil {
			p.logf("turning %v back on: %v", b.turnedOff, err)
		}
	}
}

// suits reports whether the binding is still the right one for the interface.
func (b *binding) suits(now device.State, o Options) bool {
	was, m, io := b.made, b.mode, o.IO
	switch {
	case now.Index != was.Index:
		return false
	case now.MTU != was.MTU && (!m.Native || m.ZeroCopy || !m.MultiBuffer):
		return false
	case prefersPacket(now, o):
		return !m.XDP && now.RxQueues == was.RxQueues
	case io == Auto && (now.Shaper == "") != (was.Shaper == ""):
		return false
	case m.XDP:
		return now.RxQueues == was.RxQueues && now.TxQueues == was.TxQueues && now.Program != 0
	}
	return io != Auto || was.Program == 0 || now.Program != 0
}
