// Package xsk is an AF_XDP socket on one queue of an interface. Its UMEM is the small frames of a
// packet.Pool, which all the sockets of a switch share.
package xsk

import (
	"cmp"
	"fmt"
	"math/bits"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/ring"
)

// Config describes a socket.
type Config struct {
	Pool           *packet.Pool
	Ifindex, Queue int
	ZeroCopy       bool
	MultiBuffer    bool
	BusyPoll       bool
	RxFrames       int  // frames to keep with the kernel for receiving
	TxFrames       int  // frames on their way out at which Room becomes 0; 0 if it never transmits
	TxEntries      int  // of the transmit ring: a power of two
	MinFrame       int  // shorter frames are padded to this, which is at most packet.Slack
	SharedTx       bool // several workers transmit
	Finish         bool // finish unfinished checksums
	CutAbove       int  // with Finish: cut unsegmented TCP packets to this MTU, unless it is 0
	SegmentSizes   bool // with CutAbove: the XDP program tells the size of the segments, so none is guessed
	Lost           *loss.Counts
}

// Socket is a bound AF_XDP socket. One worker uses its Receiver.
type Socket struct {
	Receiver
	_ [64]byte // the two halves may be on different cores
	Sender

	config             Config
	fd                 int
	ringFull, rejected loss.Gauge
}

// Open binds a socket in the calling thread's network namespace.
func Open(c Config) (*Socket, error) {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening an AF_XDP socket: %w", err)
	}
	s := newSocket(c, fd)
	if err := s.setUp(); err != nil {
		s.unmapAndClose()
		return nil, err
	}
	return s, nil
}

func newSocket(c Config, fd int) *Socket {
	s := &Socket{config: c, fd: fd}
	shared := common{Config: c, fd: fd, base: lane.Address(&c.Pool.UMEM()[0])}
	s.Receiver = Receiver{common: shared, lent: make(frameSet, c.Pool.SmallFrames())}
	s.Sender = Sender{common: shared}
	if c.TxFrames > 0 {
		s.Sender.lent = make(frameSet, c.Pool.SmallFrames())
	}
	s.lock.Shared, s.kicking.Shared = c.SharedTx, c.SharedTx
	return s
}

// TxEntries returns the size of a transmit ring for so many frames. Entries are cheap and frames are
// not, so it has entries to spare for the pieces of long packets, and for workers that were promised
// the same room.
func TxEntries(frames int) int {
	if frames == 0 {
		return 1
	}
	return powerOfTwo(max(2048, 2*frames))
}

// common is what both halves of a socket read. Each has its own copy.
type common struct {
	Config
	fd   int
	base uint64 // the address of the UMEM
}

func (s *Socket) setUp() error {
	if err := cmp.Or(sizeRings(s.fd, powerOfTwo(s.config.RxFrames), s.config.TxEntries), s.mapRings()); err != nil {
		return fmt.Errorf("making AF_XDP rings: %w", err)
	}
	if err := s.bind(); err != nil {
		return err
	}
	saveSystemCalls(s.fd, s.config.TxEntries, s.config.TxFrames)
	if !s.config.BusyPoll {
		return nil
	}
	const microseconds = 20
	if err := cmp.Or(
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_PREFER_BUSY_POLL, 1),
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_BUSY_POLL, microseconds),
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_BUSY_POLL_BUDGET, 64),
	); err != nil {
		return fmt.Errorf("turning busy polling on: %w", err)
	}
	return nil
}

// saveSystemCalls lets one call in copy mode send a whole ring. Linux has the first option from 6.17.
func saveSystemCalls(fd, entries, frames int) {
	const maxTxBudget = 9
	_ = unix.SetsockoptInt(fd, unix.SOL_XDP, maxTxBudget, entries)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, frames*packet.ChunkSize)
}

func powerOfTwo(atLeast int) int { return 1 << bits.Len(uint(atLeast-1)) }

func (s *Socket) mapRings() error {
	rxSize, txSize := powerOfTwo(s.config.RxFrames), s.config.TxEntries
	at, err := ring.Option[unix.XDPMmapOffsets](s.fd, unix.SOL_XDP, unix.XDP_MMAP_OFFSETS)
	if err != nil {
		return err
	}
	return cmp.Or(
		s.rx.open(s.fd, unix.XDP_PGOFF_RX_RING, at.Rx, rxSize),
		s.fill.open(s.fd, unix.XDP_UMEM_PGOFF_FILL_RING, at.Fr, rxSize),
		s.tx.open(s.fd, unix.XDP_PGOFF_TX_RING, at.Tx, txSize),
		s.completion.open(s.fd, unix.XDP_UMEM_PGOFF_COMPLETION_RING, at.Cr, txSize),
	)
}

func sizeRings(fd, rxSize, txSize int) error {
	return cmp.Or(
		unix.SetsockoptInt(fd, unix.SOL_XDP, unix.XDP_RX_RING, rxSize),
		unix.SetsockoptInt(fd, unix.SOL_XDP, unix.XDP_UMEM_FILL_RING, rxSize),
		unix.SetsockoptInt(fd, unix.SOL_XDP, unix.XDP_TX_RING, txSize),
		unix.SetsockoptInt(fd, unix.SOL_XDP, unix.XDP_UMEM_COMPLETION_RING, txSize),
	)
}

// FD returns the descriptor, which is readable while there is something to receive.
func (s *Socket) FD() int { return s.fd }

// CountDrops adds the kernel's drops since the last call to Config.Lost. It is not for workers.
func (s *Socket) CountDrops() {
	if stats, err := ring.Option[unix.XDPStatistics](s.fd, unix.SOL_XDP, unix.XDP_STATISTICS); err == nil {
		// An empty fill ring shows as rx_dropped. Here it means what a full receive ring does.
		s.config.Lost.Add(loss.RingFull, s.ringFull.Growth(stats.Rx_dropped+stats.Rx_ring_full))
		s.config.Lost.Add(loss.TxDropped, s.rejected.Growth(stats.Tx_invalid_descs))
	}
}

// Close closes the socket and gives its frames to the pool. No worker uses it any more.
func (s *Socket) Close() {
	c := s.config
	s.CountDrops()
	c.Lost.Add(loss.Closed, packetsIn(&s.rx))
	c.Lost.Add(loss.TxDropped, packetsIn(&s.tx))
	s.unmapAndClose()
	if c.ZeroCopy {
		// The driver lets go a moment after the socket closes, and the NIC may write until then.
		_ = awaitFreeQueue(c.Ifindex, c.Queue)
	}
	s.freeFrames()
}

func (s *Socket) freeFrames() {
	cache := s.config.Pool.NewCache()
	for _, f := range s.Sender.lent.appendTo(s.Receiver.lent.appendTo(nil)) {
		cache.Free(f)
	}
	s.dropOversized(cache)
	cache.Flush()
}

func packetsIn(q *queue[unix.XDPDesc]) (n uint64) {
	for i, end := q.consumer.Load(), q.producer.Load(); int32(end-i) > 0; i++ {
		if q.at(i).Options&unix.XDP_PKT_CONTD == 0 {
			n++
		}
	}
	return n
}

// unmapAndClose ends this process's references to the socket. Each mapping is one.
func (s *Socket) unmapAndClose() {
	s.stopSharing()
	s.rx.close()
	s.fill.close()
	s.tx.close()
	s.completion.close()
	_ = unix.Close(s.fd)
}
