package engine

import (
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// Pause returns once no worker touches a packet or a port, so that registers and counters stand still.
// What arrives meanwhile waits in the ports' rings. With a patience, workers first stop receiving and get
// that long to send what is queued. Pauses do not nest.
func (s *Switch) Pause(patience time.Duration) {
	if s.config.Mode == Synchronous {
		s.injecting.Lock() // its worker runs only in Inject, which leaves nothing to drain
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if patience > 0 {
		s.publish(func(v *view) { v.draining = true })
		programs := s.view.Load().programs
		for end := time.Now().Add(patience); slices.ContainsFunc(programs, (*Program).Busy) && time.Now().Before(end); {
			time.Sleep(shortestNap)
		}
	}
	s.publish(func(v *view) { v.draining, v.paused = false, true })
}

// Resume ends a pause.
func (s *Switch) Resume() {
	if s.config.Mode == Synchronous {
		s.injecting.Unlock()
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.publish(func(v *view) { v.paused = false })
}

// Busy reports whether any packet is queued or looping in the program.
func (p *Program) Busy() bool { return p.parked.Load() != 0 }

// Port returns the port that has a number, or nil. It stays the switch's.
func (s *Switch) Port(number uint32) Port {
	v := s.view.Load()
	if at, exists := v.find(number); exists {
		return v.devices[at].port
	}
	return nil
}

// Predecessor is what a switch in a new process shares with the one that it takes over.
type Predecessor struct {
	Memory      *os.File `json:"-"` // holds the frames that sockets use; nil if they cannot be shared
	Frames      int      `json:"frames"`
	WithinPages bool     `json:"within_pages"`
	// Started is when the switch's clock was at zero, in nanoseconds of CLOCK_MONOTONIC. Programs keep
	// timestamps in registers, so the clock must go on.
	Started int64 `json:"started"`
}

// AsPredecessor describes the switch to a successor. The memory stays this switch's.
func (s *Switch) AsPredecessor() Predecessor {
	return Predecessor{s.pool.Share(), s.pool.SmallFrames(), s.pool.WithinPages(), monotonic() - s.Now()}
}

func monotonic() int64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every kernel has this clock
	return now.Nano()
}
