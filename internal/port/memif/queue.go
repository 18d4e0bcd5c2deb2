package memif

import (
	"encoding/binary"
	"sync/atomic"
	"unsafe"

	"github.com/bmx-switch/bmx/internal/port/ring"
)

const (
	cookie         = 0x3e31f20
	ringHeaderSize = 128
	descriptorSize = 16

	polling  = 1 // in a ring's flags: its receiver needs no write to the eventfd
	hasNext  = 1 // in a descriptor's flags: the packet goes on in the next buffer
	lineSize = 64
)

// ringHeader precedes a ring's descriptors. The client moves head, and the server follows with tail.
// Towards the server, the entries between them hold packets. Towards the client they hold empty buffers.
type ringHeader struct {
	cookie      uint32
	flags, head uint16
	_           [lineSize - 8]byte
	tail        uint16
	_           [lineSize - 2]byte
}

// descriptor names a buffer. The peer may change it at any time, so it is copied before it is checked.
type descriptor struct {
	flags, region  uint16
	length, offset uint32
	_              uint32 // metadata, which bmx does not use
}

// queue is this side's end of a ring.
type queue struct {
	*session
	header     *ringHeader
	entries    []descriptor
	own, peers *uint16 // head and tail, by who moves them
	size       uint16
	bell       int
	client     bool
	buffers    uint32 // where a client's own buffers for this ring start

	next uint16 // the entry to use next; like head and tail, it runs on past size

	// Of a queue that transmits.
	lock     ring.Lock
	free     int    // entries that were free when peers was last read, less those used since
	reserved int    // entries left for other workers that were promised the same room
	filled   uint64 // entries, in all
	widest   int    // the most entries that one packet has needed
	_        [lineSize]byte
}

// lead is how far the client's index is ahead of its place in a ring: it starts with all the buffers.
func (q *queue) lead() uint16 {
	if q.client {
		return q.size
	}
	return 0
}

func (q *queue) entry(i uint16) *descriptor { return &q.entries[i&(q.size-1)] }

// ownBuffer describes the client's buffer for an entry, whatever the server has written there.
func (q *queue) ownBuffer(i uint16) descriptor {
	return descriptor{length: bufferSize, offset: q.buffers + uint32(i&(q.size-1))*bufferStride}
}

// buffer returns the bytes that a descriptor names, if they lie within a region.
func (s *session) buffer(d descriptor) ([]byte, bool) {
	if int(d.region) >= len(s.regions) {
		return nil, false
	}
	region, end := s.regions[d.region], int(d.offset)+int(d.length)
	if end > len(region) {
		return nil, false
	}
	return region[d.offset:end], true
}

// loadIndex reads head, tail or flags, and orders later reads after that. Go has no atomic operation
// on 16 bits, so it reads the aligned word around them.
func loadIndex(p *uint16) uint16 {
	word, shift := wordAround(p)
	return uint16(word.Load() >> shift)
}

// swapIndex writes head, tail or flags, and orders all reads and writes around that.
func swapIndex(p *uint16, value uint16) {
	word, shift := wordAround(p)
	// The peer owns the other half, and one that never stops changing it must not hold a worker.
	for range 64 {
		if old := word.Load(); word.CompareAndSwap(old, old&^(0xffff<<shift)|uint32(value)<<shift) {
			return
		}
	}
	*p = value
}

// wordAround needs p to lie in a ringHeader that is aligned to four bytes.
func wordAround(p *uint16) (word *atomic.Uint32, shift uint) {
	within := uintptr(unsafe.Pointer(p)) & 2
	shift = uint(within) * 8
	if binary.NativeEndian.Uint16([]byte{0, 1}) == 1 { // big-endian
		shift ^= 16
	}
	return (*atomic.Uint32)(unsafe.Add(unsafe.Pointer(p), -int(within))), shift
}
