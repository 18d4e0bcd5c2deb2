package xdp

import (
	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/xdp/internal/driver"
	"github.com/bmx-switch/bmx/xdp/internal/xsk"
)

// prepareXDP attaches the program, and decides each queue's rings and where their frames come from.
func (p *Port) prepareXDP(b *binding, nic driver.NIC) (err error) {
	s, m, a := b.state, b.mode, p.attachment
	stripped := p.keepFramesWhole(b)
	b.redirect, err = bpf.Attach(s.Index, bpf.Config{
		Queues: max(s.RxQueues, nic.MaxQueues), Generic: !m.Native, MultiBuffer: m.MultiBuffer, RestoreTags: stripped,
		SegmentSizes: !s.Hardware(),
	})
	if err != nil {
		return err
	}
	b.SegmentSizes = b.redirect.TellsSegmentSizes()
	b.losesTags = stripped && !b.redirect.RestoresTags()

	n := &b.Queues
	n.All, b.TxQueues = p.device.Queues()
	n.Own = min(s.RxQueues, n.All)
	n.Busy = p.steer(b, p.options.wantedQueues(n.Own, a.Workers))
	n.Senders = min(n.Own, n.Busy, s.TxQueues, a.Workers)
	if m.ZeroCopy {
		b.MinFrame = nic.MinFrame()
	}

	frames := p.budget
	if frames.frames() == 0 || m.ZeroCopy && !a.Pool.WithinPages() {
		frames = newBudget(p.options, s, m.ZeroCopy)
		b.staging, err = newStaging(stagingPool(frames, a.Workers, m.ZeroCopy), a.Workers, &p.lost)
	}
	b.Rings = frames.divide(*n, a.Workers, m.ZeroCopy)
	return err
}

// pool returns the frames of a binding's AF_XDP sockets.
func (p *Port) pool(b *binding) *packet.Pool {
	if b.staging != nil {
		return b.staging.pool
	}
	return p.attachment.Pool
}

func (p *Port) xdpConfig(b *binding, queue int) xsk.Config {
	s, m, r := b.state, b.mode, b.Rings[queue]
	c := xsk.Config{
		Pool: p.pool(b), Ifindex: s.Index, Queue: queue, ZeroCopy: r.ZeroCopy, MultiBuffer: m.MultiBuffer,
		RxFrames: r.Rx, TxFrames: r.Tx, TxEntries: r.TxEntries, MinFrame: b.MinFrame,
		BusyPoll: p.options.BusyPoll, SharedTx: b.Queues.Senders < p.attachment.Workers, Lost: &p.lost,
		Finish: !p.options.Verbatim && (!s.Hardware() || !m.Native), // a wire carries nothing unfinished
	}
	if !m.Native {
		c.CutAbove, c.SegmentSizes = s.MTU, b.SegmentSizes
	}
	return c
}

func (p *Port) openXDPSockets(b *binding) error {
	cache := p.pool(b).NewCache()
	defer cache.Flush()
	for queue := range b.Rings {
		socket, err := xsk.Open(p.xdpConfig(b, queue))
		if err != nil {
			return err
		}
		b.sockets = append(b.sockets, socket)
		// While a port is being recalled, the kernel may still hold spare frames for the other ports.
		if !p.frozen {
			socket.Refill(cache)
		}
		if err := b.redirect.Add(queue, socket.FD()); err != nil {
			return err
		}
	}
	return nil
}
