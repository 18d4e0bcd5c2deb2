// Package porttest drives ports in tests, with no engine behind them.
package porttest

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/packet"
)

// Check ends the test if there is an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Patience returns a context that ends when a test has waited too long.
func Patience(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// Eventually waits until something holds.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for ctx := Patience(t); !holds(); {
		select {
		case <-ctx.Done():
			t.Fatalf("gave up waiting until %s", what)
		case <-time.After(2 * time.Millisecond):
		}
	}
}

// Wire is the least switch there is: it joins port 0 to port 1, 2 to 3, and so on. Its workers
// sleep with no timeout, so a port that fails to wake them hangs its test.
type Wire struct {
	Sleeps, Received atomic.Int64
	Dropped          [drop.Limit]atomic.Int64

	pool     *packet.Pool
	ports    []packet.Port
	ends     [][]packet.Endpoint // by port, then worker
	bells    []int
	rounds   sync.RWMutex // read-locked by a worker in a round
	workers  sync.WaitGroup
	stopped  atomic.Bool
	closed   bool
	attached func() // if set, is called before the workers start
	mu       sync.Mutex
	lines    []string
}

// Log keeps a line for Said.
func (w *Wire) Log(line string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lines = append(w.lines, line)
}

// Said counts the lines of the log that hold the text. Link changes are there as "N up=BOOL".
func (w *Wire) Said(text string) (n int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, line := range w.lines {
		if strings.Contains(line, text) {
			n++
		}
	}
	return n
}

// Start attaches the ports and runs the workers until Stop, or the end of the test.
func (w *Wire) Start(t testing.TB, workers int, ports ...packet.Port) {
	t.Helper()
	size := packet.Config{Small: workers*packet.CacheSize + 1024, Large: 256}
	for _, p := range ports {
		size.Small += p.Info().Frames
	}
	var err error
	w.ports = ports
	w.pool, err = packet.NewPool(size)
	Check(t, err)
	for range workers {
		bell, err := unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
		Check(t, err)
		w.bells = append(w.bells, bell)
	}
	t.Cleanup(func() { w.Stop(t) })
	for i, p := range ports {
		ends, err := p.Attach(packet.Attachment{
			Pool: w.pool, Workers: workers, First: i, Wake: w.wake, Synchronize: func() { w.Hold()() },
			LinkChanged: func(up bool) { w.Log(fmt.Sprintf("%d up=%v", i, up)) },
		})
		Check(t, err)
		w.ends = append(w.ends, ends)
	}
	if w.attached != nil {
		w.attached()
	}
	for worker := range workers {
		w.workers.Go(func() { w.work(worker) })
	}
}

// Hold keeps the workers between two rounds, until release is called.
func (w *Wire) Hold() (release func()) {
	w.rounds.Lock()
	return w.rounds.Unlock
}

func (w *Wire) wake(worker int) {
	_, _ = unix.Write(w.bells[worker], binary.NativeEndian.AppendUint64(nil, 1))
}

func (w *Wire) work(worker int) {
	cache := w.pool.NewCache()
	defer cache.Flush()
	lost := func(_ packet.Packet, why drop.Reason) { w.Dropped[why].Add(1) }
	var batch [64]packet.Packet
	var fds []unix.PollFd
	for !w.stopped.Load() {
		timeout := -1
		fds = append(fds[:0], unix.PollFd{Fd: int32(w.bells[worker]), Events: unix.POLLIN})
		w.rounds.RLock()
		for port, ends := range w.ends {
			out := w.ends[port^1][worker]
			room := min(len(batch), out.Room(cache))
			if room == 0 {
				timeout = 1
				continue
			}
			n := ends[worker].Receive(cache, batch[:room])
			out.Transmit(cache, batch[:n], lost)
			w.Received.Add(int64(n))
		}
		for _, ends := range w.ends {
			if ends[worker].Service(cache) {
				timeout = 1
			}
			fds = ends[worker].PollFDs(fds)
		}
		w.rounds.RUnlock()
		w.Sleeps.Add(1)
		_, _ = unix.Poll(fds, timeout)
		if fds[0].Revents != 0 {
			_, _ = unix.Read(w.bells[worker], make([]byte, 8))
		}
	}
}

func (w *Wire) stopWorkers() {
	w.stopped.Store(true)
	for worker := range w.bells {
		w.wake(worker)
	}
	w.workers.Wait()
}

// Stop closes the ports and checks that every frame is home.
func (w *Wire) Stop(t testing.TB) {
	if w.closed {
		return
	}
	w.closed = true
	w.stopWorkers()
	for _, p := range w.ports {
		Check(t, p.Close())
	}
	for _, bell := range w.bells {
		Check(t, unix.Close(bell))
	}
	if small, large := w.pool.Spare(); small != w.pool.SmallFrames() || small+large != w.pool.Frames() {
		t.Errorf("%d small and %d large frames are home, of %d and %d in all", small, large, w.pool.SmallFrames(), w.pool.Frames())
	}
	Check(t, w.pool.Close())
	if t.Failed() {
		t.Logf("the ports said: %q", w.lines)
	}
}

// TakeOver passes every port to a new wire with that many workers, as a new process would take them.
func (w *Wire) TakeOver(t testing.TB, workers int, inherit func(handover.Parcel, func(string)) (packet.Port, error)) *Wire {
	t.Helper()
	next := new(Wire)
	var heirs []packet.Port
	for _, p := range w.ports {
		parcel, err := p.(handover.Port).Offer()
		Check(t, err)
		parcel.FDs = slices.Clone(parcel.FDs)
		for i, fd := range parcel.FDs {
			parcel.FDs[i], err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
			Check(t, err)
		}
		heir, err := inherit(parcel, next.Log)
		Check(t, err)
		heirs = append(heirs, heir)
	}
	next.attached = func() {
		w.stopWorkers()
		for i, p := range w.ports {
			suspended, err := p.(handover.Port).Suspend()
			Check(t, err)
			Check(t, heirs[i].(handover.Port).Resume(suspended))
			p.(handover.Port).Release()
		}
	}
	next.Start(t, workers, heirs...)
	w.Stop(t)
	for _, heir := range heirs {
		heir.(handover.Port).Keep()
	}
	return next
}
