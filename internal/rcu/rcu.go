// Package rcu tells the control side when no worker can still see an old version of something.
// A worker brackets each batch with Enter and Exit. A writer unpublishes a version, takes a Stamp,
// and reuses the memory once that stamp has Passed.
package rcu

import (
	"runtime"
	"sync/atomic"
)

// Domain is the set of workers of one switch.
type Domain struct {
	epoch   atomic.Uint64
	readers []Reader
}

// Reader is one worker's place in a Domain.
type Reader struct {
	_      [64]byte      // keeps each worker's stores off the others' cache lines
	since  atomic.Uint64 // the epoch at Enter, or 0 outside a batch
	domain *Domain
	_      [48]byte
}

// Stamp is a moment in a Domain's history.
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

// Reader returns worker i's reader.
func (d *Domain) Reader(i int) *Reader { return &d.readers[i] }

// Enter starts a batch.
func (r *Reader) Enter() { r.since.Store(r.domain.epoch.Load()) }

// Exit ends a batch. The worker keeps no address that it looked up in it.
func (r *Reader) Exit() { r.since.Store(0) }

// Stamp marks the present. Batches that start later see all that was written before it.
func (d *Domain) Stamp() Stamp { return Stamp(d.epoch.Add(1)) }

// Passed reports whether every batch that started before s has ended.
func (d *Domain) Passed(s Stamp) bool {
	for i := range d.readers {
		if since := d.readers[i].since.Load(); since != 0 && since < uint64(s) {
			return false
		}
	}
	return true
}

// Synchronize waits for the batches now running to end.
func (d *Domain) Synchronize() {
	for s := d.Stamp(); !d.Passed(s); {
		runtime.Gosched()
	}
}
