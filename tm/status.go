package tm

import (
	"cmp"
	"slices"
)

// PortStatus is a port's settings and what its queues have seen.
type PortStatus struct {
	Port    uint32        `json:"port"`
	Rate    Rate          `json:"rate"`
	Weights []uint32      `json:"weights,omitempty"` // none under strict priority
	Queues  []QueueStatus `json:"queues"`            // by priority
}

// QueueStatus is a queue's limits and what it has seen.
type QueueStatus struct {
	QueueConfig
	// Packets and Bytes count what the queue accepted, whether or not it had to wait.
	Packets   uint64 `json:"packets"`
	Bytes     uint64 `json:"bytes"`
	TailDrops uint64 `json:"tail_drops"`
	Waiting   uint32 `json:"waiting"`
	MaxDepth  uint32 `json:"max_depth"` // the most packets that ever waited
}

// Status describes every port that has queues, in the order of their numbers.
func (t *TM) Status() []PortStatus {
	t.mu.Lock()
	defer t.mu.Unlock()
	all := make([]PortStatus, 0, len(t.opened))
	for _, p := range t.sortedPorts() {
		s := p.settings.Load()
		status := PortStatus{Port: p.number, Rate: s.rate, Weights: slices.Clone(s.weights)}
		for n := range p.queues {
			q := QueueStatus{QueueConfig: s.queues[n], Waiting: p.queues[n].waiting(), MaxDepth: p.queues[n].deepest.Load()}
			for _, worker := range p.traffic {
				q.Packets += worker[n].packets.Load()
				q.Bytes += worker[n].bytes.Load()
				q.TailDrops += worker[n].drops.Load()
			}
			status.Queues = append(status.Queues, q)
		}
		all = append(all, status)
	}
	return all
}

func (t *TM) sortedPorts() []*Port {
	return slices.SortedFunc(slices.Values(t.opened), func(a, b *Port) int { return cmp.Compare(a.number, b.number) })
}
