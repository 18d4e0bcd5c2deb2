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

// alarm wakes a sleeping worker. The worker sets asleep and then runs one more round before it sleeps;
// others make their change and then ring. So either that round sees the change, or ring sees asleep.
type alarm struct {
	asleep atomic.Bool
	// closing keeps ring off a descriptor that is being closed. Workers have stopped by then, so they
	// never wait for it.
	closing sync.RWMutex
	open    bool
	eventfd int
	fds     []unix.PollFd
	timeout unix.Timespec
}

func (a *alarm) ring() {
	if a.asleep.Load() && a.asleep.Swap(false) && a.closing.TryRLock() {
		if a.open {
			var one [8]byte
			binary.NativeEndian.PutUint64(one[:], 1)
			_, _ = unix.Write(a.eventfd, one[:]) // fails only if it is ringing already
		}
		a.closing.RUnlock()
	}
}

func (a *alarm) close() error {
	a.closing.Lock()
	defer a.closing.Unlock()
	if !a.open {
		return nil
	}
	a.open = false
	return unix.Close(a.eventfd)
}

// start gives each worker its goroutine.
func (s *Switch) start() error {
	for _, w := range s.workers {
		fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
		if err != nil {
			return fmt.Errorf("worker %d: eventfd: %w", w.id, err)
		}
		w.alarm.eventfd, w.alarm.open = fd, true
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
		drowsy := w.alarm.asleep.Load()
		o := w.round()
		if w.view.closed {
			return
		}
		if o.moved {
			since.received, since.moved = since.received || o.received, true
			if drowsy {
				w.alarm.asleep.Store(false)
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
			w.alarm.asleep.Store(true)
		}
	}
}

// napLength returns how long the worker may sleep if nothing wakes it.
func (w *worker) napLength(pending bool, idle time.Duration) time.Duration {
	nap := forever
	if w.view.paused {
		return nap
	}
	due, stalled := w.queues.Due()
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
	a := &w.alarm
	defer a.asleep.Store(false)
	if nap <= 0 {
		return
	}
	a.fds = append(a.fds[:0], unix.PollFd{Fd: int32(a.eventfd), Events: unix.POLLIN})
	if w.enter() {
		for _, e := range w.ends {
			a.fds = e.PollFDs(a.fds)
		}
	}
	w.reader.Exit()
	if w.view.closed {
		return
	}
	var timeout *unix.Timespec
	if nap != forever {
		a.timeout, timeout = unix.NsecToTimespec(int64(nap)), &a.timeout
	}
	// Whatever ends the sleep, an error included, the next round finds out what there is to do.
	_, _ = unix.Ppoll(a.fds, timeout, nil)
	if a.fds[0].Revents != 0 {
		var count [8]byte
		_, _ = unix.Read(a.eventfd, count[:])
	}
}
