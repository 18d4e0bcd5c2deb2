package engine

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/rcu"
	"github.com/bmx-switch/bmx/tm"
)

// ErrClosed is the error of a switch or a port that has been closed.
var ErrClosed = errors.New("closed")

var errSwitchClosed = fmt.Errorf("the switch is %w", ErrClosed)

// Switch forwards packets between its ports as its program says. Any goroutine may call its methods.
type Switch struct {
	config  Config
	pool    *packet.Pool
	rcu     *rcu.Domain
	tm      *tm.TM
	workers []*worker
	view    atomic.Pointer[view]
	// parked holds, by frame, the metadata of each parked packet. It belongs to whoever owns the frame.
	parked  []metadata
	budgets []budget
	posted  chan Frame
	done    chan struct{}
	started time.Time
	skipped atomic.Int64 // the nanoseconds that Inject has moved the clock on
	traced  atomic.Uint64
	running sync.WaitGroup

	mu         sync.Mutex // held while the view changes; workers never take it
	swaps      uint32
	reaper     *time.Timer
	nextWorker int

	injecting sync.Mutex
	output    []Frame

	watchers watchers
}

// view is all that the control side can change under a worker, which reads it once a round. Once
// published it is never written.
type view struct {
	program   *Program
	programs  []*Program    // it, and the older ones that packets may still be parked in
	devices   []*device     // by port number
	endpoints [][]*endpoint // by worker, and then like devices
	sources   []sources     // by worker
	byQueue   []*device     // by tm's index of the port; nil where there is none
	tracers   []*tracer
	// queueFrames is how many packets may wait in small frames.
	queueFrames int
	closed      bool
	// While draining, workers receive nothing. While paused, they touch no packet and no port.
	draining, paused bool
}

// New makes a switch. It drops every packet until it has a program.
func New(c Config) (*Switch, error) {
	s, err := assemble(c)
	if err == nil {
		err = s.attach(c.Ports)
	}
	if err != nil {
		for _, p := range c.Ports {
			_ = p.Close() // the first error is the one to report
		}
	} else if c.Mode == Background {
		err = s.start()
		s.rcu.SetWake(func() { s.wake(0) })
	}
	if err != nil {
		if s != nil {
			_ = s.Close()
		}
		return nil, err
	}
	return s, nil
}

func assemble(c Config) (*Switch, error) {
	if err := c.complete(); err != nil {
		return nil, err
	}
	s := &Switch{
		config: c, rcu: rcu.New(c.Workers), budgets: make([]budget, c.Workers*budgetsPerWorker),
		posted: make(chan Frame, memoryRing), done: make(chan struct{}), started: time.Now(),
	}
	if c.Mode == Synchronous {
		s.config.Elsewhere = s.collect
	}
	size := c.pool()
	var err error
	s.tm, err = tm.New(tm.Config{
		Workers: c.Workers, Queues: c.PriorityQueues, LowFirst: c.QueueZeroFirst, Frames: size.Small + size.Large,
		MaxGroups: c.MaxGroups, MaxNodes: c.MaxNodes, Clock: s.Now, Wake: s.wake,
	})
	if err != nil {
		return nil, err
	}
	if s.pool, err = packet.NewPool(size); err != nil {
		return nil, err
	}
	s.view.Store(&view{
		endpoints: make([][]*endpoint, c.Workers), sources: make([]sources, c.Workers),
		queueFrames: s.queueFrames(nil), paused: c.Predecessor != nil,
	})
	if c.Predecessor != nil {
		s.skipped.Store(monotonic() - c.Predecessor.Started)
	}
	s.parked = make([]metadata, s.pool.Frames())
	s.tm.SetCapacity(c.capacity())
	for id := range c.Workers {
		s.workers = append(s.workers, newWorker(s, id))
	}
	return s, nil
}

// Close stops the workers, drops what is still queued, and closes the ports. Totals stays readable.
// No call of Step may be under way.
func (s *Switch) Close() error {
	s.injecting.Lock()
	defer s.injecting.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	last := s.view.Load()
	if last.closed {
		return nil
	}
	close(s.done)
	s.publish(func(v *view) { v.closed = true })
	s.running.Wait()
	s.rcu.SetWake(nil)

	for _, w := range s.workers {
		w.drain()
	}
	errs := []error{together(last.devices, (*device).close)}
	for _, w := range s.workers {
		w.accounts.cache.Flush()
		errs = append(errs, w.sleeper.close())
	}
	if small, large := s.pool.Spare(); small+large != s.pool.Frames() {
		errs = append(errs, fmt.Errorf("%d frames did not come back to the pool", s.pool.Frames()-small-large))
	}
	s.publish(func(v *view) { v.programs = nil })
	for _, p := range last.programs {
		p.release()
	}
	return errors.Join(append(errs, s.pool.Close())...)
}

// publish changes the view, and returns once no worker has the old one. The caller holds s.mu.
func (s *Switch) publish(change func(*view)) {
	v := *s.view.Load()
	change(&v)
	s.view.Store(&v)
	s.Synchronize()
}

// Synchronize returns once every batch that was under way has ended.
func (s *Switch) Synchronize() {
	s.rcu.Synchronize()
	for id := range s.workers {
		s.wake(id) // a sleeper may be polling descriptors that have gone
	}
}

func (s *Switch) wake(worker int) { s.workers[worker].sleeper.wake() }

// TM returns the queues, the multicast groups and the mirror sessions, which outlast programs.
func (s *Switch) TM() *tm.TM { return s.tm }

// Workers returns the number of workers.
func (s *Switch) Workers() int { return len(s.workers) }

// Now returns the switch's clock, in nanoseconds since it started.
func (s *Switch) Now() int64 {
	if s.config.Clock != nil {
		return s.config.Clock() + s.skipped.Load()
	}
	return int64(time.Since(s.started)) + s.skipped.Load()
}
