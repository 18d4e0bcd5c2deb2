// Package device is the typed control API. Every front is a thin layer on it, so what one front
// writes, the others see. It hands out the program's tables and externs, and the engine's traffic
// manager, which are safe for concurrent use and return errors that carry bmv2's codes.
package device

import (
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/throttle"
	"github.com/bmx-switch/bmx/tm"
)

// Config is described at ctl.Config.
type Config struct {
	DeviceID          uint64
	ThriftPort        int
	NotificationsAddr string
	NoSwap            bool
	OpenPort          func(name string) (engine.Port, error)
	PortNames         map[uint32]string
	ClientFiles       *os.Root
	Version           string
	Log               func(front, text string)
}

// Device is a switch under control.
type Device struct {
	engine  *engine.Switch
	config  Config
	started time.Time

	swapping sync.Mutex // held to change which programs there are
	staged   atomic.Pointer[Objects]
	running  atomic.Pointer[Objects] // the engine's, with its names indexed

	editing   sync.RWMutex // shared by each Edit
	takenOver bool         // under editing
	successor atomic.Pointer[func(*net.UnixConn)]
	resets    atomic.Uint64
	kernel    atomic.Pointer[func() KernelStatus]

	portNames sync.Map // a namedPort by its number

	writes      *throttle.Gate // of the log
	events      hub
	unwatch     func()
	sweeper     sweeper
	recordings  sync.WaitGroup
	closing     chan struct{}
	closingOnce sync.Once
}

// New takes control of a switch. The caller closes the Device, and then the switch.
func New(sw *engine.Switch, c Config) *Device {
	d := &Device{engine: sw, config: c, closing: make(chan struct{})}
	d.started = time.Now().Add(-time.Duration(sw.Now()))
	d.unwatch = sw.WatchPorts(func(e engine.PortEvent) { d.events.publish(PortStatus(e)) })
	for number, name := range c.PortNames {
		if port := sw.Port(number); port != nil {
			d.portNames.Store(number, namedPort{name, port})
		}
	}
	d.writes = throttle.New(writesPerSecond, d.logSkippedWrites)
	d.startSweeper()
	return d
}

// Close ends the subscriptions and the recordings, and discards a program that was never swapped in.
func (d *Device) Close() {
	d.closingOnce.Do(func() {
		close(d.closing)
		d.unwatch()
		<-d.sweeper.stopped
		d.recordings.Wait()
		d.events.close()
		d.writes.Flush()
		d.swapping.Lock()
		defer d.swapping.Unlock()
		d.discardStaged()
	})
}

// Engine returns the switch, for its statistics and its taps. Programs change through the Device.
func (d *Device) Engine() *engine.Switch { return d.engine }

// TM returns the queues, the multicast groups and the mirror sessions.
func (d *Device) TM() *tm.TM { return d.engine.TM() }

// Config returns what New was given.
func (d *Device) Config() Config { return d.config }

// Elapsed returns the time since the switch started, on the clock of its timestamps.
func (d *Device) Elapsed() time.Duration { return time.Duration(d.engine.Now()) }

// SinceEpoch returns that clock's time since 1970.
func (d *Device) SinceEpoch() time.Duration { return time.Duration(d.started.UnixNano()) + d.Elapsed() }
