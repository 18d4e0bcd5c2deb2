// Package tpacket is an AF_PACKET socket with mapped rings. It works on any Ethernet interface, takes
// and gives whole super-packets, and what it sends passes through the interface's qdisc.
//
// The rings are of version 2. Version 3 hands packets over only when a block fills or a timer ends,
// which would add a millisecond to each hop.
package tpacket

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math/bits"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/offload"
	"github.com/bmx-switch/bmx/internal/port/ring"
	"github.com/bmx-switch/bmx/xdp/internal/xsk"
)

// Config describes a socket.
type Config struct {
	Ifindex int
	// Of an interface's Sockets, the one with that Index receives from every queue whose number leaves
	// it as the remainder.
	Index, Sockets   int
	MaxFrame         int // the longest packet to send
	RxSlots, TxSlots int
	SharedTx         bool // several workers transmit
	Finish           bool // finish checksums and cut super-packets
	Lost             *loss.Counts
}

// Socket is a bound AF_PACKET socket. One worker uses its Receiver.
type Socket struct {
	Receiver
	_ [64]byte // the two halves may be on different cores
	Sender

	fds       []int          // the socket with the rings, and the one without
	exclusion *bpf.Exclusion // or nil
	mapping   []byte
}

// slots is a ring. Each slot starts with a tpacket2_hdr, whose status says who owns the slot. The
// owner hands a slot over by storing the status last.
type slots struct {
	memory      []byte
	size, count int // count is a power of two
}

// newSlots rounds up so that slots fill the kernel's blocks, which are whole pages, without gaps.
func newSlots(size, count int) slots {
	return slots{size: (size + packet.ChunkSize - 1) / packet.ChunkSize * packet.ChunkSize, count: 1 << bits.Len(uint(count-1))}
}

func (s *slots) request() *unix.TpacketReq {
	block := s.size
	for block%os.Getpagesize() != 0 {
		block *= 2
	}
	return &unix.TpacketReq{Block_size: uint32(block), Block_nr: uint32(s.bytes() / block), Frame_size: uint32(s.size), Frame_nr: uint32(s.count)}
}

func (s *slots) bytes() int      { return s.count * s.size }
func (s *slots) at(i int) []byte { return s.memory[i&(s.count-1)*s.size:][:s.size] }

func status(slot []byte) *atomic.Uint32 { return ring.At[atomic.Uint32](slot) }

// Open binds a socket in the calling thread's network namespace.
func Open(c Config) (*Socket, error) {
	var fds []int
	for range 2 {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			closeAll(fds)
			return nil, fmt.Errorf("opening an AF_PACKET socket: %w", err)
		}
		fds = append(fds, fd)
	}
	s := newSocket(c, fds)
	if err := s.setUp(c); err != nil {
		s.Release()
		return nil, fmt.Errorf("setting up an AF_PACKET socket: %w", err)
	}
	return s, nil
}

func newSocket(c Config, fds []int) *Socket {
	s := &Socket{fds: fds}
	s.Receiver = Receiver{
		fd: fds[0], finish: c.Finish, lost: c.Lost,
		rx: newSlots(packet.ChunkSize, c.RxSlots), whole: make([]byte, offload.LongestFrame),
	}
	s.Sender = Sender{fd: fds[0], superFD: fds[1], lost: c.Lost, limit: c.TxSlots, tx: newSlots(txPacket+c.MaxFrame, 2*c.TxSlots)}
	s.lock.Shared = c.SharedTx
	s.Shape(Shaping{})
	return s
}

func (s *Socket) setUp(c Config) error {
	fd := s.FD()
	on := func(option int) error { return unix.SetsockoptInt(fd, unix.SOL_PACKET, option, 1) }
	if err := cmp.Or(
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2),
		on(unix.PACKET_VNET_HDR),        // say which checksums are unfinished, and the size of segments
		on(unix.PACKET_COPY_THRESH),     // queue a packet that is too long for a slot
		on(unix.PACKET_LOSS),            // skip a malformed slot
		on(unix.PACKET_IGNORE_OUTGOING), // what this machine sends is not the port's input
		unix.SetsockoptTpacketReq(fd, unix.SOL_PACKET, unix.PACKET_RX_RING, s.rx.request()),
		unix.SetsockoptTpacketReq(fd, unix.SOL_PACKET, unix.PACKET_TX_RING, s.tx.request()),
		keepToQueues(fd, c.Index, c.Sockets),
		unix.SetsockoptInt(s.superFD, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
		unix.Bind(s.superFD, &unix.SockaddrLinklayer{Ifindex: c.Ifindex}), // with no protocol it receives nothing
		s.mapRings(),
	); err != nil {
		return err
	}
	// Linux lets a TCP stream have 4 MB under way, and doubles what is asked for here.
	growBuffer(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, max(4<<20, s.rx.bytes()/2))
	growBuffer(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, s.tx.bytes())
	growBuffer(s.superFD, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, s.tx.bytes())
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: c.Ifindex})
}

func (s *Socket) mapRings() (err error) {
	s.mapping, err = unix.Mmap(s.FD(), 0, s.rx.bytes()+s.tx.bytes(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err == nil {
		s.rx.memory, s.tx.memory = s.mapping[:s.rx.bytes()], s.mapping[s.rx.bytes():]
	}
	return err
}

// keepToQueues gives a socket its share of an interface's queues.
func keepToQueues(fd, index, sockets int) error {
	if sockets <= 1 {
		return nil
	}
	const queueNumber = 0xfffff000 + 24 // SKF_AD_OFF + SKF_AD_QUEUE
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: queueNumber},
		{Code: unix.BPF_ALU | unix.BPF_MOD | unix.BPF_K, K: uint32(sockets)},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: uint32(index), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 1<<32 - 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
	}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}

// growBuffer settles for the system's limit without CAP_NET_ADMIN.
func growBuffer(fd, forced, limited, size int) {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, size) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, limited, size)
	}
}

// Exclude keeps the interface's packets from this machine's own network stack, as AF_XDP does, until
// the socket is closed.
func (s *Socket) Exclude(ifindex int) (err error) {
	s.exclusion, err = bpf.Exclude(ifindex)
	return err
}

// SawSCTP reports whether the kernel has dropped an SCTP super-packet. It knows only after Exclude.
func (s *Socket) SawSCTP() bool { return s.exclusion != nil && s.exclusion.SawSCTP() }

// TakeShortcut makes single packets leave through an xsk.Shortcut, for as long as the link is not shaped.
func (s *Socket) TakeShortcut(ifindex, queue int) (err error) {
	s.shortcut, err = xsk.OpenShortcut(ifindex, queue, s.Sender.lost)
	return err
}

// FD returns the descriptor, which is readable while there is something to receive.
func (s *Socket) FD() int { return s.fds[0] }

// CountDrops adds the kernel's drops since the last call to Config.Lost. It also clears the error
// that a link leaves on a socket by going down, which would keep poll from sleeping.
func (s *Socket) CountDrops() {
	_, _ = unix.GetsockoptInt(s.FD(), unix.SOL_SOCKET, unix.SO_ERROR)
	if stats, err := unix.GetsockoptTpacketStats(s.FD(), unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
		s.Receiver.lost.Add(loss.RingFull, uint64(stats.Drops))
	}
}

// Close closes the socket, and counts what it still holds as lost. No worker uses it any more.
func (s *Socket) Close() {
	s.CountDrops()
	s.Receiver.lost.Add(loss.Closed, uint64(s.cutter.Left()))
	for i := range s.rx.count {
		s.Receiver.lost.Add(loss.Closed, uint64(status(s.rx.at(i)).Load()&unix.TP_STATUS_USER))
	}
	s.skipSent()
	s.Sender.lost.Add(loss.TxDropped, uint64(s.unsentPackets()))
	s.Release()
}

// Release lets go of the socket and changes nothing in it, since another process may hold it too.
func (s *Socket) Release() {
	if s.mapping != nil {
		_ = unix.Munmap(s.mapping) // fails only for a range that is not mapped
	}
	if s.exclusion != nil {
		s.exclusion.Close()
	}
	if s.shortcut != nil {
		s.shortcut.Release()
	}
	closeAll(s.fds)
}

func closeAll(fds []int) {
	for _, fd := range fds {
		_ = unix.Close(fd)
	}
}
