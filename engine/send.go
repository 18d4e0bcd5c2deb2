package engine

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/tm"
)

// sender gives the packets that have left egress to their ports.
type sender struct {
	worker    int
	tm        *tm.Worker
	elsewhere func(port uint32, frame []byte)
	batch     *inFlight
	accounts  *accounts

	gathered packet.Array
	// onLoss is the method value of countLoss, made once because making it allocates.
	onLoss                 func(packet.Packet, drop.Reason)
	lostPackets, lostBytes uint64 // in the call of Transmit that is under way
	relaying               bool   // that call's packets are the host's, and have no traces
}

func (s *sender) init(sw *Switch, worker int, b *inFlight, a *accounts) {
	s.worker, s.tm, s.elsewhere, s.batch, s.accounts = worker, sw.tm.Worker(worker), sw.config.Elsewhere, b, a
	s.onLoss = s.countLoss
}

// transmit gives a port those of its lanes that egress has sent. Its queue is told of the packets as
// they entered egress, and its rate is charged for them as they leave.
func (s *sender) transmit(r *route, lanes lane.Mask) {
	b := s.batch
	sent := lanes & b.exits.sent
	pkts, entered := s.listAsEntered(lanes)
	bytes := entered
	if sent != lanes || sent&b.exec.Moved() != 0 {
		bytes = b.exec.Gather(&s.gathered, sent)
		pkts = s.gathered[:bits.OnesCount64(sent)]
	}
	if b.hasMetadata && b.code.mirrors {
		bytes -= s.truncate(pkts, sent)
	}
	if r.uncounted {
		s.tm.Pass(r.queues, b.Priority[lowest(lanes)], uint64(bits.OnesCount64(lanes)), entered)
	} else if r.queues != nil {
		r.queues.Correct(int(bytes - entered))
	}
	switch {
	case sent == 0:
	case b.code.traced:
		b.traceSent(sent, r.number, r.endpoint != nil || s.elsewhere != nil)
		s.deliver(r, pkts, bytes)
		b.deliverTraces(sent)
	default:
		s.deliver(r, pkts, bytes)
	}
}

// listAsEntered lists the packets of some lanes as they entered egress, and returns their bytes too.
func (s *sender) listAsEntered(lanes lane.Mask) (pkts []packet.Packet, bytes uint64) {
	n := bits.OnesCount64(lanes)
	if hasGaps := lanes&(lanes+lanes&-lanes) != 0; hasGaps {
		return s.gathered[:n], packet.Gather(&s.gathered, &s.batch.Packets, lanes)
	}
	pkts = s.batch.Packets[lowest(lanes):][:n]
	return pkts, packet.TotalBytes(pkts)
}

// truncate cuts the listed packets as their mirror sessions asked, and returns the bytes cut.
func (s *sender) truncate(pkts []packet.Packet, lanes lane.Mask) (cut uint64) {
	for n := 0; lanes != 0; lanes, n = lanes&(lanes-1), n+1 {
		p, most := &pkts[n], uint32(s.batch.metadata[lowest(lanes)].truncate)
		if most != 0 && p.Len > most {
			cut += uint64(p.Len - most)
			p.Len = most
		}
	}
	return cut
}

// deliver passes on the ownership of the packets.
func (s *sender) deliver(r *route, pkts []packet.Packet, bytes uint64) {
	n, cache := uint64(len(pkts)), s.accounts.cache
	switch e := r.endpoint; {
	case e != nil:
		if captures := e.device.captures.Load(); captures != nil {
			capture(*captures, s.worker, pkts, true)
		}
		e.Transmit(cache, pkts, s.onLoss)
		if s.lostPackets != 0 {
			e.txDrops.Add(s.lostPackets)
			n, bytes = n-s.lostPackets, bytes-s.lostBytes
			s.lostPackets, s.lostBytes = 0, 0
		}
		e.txPackets.Add(n)
		e.txBytes.Add(bytes)
		s.accounts.sent.Add(n)
	case s.elsewhere != nil:
		for _, p := range pkts {
			s.elsewhere(r.number, p.Bytes())
		}
		cache.FreeAll(pkts)
		s.accounts.sent.Add(n)
	default:
		s.accounts.dropAll(pkts, drop.NoPort)
	}
}

func (s *sender) countLoss(p packet.Packet, why drop.Reason) {
	s.lostPackets++
	s.lostBytes += uint64(p.Len)
	s.accounts.drops[why%drop.Limit].Add(1)
	if !s.relaying && s.batch.code.traced {
		s.batch.traceLost(p, why)
	}
}

// flush makes the routes' ports pass on what they were given, without waiting for the end of the round.
func (s *sender) flush(routes []route) {
	for _, r := range routes {
		if r.endpoint != nil {
			r.endpoint.Service(s.accounts.cache)
		}
	}
}
