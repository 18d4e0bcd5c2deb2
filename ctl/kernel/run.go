package kernel

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/kernel/internal/mirror"
	"github.com/bmx-switch/bmx/ctl/kernel/internal/rtnl"
)

const (
	// lookEvery is how often the host ports are asked for their carrier, which Linux may take a second to announce.
	lookEvery    = 200 * time.Millisecond
	freshenEvery = time.Second
	// mostFreshened keeps a second's requests short, and from filling Linux's table of neighbours at once.
	mostFreshened = 256
	// mostExtraDumps bounds the dumps that follow a disturbed one, since churn may disturb them all.
	mostExtraDumps = 3
)

func (f *Follower) run(ctx context.Context, events <-chan device.Event) {
	ticker := time.NewTicker(lookEvery)
	defer ticker.Stop()
	for {
		err := f.step()
		if errors.Is(err, device.ErrTakenOver) || ctx.Err() != nil {
			return
		}
		ready := f.backlog.ready
		if err != nil {
			f.warnOnce(fmt.Sprintf("cannot follow the kernel: %v; trying again", err))
			ready = nil
		}
		f.mu.Lock()
		f.failure = err
		f.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-ready:
		case <-ticker.C:
			f.stale.Links = true
		case _, open := <-events:
			if !open {
				return
			}
			f.findTwins()
			f.stale.Links = true
		}
	}
}

// edit changes the mirror, and with it the tables of whichever program runs now.
func (f *Follower) edit(change func(*mirror.Mirror)) error {
	return f.device.Edit(func(device.Edit) error {
		f.mu.Lock()
		defer f.mu.Unlock()
		p, err := f.device.Running()
		if resets := f.device.Resets(); err == nil && (p != f.program || resets != f.resets) {
			f.program, f.resets, f.unfit = p, resets, f.mirror.Bind(p)
			if f.unfit != nil && f.config.Warn != nil {
				f.config.Warn("routes are not followed: " + f.unfit.Error())
			}
		}
		change(f.mirror)
		f.mirror.Settle()
		if f.stale.All && f.readSince.IsZero() {
			f.readSince = time.Now()
		}
		return nil
	})
}

// step applies one batch of announcements, and reads again whatever is stale.
func (f *Follower) step() error {
	// Announcements wait for a read that has failed, so that they apply to a state that is whole.
	if batch, ok := f.backlog.first(); ok && !f.stale.All {
		f.stale.All = batch.Overrun
		f.disturbed = f.disturbed || batch.Heard.Before(f.readEnded.Add(lookEvery)) && deletesIPv6Route(batch)
		if err := f.edit(func(m *mirror.Mirror) { m.Apply(batch.Data, &f.stale) }); err != nil {
			return err
		}
		if err := f.readSmallThings(); err != nil {
			return err
		}
		f.backlog.applied()
	}
	if err := f.readSmallThings(); err != nil {
		return err
	}
	switch _, waiting := f.backlog.first(); {
	case f.stale.All:
		return f.readAll()
	case f.disturbed && !waiting && f.extraDumps < mostExtraDumps:
		f.disturbed, f.extraDumps = false, f.extraDumps+1
		return f.dumpRoutes((*mirror.Mirror).AddMissing)
	}
	return f.freshen()
}

// deletesIPv6Route looks for what disturbs a dump. Linux resumes a dump of IPv6 by counting from the
// start, so a route that goes meanwhile makes it leave out another.
func deletesIPv6Route(batch rtnl.Announcements) bool {
	for m := range rtnl.Messages(batch.Data) {
		if m.Type == unix.RTM_DELROUTE && len(m.Body) > 0 && m.Body[0] == unix.AF_INET6 {
			return true
		}
	}
	return false
}

func (f *Follower) readSmallThings() error {
	if f.stale.Rules {
		rules, err := f.dump(unix.RTM_GETRULE)
		if err != nil {
			return err
		}
		if err := f.edit(func(m *mirror.Mirror) { m.SetRules(rules) }); err != nil {
			return err
		}
		f.stale.Rules = false
	}
	if !f.stale.Links {
		return nil
	}
	twins := f.lookAtTwins()
	f.stale.Links, f.lookedAt = false, time.Now()
	return f.edit(func(m *mirror.Mirror) {
		m.SetTwins(twins)
		m.Audit()
		f.stale.All = f.stale.All || m.Expired()
	})
}

// dump returns a whole list of what there are few of.
func (f *Follower) dump(kind uint16) (all []byte, err error) {
	for range 10 {
		all = all[:0]
		err = f.conn.Dump(kind, func(part []byte) error {
			all = append(all, part...)
			return nil
		})
		if !errors.Is(err, rtnl.ErrInterrupted) {
			break
		}
	}
	return all, err
}

func (f *Follower) readAll() error {
	began := time.Now()
	if err := f.conn.Settle(); err != nil {
		return err
	}
	f.stale.Links, f.stale.Rules = true, true
	if err := f.readSmallThings(); err != nil {
		return err
	}
	objects, objectsErr := f.dump(unix.RTM_GETNEXTHOP)
	neighbours, err := f.dump(unix.RTM_GETNEIGH)
	if err := errors.Join(objectsErr, err); err != nil {
		return err
	}
	if err := f.edit(func(m *mirror.Mirror) { m.BeginRoutes(objects, neighbours) }); err != nil {
		return err
	}
	if err := f.dumpRoutes((*mirror.Mirror).ReadRoutes); err != nil {
		return err
	}
	f.stale.All, f.disturbed, f.extraDumps = false, false, 0
	err = f.edit(func(m *mirror.Mirror) {
		m.EndRoutes()
		f.reads, f.readSince = f.reads+1, time.Time{}
	})
	if time.Since(began) > time.Second {
		go debug.FreeOSMemory() // the old list of routes was large, and a quiet switch would keep it for minutes
	}
	f.backlog.signal()
	return err
}

// dumpRoutes may take seconds, and a link that fails meanwhile does not wait for it.
func (f *Follower) dumpRoutes(use func(*mirror.Mirror, []byte)) error {
	defer func() { f.readEnded = time.Now() }()
	err := f.dumper.Dump(unix.RTM_GETROUTE, func(part []byte) error {
		if err := f.edit(func(m *mirror.Mirror) { use(m, part) }); err != nil {
			return err
		}
		f.stale.Links = f.stale.Links || time.Since(f.lookedAt) > lookEvery
		return f.readSmallThings()
	})
	if errors.Is(err, rtnl.ErrInterrupted) {
		return nil // the announcements say what changed
	}
	return err
}

// freshen has Linux resolve and check the neighbours that packets need, which it never sees.
func (f *Follower) freshen() error {
	if time.Since(f.freshened) < freshenEvery && !f.mirror.NeedsGateway() {
		return nil
	}
	f.freshened = time.Now()
	var peers []rtnl.Peer
	if err := f.edit(func(m *mirror.Mirror) { peers = m.InUse() }); err != nil {
		return err
	}
	for _, peer := range peers[:min(len(peers), mostFreshened)] {
		_ = f.conn.Use(peer) // its link may have gone, or Linux's table be full; it is tried again in a second
	}
	return nil
}
