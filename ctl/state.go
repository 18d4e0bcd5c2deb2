package ctl

import (
	"errors"
	"io"
	"os"
	"time"

	"github.com/bmx-switch/bmx/ctl/internal/atomicfile"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/savedstate"
)

// SaveState writes what the serialize_state command saves.
func (s *Switch) SaveState(w io.Writer) error {
	state, _, err := savedstate.Save(s.device(), s.device().Program)
	if err != nil {
		return err
	}
	defer state.Close()
	_, err = io.Copy(w, state.Reader())
	return err
}

// RestoreState replaces the state by one that was saved. If any of that does not fit the program, the
// error lists it. If it fails, nothing has changed.
func (s *Switch) RestoreState(r io.Reader) error {
	saved, err := OpenState(r)
	if err == nil {
		_, err = s.Restore(saved, false)
	}
	return err
}

// SavedState is a saved state that has been read far enough to say what kind of switch it needs.
type SavedState struct{ file *savedstate.File }

// OpenState reads the start of a saved state. Restore reads the rest from r.
func OpenState(r io.Reader) (*SavedState, error) {
	file, err := savedstate.Open(r)
	if err != nil {
		return nil, err
	}
	return &SavedState{file}, nil
}

// Ports returns the saved ports' names, as Config.OpenPort takes them.
func (s *SavedState) Ports() map[uint32]string { return s.file.Ports }

// Restore is RestoreState for a state that has been opened. With allowLoss it leaves behind what does not
// fit, and returns a line for each such thing. A switch that has no program gets the saved one.
func (s *Switch) Restore(saved *SavedState, allowLoss bool) (lost []string, err error) {
	report, err := saved.file.Restore(s.device(), savedstate.AllowingLoss(allowLoss))
	if err != nil {
		return nil, err
	}
	return report.Losses(), nil
}

// KeepState saves the running program's state to a file now, then whenever an interval has passed and it
// has changed, and a last time in stop. It tells warn of the saves in between that fail.
func (s *Switch) KeepState(path string, interval time.Duration, warn func(error)) (stop func() error) {
	// restRatio keeps the saves of a large state to a small part of the time, since edits wait for each.
	const restRatio = 50
	k := &keeper{device: s.device(), path: path}
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			if err := k.save(); err != nil {
				warn(err)
			}
			select {
			case <-time.After(max(interval, restRatio*k.held)):
			case <-stopping:
				return
			}
		}
	}()
	return func() error {
		close(stopping)
		<-stopped
		return k.save()
	}
}

type keeper struct {
	device *device.Device
	path   string
	last   uint64        // the checksum of what the file holds
	held   time.Duration // how long the last save made edits wait
}

func (k *keeper) save() error {
	start := time.Now()
	state, checksum, err := savedstate.Save(k.device, func() (*device.Objects, error) {
		start = time.Now()         // its own wait for edits does not count
		p, _ := k.device.Running() // a switch without one still has ports and queues
		return p, nil
	})
	k.held = time.Since(start)
	if errors.Is(err, device.ErrTakenOver) {
		return nil // the file is the successor's
	}
	if err != nil {
		return err
	}
	defer state.Close()
	if _, err := os.Stat(k.path); err == nil && checksum == k.last {
		return nil
	}
	err = atomicfile.Write(k.path, func(w io.Writer) error {
		_, err := io.Copy(w, state.Reader())
		return err
	})
	if err == nil {
		k.last = checksum
	}
	return err
}
