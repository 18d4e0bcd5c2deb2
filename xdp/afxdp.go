package xdp

import (
	"os"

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
	staged := frames.frames() == 0 || m.ZeroCopy && !a.Pool.WithinPages()
	if staged {
		frames = newBudget(p.options, s, m.ZeroCopy)
	}
	b.Rings = frames.divide(*n, a.Workers, m.ZeroCopy, staged)
	return p.stage(b, func() *os.File { return nil })
}

// stage gives frames of their own to the queues that need them. inherited returns each one's file, if any.
func (p *Port) stage(b *binding, inherited func() *os.File) error {
	b.staging = map[int]*staging{}
	for queue, r := range b.Rings {
		if r.Staging == 0 {
			continue
		}
		s, err := newStaging(r, inherited(), p.attachment.Workers, &p.lost)
		if err != nil {
			return err
		}
		b.staging[queue] = s
	}
	return nil
}

// pool returns the frames of a queue's socket.
func (p *Port) pool(b *binding, queue int) *packet.Pool {
	if s := b.staging[queue]; s != nil {
		return s.pool
	}
	return p.attachment.Pool
}

func (p *Port) xdpConfig(b *binding, queue int) xsk.Config {
	s, m, r := b.state, b.mode, b.Rings[queue]
	c := xsk.Config{
		Pool: p.pool(b, queue), Ifindex: s.Index, Queue: queue, ZeroCopy: r.ZeroCopy, MultiBuffer: m.MultiBuffer,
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
	for queue := range b.Rings {
		socket, err := xsk.Open(p.xdpConfig(b, queue))
		if err != nil {
			return err
		}
		b.sockets = append(b.sockets, socket)
		// While a port is being recalled, the kernel may still hold spare frames for the other ports.
		if !p.frozen {
			cache := p.pool(b, queue).NewCache()
			socket.Refill(cache)
			cache.Flush()
		}
		if err := b.redirect.Add(queue, socket.FD()); err != nil {
			return err
		}
	}
	return nil
}
