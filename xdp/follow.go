package xdp

import (
	"errors"
	"time"

	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/xdp/internal/device"
)

// recheck is how often a port looks for the changes that netlink does not announce.
const recheck = time.Second

// publish gives each worker its sockets.
func (p *Port) publish(s device.State) {
	p.mu.Lock()
	p.state = s
	p.mu.Unlock()
	a, b := p.attachment, p.binding
	senders := 0
	if b != nil {
		senders = b.adaptToShaping(s)
	}
	for first := range a.Workers {
		worker := (a.First + first) % a.Workers
		next := &workerSockets{maxFrame: uint32(s.MaxFrame())}
		for q := first; b != nil && q < len(b.sockets); q += a.Workers {
			if q < b.Queues.Busy {
				next.receive = append(next.receive, b.socketFor(worker, q))
			} else {
				next.idle = append(next.idle, b.socketFor(worker, q))
			}
		}
		if b != nil && s.Enabled && s.Carrier {
			next.transmit = b.socketFor(worker, first%senders)
		}
		p.endpoints[worker].sockets.Store(next)
	}
}

func (b *binding) socketFor(worker, queue int) socket {
	if s := b.staging[queue]; s != nil {
		return stagedSocket{b.sockets[queue], &s.workers[worker]}
	}
	return b.sockets[queue]
}

// watch follows the interface with that index, until the watcher is closed. If overdue is true, the
// interface may have changed already.
func (p *Port) watch(ifindex int, overdue bool) {
	for {
		changed, err := p.watcher.Wait(ifindex, recheck)
		if err != nil {
			return
		}
		overdue = overdue || changed
		p.following.Lock()
		if !p.frozen && (overdue || p.stale() || p.losesSCTP()) {
			overdue = false
			p.follow()
		}
		ifindex = p.state.Index
		p.following.Unlock()
	}
}

// stale reports whether the interface needs a look although netlink has said nothing.
func (p *Port) stale() bool {
	// Hardware has its count of missed packets to read, and a BPF link goes without a message.
	if p.lastError != "" || p.state.Hardware() || !p.mode.XDP && p.state.Program != 0 {
		return true
	}
	rx, tx := p.device.Queues()
	return p.state.Index != 0 && (rx != p.state.RxQueues || tx != p.state.TxQueues)
}

// follow brings the port in line with its interface.
func (p *Port) follow() {
	was := p.state
	now, err := p.device.Usable()
	if errors.Is(err, device.ErrGone) {
		now, err = device.State{}, nil
		p.lock.Close()
	}
	if err == nil {
		p.lost.Add(loss.Missed, p.missed.Growth(now.Missed))
		err = p.adapt(now)
	}
	if err == nil {
		p.lastError = ""
	} else if err.Error() != p.lastError {
		p.lastError = err.Error()
		p.warnf("%v; trying again every second", err)
	}
	p.report(was, p.state)
}

func (p *Port) adapt(now device.State) (err error) {
	old := p.binding
	if old != nil && (p.givesWayToSCTP(now) || !old.fits(now, p.options)) {
		p.takeBinding()
		p.publish(p.state)
		p.wakeWorkers() // a worker asleep in poll holds the sockets open
		p.attachment.Synchronize()
		p.unbind(old)
		if old.mode.XDP {
			now.Program = 0 // that was its own, and the driver may have added queues for it
			now.RxQueues, now.TxQueues = p.device.Queues()
		}
	}
	if p.binding == nil && now.Index != 0 {
		if err = p.start(now); err == nil {
			p.logf("now %s with %d receive queue(s) and MTU %d", p.mode, len(p.binding.sockets), now.MTU)
		}
		now.Carrier = now.Carrier && err == nil
	}
	now.Missed = p.state.Missed
	if now != p.state || p.binding != old {
		p.publish(now)
		p.wakeWorkers()
	}
	p.Info() // clears the error that a link leaves on an AF_PACKET socket by going down
	return err
}

func (p *Port) wakeWorkers() {
	for w := range p.attachment.Workers {
		p.attachment.Wake(w)
	}
}

func (p *Port) report(was, now device.State) {
	up := now.Enabled && now.Carrier
	changed := up != (was.Enabled && was.Carrier)
	switch {
	case now.Index == 0 && was.Index != 0:
		p.logf("the interface is gone; the port starts again when one of that name appears")
	case changed && up:
		p.logf("the link is up")
	case changed:
		p.logf("the link is down")
	}
	if changed && p.attachment.LinkChanged != nil {
		p.attachment.LinkChanged(up)
	}
}
