package twin

import (
	"hash/maphash"
	"sync/atomic"
	"time"
)

const (
	// burst is how many packets of a class may come at once. A worker takes some microseconds to give Linux
	// each, so a longer burst would overflow its receive rings.
	burst = 256
	// A session gets more than other classes, since a peer sends its whole table when the session opens.
	sessionFactor = 4
	senderSlots   = 256
	sessionSlots  = 1024
)

// bucket is a token bucket that workers share without a lock: the time up to which its tokens are spent.
type bucket struct{ spent atomic.Int64 }

func (b *bucket) take(now, cost, depth int64) bool {
	for {
		spent := b.spent.Load()
		next := max(spent, now) + cost
		if next > now+depth {
			return false
		}
		if b.spent.CompareAndSwap(spent, next) {
			return true
		}
	}
}

// limiter decides which packets reach the host. One sender gets at most half of its class.
type limiter struct {
	cost     atomic.Int64 // nanoseconds for each packet
	classes  [classes]bucket
	senders  [classes][senderSlots]bucket
	sessions [sessionSlots]atomic.Uint64
}

func newLimiter(perSecond int) *limiter {
	l := new(limiter)
	l.setRate(perSecond)
	return l
}

func (l *limiter) setRate(perSecond int) { l.cost.Store(int64(time.Second) / int64(perSecond)) }

func (l *limiter) admit(frame []byte, now int64) bool {
	s := summarise(frame)
	cost := l.cost.Load()
	if s.bgp != nil && l.knows(s.session()) {
		s.class, cost = inSession, cost/sessionFactor
	}
	sender := &l.senders[s.class][maphash.Bytes(seed, s.src)%senderSlots]
	return sender.take(now, 2*cost, burst*cost) && l.classes[s.class].take(now, cost, burst*cost)
}

func (l *limiter) knows(session uint64) bool { return l.slot(session).Load() == session }

func (l *limiter) slot(session uint64) *atomic.Uint64 { return &l.sessions[session>>32%sessionSlots] }

// learn notes the BGP session of a frame that the host sends.
func (l *limiter) learn(frame []byte) {
	if s := summarise(frame); s.established() {
		session := s.session()
		l.slot(session).Store(session)
	}
}
