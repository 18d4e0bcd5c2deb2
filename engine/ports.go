package engine

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/tally"
	"github.com/bmx-switch/bmx/tm"
)

// Port is where packets enter and leave a switch. NewMemoryPort, xdp.Open and pcapfile.Open make one,
// and driver.NewPort makes one of a kind of your own.
type Port = packet.Port

// Errors about port numbers.
var (
	ErrPortExists = errors.New("the number is in use; remove that port first, or pick another number")
	ErrNoPort     = errors.New("there is no such port")
)

// device is a Port that a switch has attached.
type device struct {
	number      uint32
	port        Port
	queues      *tm.Port
	frames      int        // its share of the pool
	noFrames    bool       // there were too few, and it does without
	firstWorker int        // who receives from its first queue
	endpoints   []endpoint // by worker
	captures    atomic.Pointer[[]*Capture]
}

// endpoint is one worker's access to a device, and what has passed it.
type endpoint struct {
	packet.Endpoint
	device                                          *device
	rxPackets, rxBytes, txPackets, txBytes, txDrops tally.Count
	_                                               [64]byte
}

// AddPort attaches a port under a number. The switch owns the port unless the call fails.
func (s *Switch) AddPort(number uint32, p Port) error {
	if err := s.attach(map[uint32]Port{number: p}); err != nil {
		return err
	}
	s.watchers.notify(PortEvent{number, PortAdded})
	return nil
}

// attach adds all the ports or none.
func (s *Switch) attach(ports map[uint32]Port) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.view.Load()
	if old.closed {
		return errSwitchClosed
	}
	var added []*device
	all := slices.Clone(old.devices)
	for _, number := range slices.Sorted(maps.Keys(ports)) {
		d, err := s.newDevice(number, ports[number], all)
		if err != nil {
			return fmt.Errorf("port %d: %w", number, err)
		}
		added, all = append(added, d), append(all, d)
	}
	if err := together(added, s.connect); err != nil {
		return err
	}
	slices.SortFunc(all, func(a, b *device) int { return cmp.Compare(a.number, b.number) })
	s.setDevices(all)
	return nil
}

func (s *Switch) newDevice(number uint32, p Port, others []*device) (*device, error) {
	if slices.ContainsFunc(others, func(d *device) bool { return d.number == number }) {
		return nil, ErrPortExists
	}
	info := p.Info()
	lacking := leastQueueFrames + info.Frames - s.queueFrames(others)
	if lacking > 0 && !info.Optional {
		return nil, fmt.Errorf("the switch is %d frames short for %s: name the port when it starts, or give it more queue frames",
			lacking, info.Name)
	}
	queues, err := s.tm.Open(number)
	if err != nil {
		return nil, err
	}
	d := &device{number: number, port: p, queues: queues, frames: info.Frames, firstWorker: s.nextWorker}
	if lacking > 0 {
		d.frames, d.noFrames = 0, true
	}
	s.nextWorker = (s.nextWorker + info.Queues) % len(s.workers)
	return d, nil
}

func (s *Switch) connect(d *device) error {
	endpoints, err := d.port.Attach(packet.Attachment{
		Pool: s.pool, Workers: len(s.workers), First: d.firstWorker, NoFrames: d.noFrames,
		Wake: s.wake, Synchronize: s.Synchronize,
		LinkChanged: func(up bool) { s.watchers.notify(linkEvent(d.number, up)) },
	})
	if err != nil {
		return fmt.Errorf("port %d: %w", d.number, err)
	}
	if len(endpoints) != len(s.workers) {
		return fmt.Errorf("port %d: it has %d endpoints for %d workers", d.number, len(endpoints), len(s.workers))
	}
	d.endpoints = make([]endpoint, len(endpoints))
	for i, e := range endpoints {
		d.endpoints[i].Endpoint, d.endpoints[i].device = e, d
	}
	return nil
}

// together does something to several devices at once, since the kernel takes milliseconds to bind or
// release each. It returns the first device's error.
func together(devices []*device, do func(*device) error) error {
	errs := make([]error, len(devices))
	var all sync.WaitGroup
	for i, d := range devices {
		all.Go(func() { errs[i] = do(d) })
	}
	all.Wait()
	return cmp.Or(errs...)
}

// RemovePort detaches a port and closes it. Packets that wait for it are dropped as they fall due.
func (s *Switch) RemovePort(number uint32) error {
	d, err := s.detach(number)
	if d != nil {
		s.watchers.notify(PortEvent{number, PortRemoved})
	}
	if err != nil {
		return fmt.Errorf("port %d: %w", number, err)
	}
	return nil
}

func (s *Switch) detach(number uint32) (*device, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.view.Load()
	at, exists := old.find(number)
	switch {
	case old.closed:
		return nil, errSwitchClosed
	case !exists:
		return nil, ErrNoPort
	}
	s.setDevices(slices.Delete(slices.Clone(old.devices), at, at+1))
	return old.devices[at], old.devices[at].close()
}

func (s *Switch) setDevices(devices []*device) {
	var byQueue []*device
	endpoints := make([][]*endpoint, len(s.workers))
	for _, d := range devices {
		for worker := range endpoints {
			endpoints[worker] = append(endpoints[worker], &d.endpoints[worker])
		}
		for len(byQueue) <= d.queues.Index() {
			byQueue = append(byQueue, nil)
		}
		byQueue[d.queues.Index()] = d
	}
	all := make([]sources, len(s.workers))
	for worker := range all {
		all[worker] = sourcesOf(devices, worker)
	}
	s.publish(func(v *view) {
		v.sources = all
		v.devices, v.endpoints, v.byQueue, v.queueFrames = devices, endpoints, byQueue, s.queueFrames(devices)
	})
}

// queueFrames returns what the devices' rings and the workers leave of the small frames. Queues hold
// no more of them than that, so they never starve a fill ring.
func (s *Switch) queueFrames(devices []*device) int {
	frames := s.pool.SmallFrames() - s.config.Workers*workerFrames
	for _, d := range devices {
		frames -= d.frames
	}
	return frames
}

func (d *device) close() error {
	if captures := d.captures.Swap(nil); captures != nil {
		for _, c := range *captures {
			c.finish()
		}
	}
	return d.port.Close()
}

func (v *view) find(number uint32) (at int, exists bool) {
	return slices.BinarySearchFunc(v.devices, number, func(d *device, n uint32) int { return cmp.Compare(d.number, n) })
}
