// Package rcu is how the control side changes what workers use, without ever making them wait.
//
// A worker brackets each batch with Enter and Exit. To replace something that workers only read, the
// control side unpublishes it, takes a Stamp, and reuses its memory once that stamp has Passed. To
// change something that workers also write, it posts a task, which a worker runs between batches.
package rcu

import (
	"runtime"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/internal/spin"
	"github.com/bmx-switch/bmx/internal/tally"
)

// Domain is the set of workers of one switch.
type Domain struct {
	epoch   atomic.Uint64
	readers []Reader
	tasks   taskQueue
	pacer   pacer
}

// Reader is one worker's place in a Domain.
type Reader struct {
	_       [128]byte     // keeps each worker's stores off the others' cache lines
	since   atomic.Uint64 // the epoch at Enter, or 0 outside a batch
	batches tally.Count   // that have ended
	domain  *Domain
	_       [104]byte
}

// Stamp is a moment in a Domain's history. The zero Stamp has always passed.
type Stamp uint64

// New returns a domain with that many readers.
func New(readers int) *Domain {
	d := &Domain{readers: make([]Reader, readers)}
	d.epoch.Store(1)
	for i := range d.readers {
		d.readers[i].domain = d
	}
	return d
}

// Workers returns the number of readers.
func (d *Domain) Workers() int { return len(d.readers) }

// Reader returns worker i's reader.
func (d *Domain) Reader(i int) *Reader { return &d.readers[i] }

// Enter starts a batch, after running the tasks that wait. The worker must hold no lock.
func (r *Reader) Enter() {
	d := r.domain
	r.since.Store(d.epoch.Load())
	if posted := d.tasks.posted.Load(); d.tasks.done.Load() < posted {
		d.tasks.runUpTo(posted)
	}
}

// Exit ends a batch. The worker keeps no address that it looked up in it.
func (r *Reader) Exit() {
	r.batches.Add(1)
	r.since.Store(0)
}

// Stamp marks the present. Batches that start later see all that was written before it.
// It names the next epoch and leaves it to Passed to start that one, since most stamps are never
// asked about, and each new epoch costs every worker a cache miss.
func (d *Domain) Stamp() Stamp { return Stamp(d.epoch.Load() + 1) }

// Passed reports whether every batch that started before s has ended.
func (d *Domain) Passed(s Stamp) bool {
	if s == 0 {
		return true
	}
	if epoch := d.epoch.Load(); epoch < uint64(s) {
		d.epoch.CompareAndSwap(epoch, uint64(s))
	}
	for i := range d.readers {
		if since := d.readers[i].since.Load(); since != 0 && since < uint64(s) {
			return false
		}
	}
	return true
}

// Await returns once s has passed.
func (d *Domain) Await(s Stamp) { waitUntil(func() bool { return d.Passed(s) }) }

// Synchronize waits for the batches now running to end.
func (d *Domain) Synchronize() { d.Await(d.Stamp()) }

// busy reports whether any worker is in a batch.
func (d *Domain) busy() bool {
	for i := range d.readers {
		if d.readers[i].since.Load() != 0 {
			return true
		}
	}
	return false
}

// batches returns how many batches have ended.
func (d *Domain) batches() (n uint64) {
	for i := range d.readers {
		n += d.readers[i].batches.Load()
	}
	return n
}

// waitUntil is how the control side waits for a worker. It spins for the length of some batches, and
// then sleeps, because a worker that takes longer may be waiting for this very CPU.
func waitUntil(done func() bool) {
	const spins, yields, nap = 64, 256, 20 * time.Microsecond
	for n := 0; !done(); n++ {
		switch {
		case n < spins:
			spin.Wait() // each look takes a cache line from the worker
		case n < spins+yields:
			runtime.Gosched()
		default:
			time.Sleep(nap)
		}
	}
}
