package engine

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/tm"
)

// Frame is a packet's bytes, and the port that it enters or leaves by.
type Frame struct {
	Port uint32
	Data []byte
}

// Inject runs frames through a Synchronous switch, 64 as one batch, and returns every frame that they
// cause, in the order sent. Where a rate holds a packet back, the switch's clock skips ahead.
func (s *Switch) Inject(frames ...Frame) ([]Frame, error) {
	if s.config.Mode != Synchronous {
		return nil, errors.New("only a synchronous switch can inject: use Post or a MemoryPort")
	}
	s.injecting.Lock()
	defer s.injecting.Unlock()
	if s.view.Load().closed {
		return nil, errSwitchClosed
	}
	s.tune()
	w := s.workers[0]
	for batch := range slices.Chunk(frames, lane.Width) {
		w.enter()
		for _, f := range batch {
			w.receiver.copyIn(f, w.view)
		}
		w.ingress()
		w.reader.Exit()
		w.runDry()
	}
	output := s.output
	s.output = nil
	return output, nil
}

// runDry runs rounds until nothing is left but what waits for room on a device.
func (w *worker) runDry() {
	for {
		if w.round().moved {
			continue
		}
		due, _ := w.queuer.due()
		if due == tm.Never {
			return
		}
		w.sw.skipped.Add(max(0, due-w.sw.Now()))
	}
}

func (s *Switch) collect(port uint32, frame []byte) {
	s.output = append(s.output, Frame{port, bytes.Clone(frame)})
}

// Post makes a copy of a frame enter a running switch, by any port number. Posted frames enter in
// order. It waits while the switch is behind.
func (s *Switch) Post(ctx context.Context, f Frame) error {
	if s.view.Load().closed {
		return errSwitchClosed
	}
	select {
	case s.posted <- Frame{f.Port, bytes.Clone(f.Data)}:
		s.wake(0)
		return nil
	case <-s.done:
		return errSwitchClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}
