package xsk

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/ring"
)

// ErrLockedMemory means that the UMEM does not fit in RLIMIT_MEMLOCK.
var ErrLockedMemory = errors.New("over the limit on locked memory")

// bound lists the open sockets. The kernel knows a UMEM only through a socket that is bound to it.
var bound struct {
	sync.Mutex
	sockets []*Socket
}

// bind joins the UMEM of a socket with the same pool and flags. A socket that shares a UMEM cannot
// have flags of its own, so the pool is registered once for each set of them.
func (s *Socket) bind() error {
	c := s.config
	flags := bindFlags(c.ZeroCopy, c.MultiBuffer)
	registered := false
	return whileBusy(c.Queue, func() error {
		bound.Lock()
		defer bound.Unlock()
		address := unix.SockaddrXDP{Ifindex: uint32(c.Ifindex), QueueID: uint32(c.Queue)}
		var err error = unix.EBADF // what a socket whose interface was deleted answers
		for _, other := range bound.sockets {
			o := other.config
			if !registered && errors.Is(err, unix.EBADF) && o.Pool == c.Pool && bindFlags(o.ZeroCopy, o.MultiBuffer) == flags {
				address.Flags, address.SharedUmemFD = unix.XDP_SHARED_UMEM, uint32(other.fd)
				err = unix.Bind(s.fd, &address)
			}
		}
		if errors.Is(err, unix.EBADF) {
			if !registered {
				if err := register(s.fd, c.Pool.UMEM(), c.Pool.ChunkSize()); err != nil {
					return err
				}
				registered = true
			}
			address.Flags, address.SharedUmemFD = flags, 0
			err = unix.Bind(s.fd, &address)
		}
		if err == nil {
			bound.sockets = append(bound.sockets, s)
		}
		return err
	})
}

func (s *Socket) startSharing() {
	bound.Lock()
	defer bound.Unlock()
	bound.sockets = append(bound.sockets, s)
}

func (s *Socket) stopSharing() {
	bound.Lock()
	defer bound.Unlock()
	bound.sockets = slices.DeleteFunc(bound.sockets, func(other *Socket) bool { return other == s })
}

// bindFlags always names the mode. Left to choose, the kernel falls back to copying in silence.
func bindFlags(zeroCopy, multiBuffer bool) uint16 {
	flags := uint16(unix.XDP_USE_NEED_WAKEUP | unix.XDP_COPY)
	if zeroCopy {
		flags = unix.XDP_USE_NEED_WAKEUP | unix.XDP_ZEROCOPY
	}
	if multiBuffer {
		flags |= unix.XDP_USE_SG
	}
	return flags
}

// register pins the memory. Its chunks are unaligned, because the pool staggers its frames.
func register(fd int, umem []byte, chunkSize int) error {
	page := os.Getpagesize()
	err := ring.SetOption(fd, unix.SOL_XDP, unix.XDP_UMEM_REG, &unix.XDPUmemReg{
		Addr:  lane.Address(&umem[0]),
		Len:   uint64((len(umem) + page - 1) / page * page),
		Size:  uint32(chunkSize),
		Flags: unix.XDP_UMEM_UNALIGNED_CHUNK_FLAG,
	})
	if errors.Is(err, unix.ENOBUFS) {
		return fmt.Errorf("%d KiB of frames are %w", len(umem)>>10, ErrLockedMemory)
	}
	return err
}

// whileBusy retries a bind, because a queue stays taken for a moment after its socket has closed.
func whileBusy(queue int, bind func() error) error {
	err := bind()
	for deadline := time.Now().Add(3 * time.Second); errors.Is(err, unix.EBUSY) && time.Now().Before(deadline); err = bind() {
		time.Sleep(time.Millisecond)
	}
	if err != nil && !errors.Is(err, ErrLockedMemory) {
		return fmt.Errorf("binding an AF_XDP socket to queue %d: %w", queue, err)
	}
	return err
}

// awaitFreeQueue binds a socket with no frames to a queue as soon as it can, and closes it again.
func awaitFreeQueue(ifindex, queue int) error {
	umem, err := unix.Mmap(-1, 0, os.Getpagesize(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return err
	}
	defer unix.Munmap(umem) //nolint:errcheck // it was just mapped
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("opening an AF_XDP socket: %w", err)
	}
	defer unix.Close(fd)
	if err := cmp.Or(register(fd, umem, packet.ChunkSize), sizeRings(fd, 64, 64)); err != nil {
		return err
	}
	return whileBusy(queue, func() error {
		return unix.Bind(fd, &unix.SockaddrXDP{Flags: bindFlags(false, false), Ifindex: uint32(ifindex), QueueID: uint32(queue)})
	})
}

// Supported tries AF_XDP without touching an interface.
func Supported() (multiBuffer bool, err error) {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false, fmt.Errorf("opening an AF_XDP socket: %w", err)
	}
	defer unix.Close(fd)
	// The kernel checks the flags before it looks for the interface, and none has the index 0.
	return errors.Is(unix.Bind(fd, &unix.SockaddrXDP{Flags: bindFlags(false, true)}), unix.ENODEV), nil
}
