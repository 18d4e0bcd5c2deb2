package savedstate

import (
	"runtime"
	"time"

	"github.com/bmx-switch/bmx/ctl/internal/device"
)

const (
	// drainPatience is how long a move waits, with packets held up, for the queues to empty.
	drainPatience = 2 * time.Millisecond
	// countPatience is how long it then waits for the packets that were still queued, whose egress
	// counts in the old program.
	countPatience = 2 * time.Second
)

// Reload carries the running program's state over to a prepared one, and swaps between two batches.
// It runs Alone. If it fails, nothing has changed, and the caller still owns next.
func Reload(d *device.Device, next *device.Objects, o Options) (report Report, err error) {
	err = d.Alone(func() error {
		old, err := d.Settled()
		if err != nil {
			return err
		}
		loader := NewLoader(next)
		loader.CountsFollow = true
		source := NewSource(d, old, loader)
		if err := source.Everything(); err != nil {
			return err
		}
		report = loader.Report()
		if err := o.Check(report); err != nil {
			return err
		}
		if err := swap(d, source, next); err != nil {
			return err
		}
		for end := time.Now().Add(countPatience); old != nil && old.Busy() && time.Now().Before(end); {
			time.Sleep(time.Millisecond)
		}
		return source.FinalCounts()
	})
	collectSoon()
	return report, err
}

func swap(d *device.Device, source *Source, next *device.Objects) error {
	// Without registers nothing has to stand still, and packets need not wait at all.
	if old := source.program; old != nil && len(old.Registers) > 0 {
		d.Engine().Pause(drainPatience)
		defer d.Engine().Resume()
	}
	if err := source.ChangedRegisters(); err != nil {
		return err
	}
	return d.Install(next)
}

// collectSoon frees the program that is no longer needed. Its tables lie outside the heap, so they do
// not make the collector run by themselves.
func collectSoon() { time.AfterFunc(time.Second, runtime.GC) }
