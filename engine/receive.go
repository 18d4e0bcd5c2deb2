package engine

import (
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// receiver gathers packets from a worker's ports into the lanes of its batch.
type receiver struct {
	worker    int
	packets   *packet.Array
	accounts  *accounts
	endpoints []*endpoint // the worker's own, by port number
	sources
	n        int // the lanes that are filled
	arrivals []arrival
}

// arrival says which port some lanes came in on: those from the arrival before it up to end.
type arrival struct {
	port uint32
	end  uint8
}

func (r *receiver) init(worker int, b *inFlight, a *accounts) {
	*r = receiver{worker: worker, packets: &b.Packets, accounts: a, arrivals: make([]arrival, 0, lane.Width)}
}

func (r *receiver) reset() { r.n, r.arrivals = 0, r.arrivals[:0] }

// poll fills free lanes from a port, and reports whether it had anything.
func (r *receiver) poll(e *endpoint) bool {
	got := e.Receive(r.accounts.cache, r.packets[r.n:])
	if got == 0 {
		return false
	}
	r.count(e, r.packets[r.n:][:got])
	r.arrived(e.device.number, got)
	return true
}

// copyIn puts a frame in the next lane, or counts why it cannot. The port need not exist.
func (r *receiver) copyIn(f Frame, v *view) {
	p, ok := r.accounts.cache.From(f.Data)
	if !ok {
		why := drop.NoBuffer
		if len(f.Data) > packet.MaxLen {
			why = drop.TooLong
		}
		r.accounts.received.Add(1)
		r.accounts.drops[why].Add(1)
		return
	}
	r.packets[r.n] = p
	if at, exists := v.find(f.Port); exists {
		r.count(r.endpoints[at], r.packets[r.n:][:1])
	}
	r.arrived(f.Port, 1)
}

// arrived records that the next n lanes hold packets from a port.
func (r *receiver) arrived(port uint32, n int) {
	r.n += n
	r.arrivals = append(r.arrivals, arrival{port, uint8(r.n)})
}

// count shows packets to their port's counters and captures.
func (r *receiver) count(e *endpoint, pkts []packet.Packet) {
	e.rxPackets.Add(uint64(len(pkts)))
	e.rxBytes.Add(packet.TotalBytes(pkts))
	if captures := e.device.captures.Load(); captures != nil {
		capture(*captures, r.worker, pkts, false)
	}
}

// fillInPorts writes each lane's port. Most batches are from one port, so the last is written to all.
func (r *receiver) fillInPorts(column *lane.Column) {
	last := len(r.arrivals) - 1
	lane.Fill(column, uint64(r.arrivals[last].port))
	from := uint8(0)
	for _, a := range r.arrivals[:last] {
		fill(column[from:a.end], uint64(a.port), 0)
		from = a.end
	}
}
