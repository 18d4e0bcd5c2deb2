package tm

import (
	"math"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/packet"
)

// none ends a list of frames.
const none = math.MaxUint32

// slot is a frame's place in a queue. A frame is in at most one queue, so all queues thread through
// one array of slots: a depth is only a number, and changing it moves nothing. A slot belongs to
// whoever owns the frame, and passes to the server through the queue's inbox.
type slot struct {
	packet  packet.Packet
	arrival int64
	depth   uint32 // the packets that it found in the queue
	tag     uint32
	next    packet.Frame // the packet behind it
	// Only in the first slot of a run, while the run is in an inbox:
	last  packet.Frame // the run's last packet
	below packet.Frame // the run that was published before it
}

// The halves of queue.count.
const (
	oneWaiting = 1
	onePending = 1 << 32
)

// queue is first in, first out, for many producers and the port's server.
type queue struct {
	// count's low half is the packets that wait. A producer raises it, never past the depth,
	// before it publishes them. The high half also includes those that are dequeued and not yet
	// Done: only while it is 0 can a packet pass the queue without overtaking another.
	count atomic.Uint64
	// inbox is a stack of runs, newest first. Producers only push, and the server only takes the
	// whole stack, so a frame that comes round again cannot fool a compare-and-swap.
	inbox atomic.Uint32
	// deepest is the highest that count's low half has been.
	deepest atomic.Uint32
	shaper  shaper
	// head and tail are the server's own list. All of it is older than all of the inbox.
	head, tail packet.Frame
}

func (q *queue) waiting() uint32 { return uint32(q.count.Load()) }

func (q *queue) pending() bool { return q.count.Load() != 0 }

// reserve makes room for up to n packets. It returns how many packets were waiting, how many of the
// n the depth allows, and how many of those the switch has frames for.
func (q *queue) reserve(t *TM, n int64, depth uint32) (length, fit, got int64) {
	for {
		count := q.count.Load()
		length = int64(uint32(count))
		fit = max(0, min(n, int64(depth)-length))
		if got = t.claim(fit, length); got == 0 {
			return length, fit, 0
		}
		if q.count.CompareAndSwap(count, count+uint64(got)*(oneWaiting+onePending)) {
			break
		}
		t.held.Add(-got)
	}
	for reached := uint32(length + got); ; {
		if deepest := q.deepest.Load(); deepest >= reached || q.deepest.CompareAndSwap(deepest, reached) {
			return length, fit, got
		}
	}
}

// publish hands a run of linked slots to the server.
func (q *queue) publish(slots []slot, first, last packet.Frame) {
	slots[first].last, slots[last].next = last, none
	for {
		top := q.inbox.Load()
		slots[first].below = top
		if q.inbox.CompareAndSwap(top, first) {
			return
		}
	}
}

// collect moves the inbox to the end of the server's list, and reports whether that holds a packet.
func (q *queue) collect(slots []slot) bool {
	if q.inbox.Load() == none {
		return q.head != none
	}
	first := q.inbox.Swap(none)
	last := slots[first].last
	for older := slots[first].below; older != none; first, older = older, slots[older].below {
		slots[slots[older].last].next = first
	}
	if q.head == none {
		q.head = first
	} else {
		slots[q.tail].next = first
	}
	q.tail = last
	return true
}
