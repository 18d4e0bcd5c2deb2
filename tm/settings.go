package tm

import (
	"fmt"
	"slices"
)

// MaxWeight is the most packets that a queue may send in one turn of weighted round robin.
const MaxWeight = 65535

// QueueConfig is the limits of one queue.
type QueueConfig struct {
	Depth uint32 `json:"depth"` // packets; as in bmv2, 0 drops them all
	Rate  uint64 `json:"rate"`  // packets a second; 0 is no limit
}

// Rate is the rate of a whole port. Bits count a frame as the switch sends it, without the preamble,
// the frame check sequence and the gap.
type Rate struct {
	PerSecond uint64 `json:"per_second"` // 0 is no limit
	Bits      bool   `json:"bits"`       // otherwise packets
}

// Scope names the queues that a setting is for.
type Scope struct {
	port              uint32
	queue             int
	onePort, oneQueue bool
}

// AllPorts is every queue of every port, including ports that come later.
func AllPorts() Scope { return Scope{} }

// OnePort is every queue of a port.
func OnePort(port uint32) Scope { return Scope{port: port, onePort: true} }

// OneQueue is the queue of one priority on a port.
func OneQueue(port uint32, queue int) Scope { return Scope{port, queue, true, true} }

// settings is a port's configuration. Once published it is never written.
type settings struct {
	queues  []QueueConfig
	rate    Rate
	weights []uint32 // nil for strict priority

	costs              [MaxQueues]float64 // nanoseconds for a packet, by queue; 0 without a rate
	perPacket, perByte float64            // the port's
	shaped             bool               // the port has a rate
	limited            bool               // something besides the device can stop a packet
}

func (t *TM) defaultSettings() settings {
	return settings{queues: slices.Repeat([]QueueConfig{t.defaults}, t.config.Queues)}
}

// derive works out what workers read from what the user set.
func (s settings) derive() *settings {
	d := &settings{queues: s.queues, rate: s.rate, weights: s.weights, shaped: s.rate.PerSecond != 0}
	if d.shaped && s.rate.Bits {
		d.perByte = 8e9 / float64(s.rate.PerSecond)
	} else if d.shaped {
		d.perPacket = 1e9 / float64(s.rate.PerSecond)
	}
	d.limited = d.shaped
	for n, q := range s.queues {
		if q.Rate != 0 {
			d.costs[n] = 1e9 / float64(q.Rate)
		}
		d.limited = d.limited || q.Rate != 0 || q.Depth == 0
	}
	return d
}

func (s *settings) portCost(length uint32) float64 { return s.perPacket + s.perByte*float64(length) }

// SetDepth sets how many packets queues hold. Packets that already wait stay.
func (t *TM) SetDepth(scope Scope, packets uint32) error {
	return t.setQueues(scope, func(q *QueueConfig) { q.Depth = packets })
}

// SetRate limits each queue in the scope to that many packets a second. 0 lifts the limit.
func (t *TM) SetRate(scope Scope, perSecond uint64) error {
	return t.setQueues(scope, func(q *QueueConfig) { q.Rate = perSecond })
}

func (t *TM) setQueues(scope Scope, set func(*QueueConfig)) error {
	change := func(s *settings) {
		for n := range s.queues {
			if !scope.oneQueue || n == scope.queue {
				set(&s.queues[n])
			}
		}
	}
	if scope.oneQueue {
		if err := t.checkQueue(scope.port, scope.queue); err != nil {
			return err
		}
	}
	if scope.onePort {
		return t.changePort(scope.port, change)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	set(&t.defaults)
	for _, p := range t.opened {
		t.change(p, change)
	}
	return nil
}

// SetPortRate limits a whole port. Its queues share the rate as its scheduler decides.
func (t *TM) SetPortRate(port uint32, rate Rate) error {
	return t.changePort(port, func(s *settings) { s.rate = rate })
}

// SetWeights serves a port's queues in weighted round robin: in its turn, queue n sends up to
// weights[n] packets. With no weights, the port goes back to strict priority.
func (t *TM) SetWeights(port uint32, weights []uint32) error {
	if err := t.checkWeights(port, weights); err != nil {
		return err
	}
	return t.changePort(port, func(s *settings) { s.weights = append([]uint32(nil), weights...) })
}

func (t *TM) checkQueue(port uint32, queue int) error {
	if queue < 0 || queue >= t.config.Queues {
		return fmt.Errorf("port %d has no queue %d: its queues are 0 to %d; start the switch with more priority queues",
			port, queue, t.config.Queues-1)
	}
	return nil
}

func (t *TM) checkWeights(port uint32, weights []uint32) error {
	if len(weights) != 0 && len(weights) != t.config.Queues {
		return fmt.Errorf("port %d: %d weights for %d queues; give one for each queue", port, len(weights), t.config.Queues)
	}
	for n, weight := range weights {
		if weight < 1 || weight > MaxWeight {
			return fmt.Errorf("port %d, queue %d: weight %d; give one from 1 to %d", port, n, weight, MaxWeight)
		}
	}
	return nil
}

func (t *TM) changePort(port uint32, change func(*settings)) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	p, err := t.open(port)
	if err == nil {
		t.change(p, change)
	}
	return err
}

// change publishes new settings. A new rate holds from now, also for the packets that wait.
func (t *TM) change(p *Port, change func(*settings)) {
	old, now := p.settings.Load(), t.config.Clock()
	s := *old
	s.queues = slices.Clone(old.queues)
	change(&s)
	if s.rate != old.rate {
		p.shaper.restart(now)
	}
	for n := range s.queues {
		if s.queues[n].Rate != old.queues[n].Rate {
			p.queues[n].shaper.restart(now)
		}
	}
	p.configure(s)
	t.config.Wake(int(p.server.Load()))
}
