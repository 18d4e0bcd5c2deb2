// Package kernel is the front through which Linux controls a switch. It keeps the tables of
// examples/common/kernel.p4 equal to the addresses, routes, next hops and neighbours of the switch's
// host ports, so that `ip route` and routing daemons program the switch without knowing of it.
package kernel

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/vishvananda/netns"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/kernel/internal/mirror"
	"github.com/bmx-switch/bmx/ctl/kernel/internal/rtnl"
	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/port/twin"
)

// Config says how to follow. The zero Config is valid.
type Config struct {
	// Warn, if set, is told of what keeps the tables from following. It must not block.
	Warn func(line string)
}

// Follower follows the kernel until it is closed.
type Follower struct {
	config   Config
	device   *device.Device
	home     netns.NsHandle
	conn     *rtnl.Conn
	dumper   *rtnl.Conn // of routes, so that conn is free meanwhile
	listener *rtnl.Listener
	backlog  backlog
	stop     context.CancelFunc
	running  sync.WaitGroup

	// These belong to the goroutine of run.
	twins      map[uint32]*twin.Port // by their own numbers
	prepared   map[int32]bool
	warned     map[string]bool
	stale      mirror.Stale
	lookedAt   time.Time // at the twins
	freshened  time.Time // the neighbours
	readEnded  time.Time
	disturbed  bool // the last dump may have left routes out
	extraDumps int  // since the last full read

	mu        sync.Mutex // taken inside an edit
	mirror    *mirror.Mirror
	program   *device.Objects
	resets    uint64
	unfit     error     // why the program cannot be filled
	failure   error     // of the last request to the kernel
	readSince time.Time // zero unless all is being read, or must be
	reads     int
}

// Follow follows the network namespace of the calling thread. It refuses a program that lacks the
// tables, but waits for a switch that has no program yet. It needs CAP_NET_ADMIN.
func Follow(sw *ctl.Switch, c Config) (_ *Follower, err error) {
	f := &Follower{
		config: c, device: (*device.Device)(sw), backlog: backlog{ready: make(chan struct{}, 1)},
		prepared: map[int32]bool{}, warned: map[string]bool{}, stale: mirror.Stale{All: true},
		mirror: mirror.New((*device.Device)(sw).Engine().Synchronize), unfit: device.ErrNoProgram, readSince: time.Now(),
	}
	if p, err := f.device.Running(); err == nil {
		if err := mirror.Check(p); err != nil {
			return nil, err
		}
	}
	if f.conn, err = rtnl.Dial(); err != nil {
		return nil, err
	}
	if f.dumper, err = rtnl.Dial(); err != nil {
		return nil, errors.Join(err, f.conn.Close())
	}
	if f.listener, err = rtnl.Listen(); err != nil {
		return nil, errors.Join(err, f.conn.Close(), f.dumper.Close())
	}
	f.home, _ = netns.Get() // without /proc there are no settings to change either
	events := f.device.Subscribe(device.Swaps|device.PortChanges, 16)
	f.findTwins()
	f.lookAtTwins() // so that Linux forwards by the time that the switch says it is ready
	f.device.ReportKernel(f.status)

	var ctx context.Context
	ctx, f.stop = context.WithCancel(context.Background())
	f.running.Go(func() { f.backlog.fill(f.listener) })
	f.running.Go(func() {
		defer events.Close()
		select {
		case <-handover.Active():
			f.run(ctx, events.C)
		case <-ctx.Done():
		}
	})
	return f, nil
}

// Close stops following, and leaves the tables as they are.
func (f *Follower) Close() error {
	f.device.ReportKernel(nil)
	f.stop()
	err := errors.Join(f.listener.Close(), f.conn.Close(), f.dumper.Close())
	f.running.Wait()
	if f.home.IsOpen() {
		err = errors.Join(err, f.home.Close())
	}
	return err
}

func (f *Follower) status() device.KernelStatus {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.mirror.Status()
	waiting, since, worst, overruns := f.backlog.report()
	if !f.readSince.IsZero() {
		since = f.readSince
	}
	s.Waiting, s.Worst, s.Overruns, s.Reads = waiting, worst.Seconds(), overruns, f.reads
	if !since.IsZero() {
		s.Behind = time.Since(since).Seconds()
	}
	if err := errors.Join(f.unfit, f.failure); err != nil {
		s.Error = err.Error()
	}
	running, _ := f.device.Running()
	s.InSync = since.IsZero() && s.Error == "" && running == f.program && f.resets == f.device.Resets()
	return s
}
