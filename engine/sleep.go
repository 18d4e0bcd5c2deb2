package engine

import (
	"encoding/binary"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/tm"
)

const (
	// spinFor is how long a worker keeps asking after the last packet that it received. It is about
	// what a sleep and a wake-up would add to the next one.
	spinFor = 100 * time.Microsecond
	// A worker that must wait for something that no descriptor signals naps for a quarter of the time
	// that it has been idle, within these bounds.
	shortestNap = 20 * time.Microsecond
	longestNap  = 20 * time.Millisecond
	// An injected clock can jump, so a worker trusts it only this far ahead.
	injectedNap = time.Millisecond
	forever     = time.Duration(tm.Never)
)

// sleeper lets an idle worker sleep. The worker sets asleep and then runs one more round before it sleeps;
// others make their change and then call wake. So either that round sees the change, or wake sees asleep.
type sleeper struct {
	asleep atomic.Bool
	// closing keeps wake off a descriptor that is being closed. Workers have stopped by then, so they
	// never wait for it.
	closing sync.RWMutex
	open    bool
	eventfd int
	fds     []unix.PollFd
	timeout unix.Timespec
}

func (s *sleeper) wake() {
	if s.asleep.Load() && s.asleep.Swap(false) && s.closing.TryRLock() {
		if s.open {
			var one [8]byte
			binary.NativeEndian.PutUint64(one[:], 1)
			_, _ = unix.Write(s.eventfd, one[:]) // fails only if a wake-up is pending already
		}
		s.closing.RUnlock()
	}
}

func (s *sleeper) close() error {
	s.closing.Lock()
	defer s.closing.Unlock()
	if !s.open {
		return nil
	}
	s.open = false
	return unix.Close(s.eventfd)
}

// start gives each worker its goroutine.
func (s *Switch) start() error {
	for _, w := range s.workers {
		fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
		if err != nil {
			return fmt.Errorf("worker %d: eventfd: %w", w.id, err)
		}
		w.sleeper.eventfd, w.sleeper.open = fd, true
		pinned := make(chan error)
		s.running.Go(func() {
			err := w.pin()
			pinned <- err
			if err == nil {
				w.loop()
			}
		})
		if err := <-pinned; err != nil {
			return err
		}
	}
	return nil
}

// pin ties the goroutine to its CPU, if it was given one. The thread ends with the goroutine.
func (w *worker) pin() error {
	if len(w.sw.config.CPUs) == 0 {
		return nil
	}
	cpu := w.sw.config.CPUs[w.id]
	var set unix.CPUSet
	if cpu >= 0 {
		set.Set(cpu)
	}
	runtime.LockOSThread()
	if err := unix.SchedSetaffinity(0, &set); err != nil {
		return fmt.Errorf("worker %d cannot run on CPU %d (%w): name CPUs that this process may use", w.id, cpu, err)
	}
	return nil
}

// loop spins while there is traffic and sleeps when there is none. It reads the time only when idle.
func (w *worker) loop() {
	var lastReceived, lastMoved time.Duration
	var since outcome // what has happened since the time was read
	for {
		drowsy := w.sleeper.asleep.Load()
		o := w.round()
		if w.view.closed {
			return
		}
		if o.moved {
			since.received, since.moved = since.received || o.received, true
			if drowsy {
				w.sleeper.asleep.Store(false)
			}
			continue
		}
		now := time.Since(w.sw.started)
		if since.received {
			lastReceived = now
		}
		if since.moved {
			lastMoved = now
		}
		since = outcome{}
		switch {
		case now-lastReceived < spinFor:
		case drowsy:
			w.sleep(w.napLength(o.pending, now-lastMoved))
		default:
			w.sleeper.asleep.Store(true)
		}
	}
}

// napLength returns how long the worker may sleep if nothing wakes it.
func (w *worker) napLength(pending bool, idle time.Duration) time.Duration {
	if w.view.paused {
		return forever
	}
	nap := forever
	due, stalled := w.queuer.due()
	if due != tm.Never {
		nap = time.Duration(due - w.sw.Now())
		if w.sw.config.Clock != nil {
			nap = min(nap, injectedNap)
		}
	}
	if pending || stalled {
		nap = min(nap, max(shortestNap, min(idle/4, longestNap)))
	}
	return nap
}

func (w *worker) sleep(nap time.Duration) {
	defer w.sleeper.asleep.Store(false)
	if nap <= 0 {
		return
	}
	var endpoints []*endpoint // a paused worker watches no port
	if w.enter() {
		endpoints = w.receiver.endpoints
	}
	w.sleeper.watch(endpoints)
	w.reader.Exit()
	if !w.view.closed {
		w.sleeper.wait(nap)
	}
}

// watch lists the descriptors that end the next wait.
func (s *sleeper) watch(endpoints []*endpoint) {
	s.fds = append(s.fds[:0], unix.PollFd{Fd: int32(s.eventfd), Events: unix.POLLIN})
	for _, e := range endpoints {
		s.fds = e.PollFDs(s.fds)
	}
}

func (s *sleeper) wait(nap time.Duration) {
	var timeout *unix.Timespec
	if nap != forever {
		s.timeout, timeout = unix.NsecToTimespec(int64(nap)), &s.timeout
	}
	// Whatever ends the sleep, an error included, the next round finds out what there is to do.
	_, _ = unix.Ppoll(s.fds, timeout, nil)
	if s.fds[0].Revents != 0 {
		var count [8]byte
		_, _ = unix.Read(s.eventfd, count[:])
	}
}
