package tpacket

import "time"

// Shaping is what tc does to the packets that an interface sends.
type Shaping struct {
	Shaped bool
	// Rate is in bytes a second, if the qdiscs are one plain queue that is served at a known rate.
	Rate uint64
	// Delays says that netem holds packets to delay them. It gives their slots back at once.
	Delays bool
}

const (
	// qdiscTime is how much work a shaped link's qdisc is given. It covers a worker's nap, so that the
	// link never idles while packets wait in the switch.
	qdiscTime = 2 * time.Millisecond
	// leastInQdisc keeps one packet ready behind the one that a slow link is sending.
	leastInQdisc = 2
	usualFrame   = 1514
)

// backlog keeps a shaped link's qdisc short. So the packets that wait for the link do so in the
// switch's own queues, where the program sees their depth and priorities apply.
type backlog struct {
	bytes int           // in the slots that the kernel has not given back
	done  time.Duration // when a link that delays will have sent all that it was given
}

var epoch = time.Now()

// add counts a packet that is handed to the kernel.
func (b *backlog) add(s *Shaping, size int, now func() time.Duration) {
	b.bytes += size
	if s.Delays && s.Rate != 0 {
		b.done = max(b.done, now()) + time.Duration(uint64(size)*uint64(time.Second)/s.Rate)
	}
}

// room returns how many more packets the qdisc may have, when it holds that many slots.
func (b *backlog) room(s *Shaping, slots int, now func() time.Duration) int {
	bytesIn := func(d time.Duration) int { return int(float64(s.Rate) * d.Seconds()) }
	bytes := b.bytes
	if s.Delays { // the slots say nothing, so go by the time that the link needs
		bytes = bytesIn(max(0, b.done-now()))
		slots = (bytes + usualFrame - 1) / usualFrame
	}
	return max(leastInQdisc-slots, (bytesIn(qdiscTime)-bytes)/usualFrame)
}

func sinceEpoch() time.Duration { return time.Since(epoch) }
