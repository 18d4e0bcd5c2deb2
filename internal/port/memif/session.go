package memif

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/port/ring"
)

// maxRegionSize is as far as the 32 bits of an offset reach.
const maxRegionSize = 1 << 32

// layout is what two peers have agreed on. A successor reads it in a take-over.
type layout struct {
	Peer     string         `json:"peer"`
	Regions  []regionLayout `json:"regions"`
	ToServer []ringLayout   `json:"to_server"`
	ToClient []ringLayout   `json:"to_client"`
}

type regionLayout struct {
	Size uint64 `json:"size"`
	fd   int
}

type ringLayout struct {
	Region   uint16 `json:"region"`
	Offset   uint32 `json:"offset"`
	Log2Size uint8  `json:"log2_size"`
	fd       int    // an eventfd, by which the ring's sender wakes its receiver
}

// descriptors lists the places that hold a descriptor.
func (l *layout) descriptors() (fds []*int) {
	for i := range l.Regions {
		fds = append(fds, &l.Regions[i].fd)
	}
	for _, rings := range [][]ringLayout{l.ToServer, l.ToClient} {
		for i := range rings {
			fds = append(fds, &rings[i].fd)
		}
	}
	return fds
}

// session is the time with one peer.
type session struct {
	channel
	layout
	regions           [][]byte
	receive, transmit []*queue
	pollers           []int // see share.poller

	// Whoever finds the peer at fault sets broken, and the workers then leave the rings alone.
	broken atomic.Bool
	faults chan error
}

// The ways in which a peer can break the shared memory.
var (
	errShrunk     = errors.New("it shrank a region")
	errOutside    = errors.New("a descriptor points outside its region")
	errOverrun    = errors.New("a ring's index is out of range")
	errEndless    = errors.New("a chain of buffers has no end")
	errBellJammed = errors.New("it has filled an eventfd, so that a write would block")
)

// shakeHands runs one side of the handshake, and closes the session if that fails.
func (s *session) shakeHands(ctx context.Context, side func() error) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTime)
	defer cancel()
	lift := s.limit(ctx)
	err := side()
	lift()
	if err != nil {
		s.hangUp(err)
		s.release()
		return nil, err
	}
	return s, nil
}

// mapLayout checks the layout, and makes the queues.
func (s *session) mapLayout(client bool) error {
	s.faults = make(chan error, 1)
	for i, r := range s.Regions {
		memory, err := r.mmap()
		if err != nil {
			return fmt.Errorf("region %d: %w", i, err)
		}
		s.regions = append(s.regions, memory)
	}
	in, out := s.ToServer, s.ToClient
	if client {
		in, out = out, in
	}
	if len(in) == 0 || len(out) == 0 {
		return errors.New("it needs a ring in each direction")
	}
	var inErr, outErr error
	s.receive, inErr = s.queues(in, client)
	s.transmit, outErr = s.queues(out, client)
	err := cmp.Or(inErr, outErr)
	if err == nil && !client && !s.hasCookies() {
		return errors.New("a ring does not start with memif's cookie")
	}
	return err
}

func (r regionLayout) mmap() ([]byte, error) {
	var file unix.Stat_t
	var system unix.Statfs_t
	if unix.Fstat(r.fd, &file) != nil || unix.Fstatfs(r.fd, &system) != nil {
		return nil, errors.New("it came without a descriptor")
	}
	// A page of any other file could keep a worker waiting for a disk, or for the peer.
	if magic := uint32(system.Type); magic != unix.TMPFS_MAGIC && magic != unix.HUGETLBFS_MAGIC {
		return nil, errors.New("it is not shared memory")
	}
	if r.Size == 0 || r.Size > uint64(file.Size) {
		return nil, fmt.Errorf("it is said to have %d bytes, and has %d", r.Size, file.Size)
	}
	return unix.Mmap(r.fd, 0, int(min(r.Size, maxRegionSize)), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
}

func (s *session) queues(rings []ringLayout, client bool) (queues []*queue, err error) {
	for i, r := range rings {
		var system unix.Statfs_t
		size := 1 << min(r.Log2Size, maxLog2RingSize)
		end := int(r.Offset) + ringHeaderSize + size*descriptorSize
		switch {
		case r.Log2Size > maxLog2RingSize:
			return nil, fmt.Errorf("ring %d has more than %d entries", i, size)
		case int(r.Region) >= len(s.regions) || end > len(s.regions[r.Region]) || r.Offset%4 != 0:
			return nil, fmt.Errorf("ring %d is not aligned within a region", i)
		case unix.Fstatfs(r.fd, &system) != nil || system.Type != unix.ANON_INODE_FS_MAGIC:
			return nil, fmt.Errorf("ring %d came without an eventfd", i)
		}
		memory := s.regions[r.Region][r.Offset:end]
		q := &queue{
			session: s, header: ring.At[ringHeader](memory), entries: ring.Slice[descriptor](memory[ringHeaderSize:], size),
			size: uint16(size), bell: r.fd, client: client, buffers: uint32(end), widest: 1,
		}
		q.own, q.peers = &q.header.tail, &q.header.head
		if client {
			q.own, q.peers = q.peers, q.own
		}
		queues = append(queues, q)
	}
	return queues, nil
}

// findPlaces reads from the rings how far this side has come, which is all that it needs to go on.
func (s *session) findPlaces() {
	defer s.survive(debug.SetPanicOnFault(true))
	for _, q := range s.receive {
		q.next = loadIndex(q.own) - q.lead()
	}
	for _, q := range s.transmit {
		q.next, q.free = loadIndex(q.own), 0
	}
}

// fail marks the session as broken. Workers may call it.
func (s *session) fail(why error) {
	if !s.broken.Swap(true) {
		s.faults <- why // it has room for one
	}
}

// survive ends a stretch of code that touches the shared memory. Such code starts with
//
//	defer s.survive(debug.SetPanicOnFault(true))
//
// so that a page which the peer has taken away ends the session, and not the process.
func (s *session) survive(panickedBefore bool) {
	debug.SetPanicOnFault(panickedBefore)
	if r := recover(); r != nil {
		if _, isFault := r.(interface{ Addr() uintptr }); !isFault {
			panic(r)
		}
		s.fail(errShrunk)
	}
}

func (s *session) hasCookies() bool {
	defer s.survive(debug.SetPanicOnFault(true))
	return !slices.ContainsFunc(slices.Concat(s.receive, s.transmit), func(q *queue) bool { return q.header.cookie != cookie })
}

// inspect finds what a worker would meet too late: a region that has shrunk where no packet has
// been yet, and an eventfd that would block, which it empties to free a worker that waits there.
func (s *session) inspect() {
	for _, r := range s.Regions {
		var file unix.Stat_t
		if unix.Fstat(r.fd, &file) == nil && uint64(file.Size) < r.Size {
			s.fail(errShrunk)
		}
	}
	for _, q := range s.transmit {
		if ready, err := unix.Poll([]unix.PollFd{{Fd: int32(q.bell), Events: unix.POLLOUT}}, 0); err == nil && ready == 0 {
			s.fail(errBellJammed)
			_, _ = unix.Preadv2(q.bell, [][]byte{make([]byte, 8)}, -1, unix.RWF_NOWAIT)
		}
	}
}

// release lets go of everything, and tells the peer nothing. No worker uses the session any more.
func (s *session) release() {
	_ = s.Close()
	for _, memory := range s.regions {
		_ = unix.Munmap(memory)
	}
	for _, fd := range s.descriptors() {
		closeAll([]int{*fd})
	}
	closeAll(s.pollers)
}
