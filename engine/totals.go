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

// PortStatus describes a port, and counts its traffic since it was added.
type PortStatus struct {
	Number uint32
	packet.PortInfo
	RxPackets, RxBytes uint64
	TxPackets, TxBytes uint64
	TxDrops            uint64 // packets that the port was given and could not send
}

// counts is one worker's share of Totals.
type counts struct {
	received, copied, sent tally.Count
	drops                  [drop.Limit]tally.Count
}

// Totals sums the workers' counts.
func (s *Switch) Totals() Totals {
	t := Totals{Drops: map[string]uint64{}}
	reasons := drop.Names()
	for _, w := range s.workers {
		t.Received += w.counts.received.Load()
		t.Copied += w.counts.copied.Load()
		t.Sent += w.counts.sent.Load()
		for reason, name := range reasons {
			n := w.counts.drops[reason].Load()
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
		for i := range d.ends {
			e := &d.ends[i]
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
