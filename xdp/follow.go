package xdp

import (
	"errors"
	"os"
	"time"

	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/xdp/internal/device"
	"github.com/bmx-switch/bmx/xdp/internal/mode"
)

// recheck is how often a port looks for the changes that netlink does not announce.
const recheck = time.Second

// awaitPredecessor returns the interface's state once the program of a switch that was just killed
// has gone from it.
func (p *Port) awaitPredecessor() (device.State, error) {
	for start := time.Now(); ; time.Sleep(2 * time.Millisecond) {
		s, err := p.device.Usable()
		if err != nil || s.Program == 0 {
			return s, err
		}
		ours, err := bpf.IsRedirect(s.Program)
		switch waited := time.Since(start); {
		case ours && waited > 2*time.Second:
			return s, errors.New("another bmx port takes all its packets: stop that switch, or name the interface only once")
		case err == nil && !ours:
			return s, nil
		case err != nil && !errors.Is(err, os.ErrNotExist) && waited > 50*time.Millisecond:
			return s, nil // it may not look, but the watcher will see the program go
		}
	}
}

// start binds the port in the best mode that works.
func (p *Port) start(s device.State) error {
	var b *binding
	facts := p.facts(s, p.zeroCopy && p.attachment.Pool.WithinPages())
	facts.NoFrames = p.attachment.NoFrames
	m, passedOver, err := mode.Choose(facts, func(m mode.Mode) error {
		return p.device.Within(func() (err error) { b, err = p.bind(m, s); return err })
	})
	switch {
	case err != nil:
		return withRemedy(err)
	case passedOver != nil:
		p.logf("using AF_PACKET in place of AF_XDP: %v", withRemedy(passedOver))
	case m.XDP && s.Shaper != "":
		p.logf("AF_XDP bypasses its %s qdisc; use AF_PACKET to have the port shaped", s.Shaper)
	case p.zeroCopy && !facts.ZeroCopy:
		p.logf("copying, since the switch started without a zero-copy port; name this one at the start")
	}
	if b.losesTags {
		p.logf("VLAN tags that the peer or the driver strips are lost in this mode: use AF_PACKET, or on a veth `ethtool -K PEER txvlan off`")
	}
	p.mu.Lock()
	p.binding, p.mode = b, m
	p.mu.Unlock()
	return nil
}

// publish gives each worker its share of the sockets.
func (p *Port) publish(s device.State) {
	p.mu.Lock()
	p.state = s
	p.mu.Unlock()
	a, b := p.attachment, p.binding
	senders := 0
	if b != nil {
		senders = b.adaptToShaping(s)
	}
	for turn := range a.Workers {
		next := &share{maxFrame: uint32(s.MaxFrame())}
		if b != nil {
			for q := turn; q < len(b.sockets); q += a.Workers {
				next.receive = append(next.receive, b.sockets[q])
			}
			if s.Enabled && s.Carrier {
				next.transmit = b.sockets[turn%senders]
			}
		}
		p.endpoints[(a.First+turn)%a.Workers].share.Store(next)
	}
}

func (p *Port) watch() {
	for {
		changed, err := p.watcher.Wait(p.state.Index, recheck)
		if err != nil {
			return
		}
		if changed || p.stale() {
			p.follow()
		}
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
	}
	if err == nil {
		p.lost.Add(loss.Missed, p.missed.Growth(now.Missed))
		err = p.adapt(now)
	}
	if err == nil {
		p.lastError = ""
	} else if err.Error() != p.lastError {
		p.lastError = err.Error()
		p.logf("%v; trying again every second", err)
	}
	p.report(was, p.state)
}

func (p *Port) adapt(now device.State) (err error) {
	old := p.binding
	if old != nil && !old.suits(now, p.options) {
		p.takeBinding()
		p.publish(p.state)
		p.wakeWorkers() // a worker asleep in poll holds the sockets open
		p.attachment.Synchronize()
		p.unbind(old)
		if old.mode.XDP {
			now.Program = 0 // that was its own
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
