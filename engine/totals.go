package engine

import (
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/tally"
)

// Totals accounts for every packet since the switch started. While none is under way or queued,
// Received + Copied = Sent + Dropped.
type Totals struct {
	Received, Copied, Sent, Dropped uint64
	// Drops splits Dropped by reason. Reasons that have not occurred are there too.
	Drops map[string]uint64
}

// PortInfo is what a port says of itself: its name, mode, queues and link, and what it has lost.
type PortInfo = packet.PortInfo

// PortStatus describes a port, and counts its traffic since it was added.
type PortStatus struct {
	Number uint32
	PortInfo
	RxPackets, RxBytes uint64
	TxPackets, TxBytes uint64
	TxDrops            uint64 // packets that the port was given and could not send
}

// accounts is one worker's share of Totals. Packets are dropped through it, so that no frame is freed
// without a reason.
type accounts struct {
	cache                  *packet.Cache
	received, copied, sent tally.Count
	drops                  [drop.Limit]tally.Count
}

func (a *accounts) dropAll(pkts []packet.Packet, why drop.Reason) {
	a.cache.FreeAll(pkts)
	a.drops[why%drop.Limit].Add(uint64(len(pkts)))
}

// drop frees one packet, and ends its trace if it has one.
func (a *accounts) drop(p packet.Packet, t *Trace, why drop.Reason) {
	a.cache.Free(p.Frame)
	a.drops[why%drop.Limit].Add(1)
	t.dropped(why)
}

// dropCopy accounts for a copy that was due and could not be made.
func (a *accounts) dropCopy(original *metadata, why drop.Reason) {
	a.copied.Add(1)
	a.drops[why%drop.Limit].Add(1)
	original.forkTrace().dropped(why)
}

// Totals sums the workers' counts.
func (s *Switch) Totals() Totals {
	t := Totals{Drops: map[string]uint64{}}
	reasons := drop.Names()
	for _, w := range s.workers {
		t.Received += w.accounts.received.Load()
		t.Copied += w.accounts.copied.Load()
		t.Sent += w.accounts.sent.Load()
		for reason, name := range reasons {
			n := w.accounts.drops[reason].Load()
			t.Drops[name] += n
			t.Dropped += n
		}
	}
	return t
}

// Ports describes the ports, in the order of their numbers.
func (s *Switch) Ports() []PortStatus {
	var all []PortStatus
	for _, d := range s.view.Load().devices {
		p := PortStatus{Number: d.number, PortInfo: d.port.Info()}
		for i := range d.endpoints {
			e := &d.endpoints[i]
			p.RxPackets += e.rxPackets.Load()
			p.RxBytes += e.rxBytes.Load()
			p.TxPackets += e.txPackets.Load()
			p.TxBytes += e.txBytes.Load()
			p.TxDrops += e.txDrops.Load()
		}
		all = append(all, p)
	}
	return all
}
