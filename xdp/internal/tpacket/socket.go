// Package tpacket is an AF_PACKET socket with mapped rings. It is slower than AF_XDP, but works on
// any Ethernet interface, and what it sends passes through the interface's qdisc.
//
// The rings are of version 2. Version 3 hands packets over only when a block fills or a timer ends,
// which would add a millisecond to each hop.
package tpacket

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/ring"
)

// Config describes a socket.
type Config struct {
	Ifindex          int
	MaxFrame         int // the longest packet to send
	RxSlots, TxSlots int
	SharedTx         bool // several workers transmit
	Finish           bool // finish checksums and cut oversized packets
	Lost             *loss.Counts
}

// Socket is a bound AF_PACKET socket. One worker uses its Receiver.
type Socket struct {
	Receiver
	_ [64]byte // the two halves may be on different cores
	Sender

	fd      int
	mapping []byte
}

// slots is a ring. Each slot starts with a tpacket2_hdr, whose status says who owns the slot. The
// owner hands a slot over by storing the status last.
type slots struct {
	memory      []byte
	size, count int
}

// newSlots rounds up so that slots fill the kernel's blocks, which are whole pages, without gaps.
func newSlots(size, count int) (slots, *unix.TpacketReq) {
	page := os.Getpagesize()
	size = (size + packet.ChunkSize - 1) / packet.ChunkSize * packet.ChunkSize
	block := size
	for block%page != 0 {
		block += size
	}
	blocks := (count*size + block - 1) / block
	s := slots{size: size, count: blocks * block / size}
	return s, &unix.TpacketReq{Block_size: uint32(block), Block_nr: uint32(blocks), Frame_size: uint32(size), Frame_nr: uint32(s.count)}
}

func (s *slots) at(i int) []byte             { return s.memory[i%s.count*s.size:][:s.size] }
func (s *slots) status(i int) *atomic.Uint32 { return ring.At[atomic.Uint32](s.at(i)) }

// Open binds a socket in the calling thread's network namespace.
func Open(c Config) (*Socket, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening an AF_PACKET socket: %w", err)
	}
	s := &Socket{fd: fd}
	s.Receiver = Receiver{fd: fd, finish: c.Finish, lost: c.Lost}
	s.Sender = Sender{fd: fd, lost: c.Lost, limit: c.TxSlots}
	s.lock.Shared = c.SharedTx
	if err := s.setUp(c); err != nil {
		s.release()
		return nil, fmt.Errorf("setting up an AF_PACKET socket: %w", err)
	}
	return s, nil
}

func (s *Socket) setUp(c Config) (err error) {
	var rxRequest, txRequest *unix.TpacketReq
	s.rx, rxRequest = newSlots(packet.ChunkSize, c.RxSlots)
	s.tx, txRequest = newSlots(txData+vnetHeaderSize+c.MaxFrame, 2*c.TxSlots)
	on := func(option int) error { return unix.SetsockoptInt(s.fd, unix.SOL_PACKET, option, 1) }
	if err := cmp.Or(
		unix.SetsockoptInt(s.fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2),
		on(unix.PACKET_VNET_HDR),        // say which checksums are unfinished, and the size of segments
		on(unix.PACKET_COPY_THRESH),     // queue a packet that is too long for a slot
		on(unix.PACKET_LOSS),            // skip a malformed slot
		on(unix.PACKET_IGNORE_OUTGOING), // what this machine sends is not the port's input
		unix.SetsockoptTpacketReq(s.fd, unix.SOL_PACKET, unix.PACKET_RX_RING, rxRequest),
		unix.SetsockoptTpacketReq(s.fd, unix.SOL_PACKET, unix.PACKET_TX_RING, txRequest),
	); err != nil {
		return err
	}
	s.growBuffer(unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, 4<<20)
	s.growBuffer(unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, s.tx.count*s.tx.size)

	rxBytes := s.rx.count * s.rx.size
	s.mapping, err = unix.Mmap(s.fd, 0, rxBytes+s.tx.count*s.tx.size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	s.rx.memory, s.tx.memory = s.mapping[:rxBytes], s.mapping[rxBytes:]
	s.long = make([]byte, vnetHeaderSize+longest)
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	return unix.Bind(s.fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: c.Ifindex})
}

// growBuffer settles for the system's limit without CAP_NET_ADMIN.
func (s *Socket) growBuffer(forced, limited, size int) {
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, forced, size) != nil {
		_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, limited, size)
	}
}

// FD returns the descriptor, which is readable while there is something to receive.
func (s *Socket) FD() int { return s.fd }

// CountDrops adds the kernel's drops since the last call to Config.Lost. It also clears the error
// that a link leaves on the socket by going down, which would keep poll from sleeping.
func (s *Socket) CountDrops() {
	_, _ = unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_ERROR)
	if stats, err := unix.GetsockoptTpacketStats(s.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
		s.Receiver.lost.Add(loss.RingFull, uint64(stats.Drops))
	}
}

// Close closes the socket. No worker uses it any more.
func (s *Socket) Close() {
	s.CountDrops()
	for i := range s.rx.count {
		s.Receiver.lost.Add(loss.Closed, uint64(s.rx.status(i).Load()&unix.TP_STATUS_USER))
	}
	s.skipSent()
	s.Sender.lost.Add(loss.TxDropped, uint64(s.head-s.unsent))
	s.release()
}

func (s *Socket) release() {
	if s.mapping != nil {
		_ = unix.Munmap(s.mapping) // fails only for a range that is not mapped
	}
	_ = unix.Close(s.fd)
}
