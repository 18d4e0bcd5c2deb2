package tm

import (
	"math"
	"sync/atomic"
)

// burst is how much idle time, in nanoseconds, a rate may save up. Packets that arrived over about
// this long are received as one batch, which must not make them wait for each other.
const burst = 50_000

// shaper spaces packets in time. Each packet moves due on by its cost from when it could have left,
// not from when a worker got round to it, so a late worker does not lower the rate.
type shaper struct {
	// due is when the next packet may leave. Every packet's cost is added to it exactly once.
	// Workers that race may each let a batch go at the same moment, which later packets pay for.
	due atomic.Int64
	// rest holds the float64 fraction of a nanosecond that due lacks.
	rest atomic.Uint64
}

// pace is a worker's draft of a shaper, so that a batch costs one atomic update.
type pace struct {
	loaded, base int64
	ahead        float64 // the next packet may leave this long after base
	spent        float64
}

func (s *shaper) draft() pace {
	due := s.due.Load()
	return pace{loaded: due, base: due, ahead: math.Float64frombits(s.rest.Load())}
}

func (p *pace) due() int64 { return p.base + int64(p.ahead) }

// charge accounts for a packet that could leave at the given time.
func (p *pace) charge(at int64, cost float64) {
	if earliest := at - max(0, burst-int64(cost)); earliest > p.due() {
		p.base, p.ahead = earliest, 0
	}
	p.ahead += cost
	p.spent += cost
}

func (s *shaper) commit(p *pace) {
	switch {
	case p.spent == 0:
	case s.due.CompareAndSwap(p.loaded, p.due()):
		s.rest.Store(math.Float64bits(p.ahead - float64(int64(p.ahead))))
	default:
		s.due.Add(int64(p.spent))
	}
}

// restart forgets what was owed or saved at an earlier rate.
func (s *shaper) restart(now int64) {
	s.due.Store(now)
	s.rest.Store(0)
}
