package extern

import (
	"bytes"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// Digest carries the samples of one learn list from the workers to the controllers.
//
// A worker copies a sample into its own ring. The first sample after a quiet time starts a timer,
// and the timer's goroutine hands the samples to the learners. No goroutine runs while nothing is
// due, so a Digest needs no closing.
type Digest struct {
	size    int
	clock   func() int64
	rings   []ring
	wanted  atomic.Int32 // the subscribers of all learners
	polling atomic.Bool  // a Poll is on its way, so workers need not ask for one
	drainer *time.Timer
	flusher *time.Timer

	delivering sync.Mutex // one Poll at a time, which keeps batches in order; taken before mu
	mu         sync.Mutex // guards learners and all that is in them
	learners   []*Learner
	standard   *Learner
}

// ring has one producer, a worker, and one consumer, Poll. The samples from tail up to head are
// written and not yet read. Each side stores its own position only after it has used the bytes.
type ring struct {
	data []byte // made before the first subscriber is counted in wanted
	mask uint64
	head atomic.Uint64
	lost atomic.Uint64
	_    [80]byte
	tail atomic.Uint64
	_    [120]byte
}

const (
	ringSamples = 1 << 14
	ringBytes   = 1 << 20 // fewer samples when they are long
	// pollInterval is how soon Poll looks again while samples keep coming.
	pollInterval = 500 * time.Microsecond
)

// NewDigest returns a digest whose samples have size bytes. clock gives nanoseconds.
func NewDigest(size, workers int, clock func() int64) *Digest {
	d := &Digest{size: size, clock: clock, rings: make([]ring, max(workers, 1))}
	d.drainer = time.AfterFunc(math.MaxInt64, d.Poll)
	d.flusher = time.AfterFunc(math.MaxInt64, d.Poll)
	d.drainer.Stop()
	d.flusher.Stop()
	d.standard = d.NewLearner(DefaultLearnConfig)
	return d
}

// SampleSize returns the bytes of a sample.
func (d *Digest) SampleSize() int { return d.size }

// Wanted reports whether anybody subscribes. If not, a worker need not build samples.
func (d *Digest) Wanted() bool { return d.wanted.Load() != 0 }

// Emit copies a sample into the worker's ring, or counts it as lost if the ring is full.
func (d *Digest) Emit(worker int, sample []byte) {
	if !d.Wanted() {
		return
	}
	r := &d.rings[worker]
	head, tail := r.head.Load(), r.tail.Load()
	switch {
	case head != tail && bytes.Equal(d.slot(r, head-1), sample):
		return // a burst from one unknown station does not crowd out the others
	case head-tail > r.mask:
		r.lost.Add(1)
		return
	}
	copy(d.slot(r, head), sample)
	r.head.Store(head + 1)
	d.wake()
}

// Lost returns how many samples found their ring full.
func (d *Digest) Lost() (n uint64) {
	for i := range d.rings {
		n += d.rings[i].lost.Load()
	}
	return n
}

// Poll hands the emitted samples to the learners, and delivers the batches that are full or due.
// It happens by itself. Calling it serves whoever moves the clock by hand, or must not wait.
func (d *Digest) Poll() {
	d.delivering.Lock()
	defer d.delivering.Unlock()
	for _, deliver := range d.collect() {
		deliver()
	}
}

func (d *Digest) collect() (deliveries []func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := d.clock()
	for _, l := range d.learners {
		l.expire(now)
	}
	if d.drain(now) {
		d.polling.Store(true)
		d.drainer.Reset(pollInterval)
	} else {
		// A worker stores head and then loads polling. The opposite order here loses no wake-up.
		d.polling.Store(false)
		for i := range d.rings {
			if r := &d.rings[i]; r.head.Load() != r.tail.Load() {
				d.wake()
			}
		}
	}
	next := time.Duration(math.MaxInt64)
	for _, l := range d.learners {
		next = min(next, l.flushIfDue(now))
		deliveries = l.appendDeliveries(deliveries)
	}
	if next != math.MaxInt64 {
		d.flusher.Reset(next)
	}
	return deliveries
}

func (d *Digest) drain(now int64) (found bool) {
	for i := range d.rings {
		r := &d.rings[i]
		head := r.head.Load()
		for at := r.tail.Load(); at != head; at++ {
			found = true
			for _, l := range d.learners {
				l.add(d.slot(r, at), now)
			}
		}
		r.tail.Store(head)
	}
	return found
}

func (d *Digest) wake() {
	if !d.polling.Load() && d.polling.CompareAndSwap(false, true) {
		d.drainer.Reset(0)
	}
}

func (d *Digest) slot(r *ring, position uint64) []byte {
	return r.data[int(position&r.mask)*d.size:][:d.size]
}

func (d *Digest) makeRings() {
	if d.rings[0].mask != 0 {
		return
	}
	samples := ringSamples
	for samples > 64 && samples*d.size > ringBytes {
		samples /= 2
	}
	for i := range d.rings {
		d.rings[i].data, d.rings[i].mask = make([]byte, samples*d.size), uint64(samples-1)
	}
}
