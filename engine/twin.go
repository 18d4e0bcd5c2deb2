package engine

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// sources is where one worker's packets come from.
type sources struct {
	polled []*endpoint // for the program
	relays []relay
}

// relay takes what Linux sends on a host port to that port's link.
type relay struct {
	twin *endpoint
	link route // without an endpoint if the link has been removed
}

func sourcesOf(devices []*device, worker int) (s sources) {
	for _, d := range devices {
		twin, isTwin := d.port.(packet.Twin)
		if !isTwin {
			s.polled = append(s.polled, &d.endpoints[worker])
			continue
		}
		r := relay{twin: &d.endpoints[worker]}
		r.link.number = twin.Link()
		if at := slices.IndexFunc(devices, func(d *device) bool { return d.number == twin.Link() }); at >= 0 {
			r.link.endpoint = &devices[at].endpoints[worker]
		}
		s.relays = append(s.relays, r)
	}
	return s
}

// relayFromHost runs before the queues are served, and passes neither the program nor a queue. So a
// link that is full of forwarded packets still carries the host's ARP and BGP.
func (w *worker) relayFromHost() (moved bool) {
	for i := range w.receiver.relays {
		r, room := &w.receiver.relays[i], lane.Width
		if r.link.endpoint != nil {
			room = min(room, r.link.endpoint.Room(w.accounts.cache))
		}
		if room == 0 {
			continue
		}
		pkts := w.sender.gathered[:room]
		pkts = pkts[:r.twin.Receive(w.accounts.cache, pkts)]
		if len(pkts) == 0 {
			continue
		}
		moved = true
		w.receiver.count(r.twin, pkts)
		w.accounts.received.Add(uint64(len(pkts)))
		w.sender.relay(&r.link, pkts)
	}
	return moved
}

// relay delivers packets that belong to no batch.
func (s *sender) relay(r *route, pkts []packet.Packet) {
	if r.endpoint == nil {
		s.accounts.dropAll(pkts, drop.NoPort)
		return
	}
	s.relaying = true
	s.deliver(r, pkts, packet.TotalBytes(pkts))
	s.relaying = false
}
