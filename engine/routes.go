package engine

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/tm"
)

const (
	// cachedPorts is how many port numbers a worker remembers, until the view changes.
	cachedPorts = 64
	// lazyQueues bounds the ports that get queues merely because every number exists.
	lazyQueues = tm.MaxPorts / 4
)

// routes splits the batch in flight by egress port. A batch is for a few ports in any order, so all is
// decided for a port's lanes at once.
type routes struct {
	list []route

	worker  int
	tm      *tm.TM
	devices []*device // by tm's index of the port
	cache   [cachedPorts]egressPort
	mayOpen int // how many more ports without a device this worker may give queues to
}

// route is the lanes that are for one port.
type route struct {
	egressPort
	lanes lane.Mask
	// uncounted lanes pass one queue, which the sender tells of them since it adds up their bytes anyway.
	uncounted bool
}

// egressPort is what a port number leads to.
type egressPort struct {
	number   uint32
	queues   *tm.Port  // nil if the port has none
	endpoint *endpoint // nil if it has no device
}

func (r *routes) init(s *Switch, worker int) {
	r.worker, r.tm, r.list = worker, s.tm, make([]route, 0, lane.Width)
	if s.config.Elsewhere != nil {
		r.mayOpen = lazyQueues / s.config.Workers
	}
}

// follow forgets what the last view said of ports.
func (r *routes) follow(v *view) { r.devices, r.cache = v.byQueue, [cachedPorts]egressPort{} }

func (r *routes) reset() { r.list = r.list[:0] }

func (r *routes) add(port egressPort, lanes lane.Mask) {
	r.list = append(r.list, route{egressPort: port, lanes: lanes})
}

// split makes a route for each port that the lanes name.
func (r *routes) split(ports *lane.Column, lanes lane.Mask) {
	r.reset()
	for lanes != 0 {
		number := ports[lowest(lanes)]
		same := lane.Equal(ports, lanes, number)
		lanes &^= same
		port := &r.cache[number%cachedPorts]
		if port.number != uint32(number) || port.queues == nil {
			*port = r.resolve(uint32(number))
		}
		r.add(*port, same)
	}
}

// resolve finds a port's queues and device. Packets for a port that has no queues never wait.
func (r *routes) resolve(number uint32) egressPort {
	queues := r.tm.Port(number)
	if queues == nil && r.mayOpen > 0 {
		queues = r.tm.Worker(r.worker).TryOpen(number)
		if queues != nil {
			r.mayOpen--
		}
	}
	if queues == nil {
		return egressPort{number: number}
	}
	return r.portOf(queues)
}

func (r *routes) portOf(queues *tm.Port) egressPort {
	port := egressPort{number: queues.Number(), queues: queues}
	if i := queues.Index(); i < len(r.devices) && r.devices[i] != nil {
		port.endpoint = &r.devices[i].endpoints[r.worker]
	}
	return port
}
