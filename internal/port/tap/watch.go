package tap

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/bmx-switch/bmx/internal/port/loss"
)

// recheck is how often a port looks at its interface. A netlink socket would hear of changes sooner,
// but only in one namespace, and would keep that alive.
const recheck = 250 * time.Millisecond

func (p *Port) startWatching() {
	ctx, stop := context.WithCancel(context.Background())
	p.stopWatching = stop
	p.watching.Go(func() { p.watch(ctx) })
}

// freeze stops the watcher, and leaves the port with the interface that it has.
func (p *Port) freeze() {
	if p.stopWatching != nil {
		p.stopWatching()
		p.watching.Wait()
	}
}

func (p *Port) watch(ctx context.Context) {
	ticker := time.NewTicker(recheck)
	defer ticker.Stop()
	var lastError string
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if err := p.follow(); err == nil {
			lastError = ""
		} else if err.Error() != lastError {
			lastError = err.Error()
			p.logf("%v; trying again", err)
		}
	}
}

// follow reports a change of the link, and replaces an interface that was deleted. Linux deletes it
// with the container that it was moved into.
func (p *Port) follow() error {
	p.mu.Lock()
	was := p.up
	up, gone := p.look()
	p.up = up
	p.mu.Unlock()
	p.report(was, up)
	if !gone {
		return nil
	}
	p.retire()
	if err := p.recreate(); err != nil {
		return err
	}
	p.logf("the interface was deleted, and has been made again")
	p.wakeWorkers()
	p.report(false, true)
	return nil
}

// look reads the interface's state, and counts what it has dropped. The caller holds the mutex.
func (p *Port) look() (up, gone bool) {
	up = true // for a process that may not enter the namespace to which its tap was moved
	err := p.queues.withLink(func(link netlink.Link) error {
		up = link.Attrs().Flags&net.FlagUp != 0
		p.lost.Add(loss.RingFull, p.overrun.Growth(overruns(link)))
		return nil
	})
	gone = errors.Is(err, errGone)
	return up && !gone, gone
}

// overruns returns how many packets Linux sent on the interface and could not queue for the switch.
func overruns(link netlink.Link) uint64 {
	if s := link.Attrs().Statistics; s != nil {
		return s.TxDropped
	}
	return 0
}

// retire takes the queues from the workers, and closes them.
func (p *Port) retire() {
	p.mu.Lock()
	old := p.queues
	p.queues = nil
	p.publish()
	p.mu.Unlock()
	if old != nil {
		p.wakeWorkers()
		p.attachment.Synchronize()
		old.close()
	}
}

func (p *Port) recreate() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.create(); err != nil {
		return err
	}
	defer p.publish() // fewer queues than workers serve too
	return p.queues.grow(p.attachment.Workers)
}

func (p *Port) wakeWorkers() {
	for w := range p.attachment.Workers {
		p.attachment.Wake(w)
	}
}

func (p *Port) report(was, up bool) {
	switch {
	case was == up:
		return
	case up:
		p.logf("the link is up")
	default:
		p.logf("the link is down")
	}
	if p.attachment.LinkChanged != nil {
		p.attachment.LinkChanged(up)
	}
}
