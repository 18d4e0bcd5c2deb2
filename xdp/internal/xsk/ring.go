package xsk

import (
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/port/ring"
)

// queue is one of a socket's four rings. One side writes entries and then stores the producer
// index; the other loads that index, reads the entries and then stores the consumer index. Go's
// atomics are at least as strong as the release and acquire that the kernel pairs them with.
// Indexes run freely and wrap at 2^32.
type queue[T any] struct {
	entries                   []T // a power of two of them
	next                      uint32
	producer, consumer, flags *atomic.Uint32
	mapping                   []byte
}

func (q *queue[T]) open(fd int, page int64, at unix.XDPRingOffset, size int) (err error) {
	q.mapping, err = unix.Mmap(fd, page, int(at.Desc)+size*ring.Size[T](), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return err
	}
	q.entries = ring.Slice[T](q.mapping[at.Desc:], size)
	q.producer = ring.At[atomic.Uint32](q.mapping[at.Producer:])
	q.consumer = ring.At[atomic.Uint32](q.mapping[at.Consumer:])
	q.flags = ring.At[atomic.Uint32](q.mapping[at.Flags:])
	return nil
}

func (q *queue[T]) close() {
	if q.mapping != nil {
		_ = unix.Munmap(q.mapping) // fails only for a range that is not mapped
	}
}

func (q *queue[T]) at(index uint32) *T { return &q.entries[index&uint32(len(q.entries)-1)] }

// run returns up to n entries from next on, stopping where the ring wraps.
func (q *queue[T]) run(n int) []T {
	rest := q.entries[q.next&uint32(len(q.entries)-1):]
	return rest[:min(n, len(rest))]
}

// ready returns how many entries the kernel has produced that were not yet read.
func (q *queue[T]) ready() int { return int(q.producer.Load() - q.next) }

// waiting returns how many entries are produced and not yet consumed.
func (q *queue[T]) waiting() int {
	consumed := q.consumer.Load() // first, so that it cannot pass the producer
	return int(q.producer.Load() - consumed)
}

func (q *queue[T]) needsWakeup() bool { return q.flags.Load()&unix.XDP_RING_NEED_WAKEUP != 0 }
