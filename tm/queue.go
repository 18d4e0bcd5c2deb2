package tm

import (
	"math"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/packet"
)

// none ends a list of frames.
const none = math.MaxUint32

// store is where queued packets are written down, by frame. A frame is in at most one queue, so all
// queues thread through the same arrays: a depth is only a number, and changing it moves nothing. An
// element belongs to whoever owns its frame, and passes to the server through the queue's inbox.
type store struct {
	packets []packet.Packet
	behind  []packet.Frame // the next packet of the same run; apart, so that following it stays in cache
	runs    []run          // by a run's first frame
}

// run is packets that joined a queue together.
type run struct {
	arrival int64
	packets uint32
	found   uint32 // the packets that were ahead of the first
	tag     uint32
	next    packet.Frame // in an inbox the run before it, and in the server's list the run after it
}

func newStore(frames int) store {
	return store{make([]packet.Packet, frames), make([]packet.Frame, frames), make([]run, frames)}
}

// write links some packets, and returns the first one's frame.
func (s *store) write(list []packet.Packet) (first packet.Frame) {
	packets := s.packets
	behind := s.behind[:len(packets)]
	for i := len(list) - 1; i >= 0; i-- {
		f := list[i].Frame
		packets[f], behind[f], first = list[i], first, f
	}
	return first
}

// read fills list with the packets from frame f on, and returns the frame behind them.
func (s *store) read(list []packet.Packet, f packet.Frame) packet.Frame {
	packets := s.packets
	behind := s.behind[:len(packets)]
	for i := range list {
		list[i], f = packets[f], behind[f]
	}
	return f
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
	// head and tail are the server's own list of runs. All of it is older than all of the inbox.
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
		got = t.claim(fit, length)
		if got == 0 {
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

// publish hands a run to the server.
func (q *queue) publish(runs []run, first packet.Frame) {
	for {
		top := q.inbox.Load()
		runs[first].next = top
		if q.inbox.CompareAndSwap(top, first) {
			return
		}
	}
}

// collect moves the inbox to the end of the server's list, and reports whether that holds a packet.
func (q *queue) collect(runs []run) bool {
	if q.inbox.Load() == none {
		return q.head != none
	}
	newest, oldest := q.inbox.Swap(none), packet.Frame(none)
	for f := newest; f != none; {
		runs[f].next, oldest, f = oldest, f, runs[f].next
	}
	if q.head == none {
		q.head = oldest
	} else {
		runs[q.tail].next = oldest
	}
	q.tail = newest
	return true
}

// pop fills list from the first run, which has at least that many packets.
func (q *queue) pop(s *store, list []packet.Packet) {
	r, n := s.runs[q.head], uint32(len(list))
	rest := s.read(list, q.head)
	if n == r.packets {
		q.head = r.next
		return
	}
	r.packets, r.found = r.packets-n, r.found+n
	s.runs[rest], q.head = r, rest
	if r.next == none {
		q.tail = rest
	}
}
