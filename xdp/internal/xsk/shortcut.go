package xsk

import (
	"cmp"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/ring"
)

const shortcutSlots = 128

// Shortcut is an AF_XDP socket that only transmits, and so needs no XDP program. It lets a port that
// receives through AF_PACKET send a small packet at three quarters of AF_PACKET's cost.
//
// It is for a veth, for which the kernel copies a packet as it takes it from the ring, so a slot
// is free once the ring's consumer has passed it, and all that the socket knows is in its rings.
type Shortcut struct {
	fds        []int // the socket, and the memory file of its slots
	slots      []byte
	tx         queue[unix.XDPDesc]
	completion queue[uint64]
	lost       *loss.Counts
}

// OpenShortcut binds a socket in the calling thread's network namespace.
func OpenShortcut(ifindex, queue int, lost *loss.Counts) (*Shortcut, error) {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening an AF_XDP socket: %w", err)
	}
	s := &Shortcut{fds: []int{fd}, lost: lost}
	if err := s.setUp(ifindex, queue); err != nil {
		s.Release()
		return nil, err
	}
	return s, nil
}

func (s *Shortcut) setUp(ifindex, queue int) error {
	file, err := unix.MemfdCreate("bmx-shortcut", unix.MFD_CLOEXEC)
	if err != nil {
		return err
	}
	s.fds = append(s.fds, file)
	fd := s.fds[0]
	if err := cmp.Or(
		unix.Ftruncate(file, shortcutSlots*packet.ChunkSize),
		unix.SetsockoptInt(fd, unix.SOL_XDP, unix.XDP_UMEM_FILL_RING, 1), // unused, but a UMEM must have one
		unix.SetsockoptInt(fd, unix.SOL_XDP, unix.XDP_TX_RING, shortcutSlots),
		unix.SetsockoptInt(fd, unix.SOL_XDP, unix.XDP_UMEM_COMPLETION_RING, 8*shortcutSlots),
		s.mapMemory(),
	); err != nil {
		return err
	}
	if err := register(fd, s.slots, packet.ChunkSize); err != nil {
		return err
	}
	err = whileBusy(queue, func() error {
		return unix.Bind(fd, &unix.SockaddrXDP{Flags: unix.XDP_COPY, Ifindex: uint32(ifindex), QueueID: uint32(queue)})
	})
	saveSystemCalls(fd, shortcutSlots, 8*shortcutSlots)
	return err
}

func (s *Shortcut) mapMemory() error {
	at, err := ring.Option[unix.XDPMmapOffsets](s.fds[0], unix.SOL_XDP, unix.XDP_MMAP_OFFSETS)
	if err != nil {
		return err
	}
	s.slots, err = unix.Mmap(s.fds[1], 0, shortcutSlots*packet.ChunkSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	return cmp.Or(err,
		s.tx.open(s.fds[0], unix.XDP_PGOFF_TX_RING, at.Tx, shortcutSlots),
		s.completion.open(s.fds[0], unix.XDP_UMEM_PGOFF_COMPLETION_RING, at.Cr, 8*shortcutSlots))
}

// Descriptors returns what another process needs for InheritShortcut. They stay the socket's own.
func (s *Shortcut) Descriptors() []int { return s.fds }

// InheritShortcut owns the descriptors, also if it fails. Call Restore before using the socket.
func InheritShortcut(fds [2]int, lost *loss.Counts) (*Shortcut, error) {
	s := &Shortcut{fds: fds[:], lost: lost}
	if err := s.mapMemory(); err != nil {
		s.Release()
		return nil, fmt.Errorf("mapping the rings of an inherited AF_XDP socket, which takes Linux 6.4: %w", err)
	}
	return s, nil
}

// Restore goes on from where another process stopped.
func (s *Shortcut) Restore() { s.tx.next = s.tx.producer.Load() }

// Waiting returns how many packets the kernel has yet to take.
func (s *Shortcut) Waiting() int { return int(s.tx.next - s.tx.consumer.Load()) }

// Put copies packets into the ring, until it is full or one is too long for a slot, and returns how many.
func (s *Shortcut) Put(pkts []packet.Packet) (n int) {
	for room := min(len(pkts), shortcutSlots-s.Waiting()); n < room && pkts[n].Len <= packet.ChunkSize; n++ {
		offset := s.tx.next % shortcutSlots * packet.ChunkSize
		copy(s.slots[offset:], pkts[n].Bytes())
		*s.tx.at(s.tx.next) = unix.XDPDesc{Addr: uint64(offset), Len: pkts[n].Len}
		s.tx.next++
	}
	s.tx.producer.Store(s.tx.next)
	return n
}

// Flush has the kernel send what is in the ring, and reports whether it found the link down. A call may
// stop after 32 packets, and does stop after one that the device dropped.
func (s *Shortcut) Flush() (down bool) {
	for before, waiting := shortcutSlots+1, s.Waiting(); waiting > 0 && waiting < before; before, waiting = waiting, s.Waiting() {
		s.completion.consumer.Store(s.completion.producer.Load())
		switch ring.WakeSend(s.fds[0]) {
		case unix.EBUSY:
			s.lost.Add(loss.TxDropped, 1)
		case unix.ENETDOWN, unix.ENXIO:
			return true
		}
	}
	return false
}

// Release lets go of the socket and changes nothing in it, since another process may hold it too.
func (s *Shortcut) Release() {
	s.tx.close()
	s.completion.close()
	if s.slots != nil {
		_ = unix.Munmap(s.slots) // fails only for a range that is not mapped
	}
	for _, fd := range s.fds {
		_ = unix.Close(fd)
	}
}
