package memif_test

import (
	"bytes"
	"encoding/binary"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/port/ring"
)

var le = binary.LittleEndian

// peer is a client that shares no code with the port. Ring 2q goes to the server, and 2q+1 comes back.
type peer struct {
	t      *testing.T
	conn   *net.UnixConn
	region int
	memory []byte
	bells  []int
	next   []uint16
}

const (
	entries    = 64
	bufferSize = 512
	ringBytes  = 128 + entries*(16+bufferSize)
)

// handshake is the messages that a peer sends after the server's hello, for a test to spoil.
type handshake struct {
	init, region, connect []byte
	rings                 [][]byte
	regionFD              int
	bells                 []int
}

func newMessage(kind uint16) []byte { return append(le.AppendUint16(nil, kind), make([]byte, 126)...) }

// dial connects, and returns the server's reason if it refuses.
func dial(t *testing.T, path string, id uint32, queues int, spoil func(*peer, *handshake)) (p *peer, refusal string) {
	t.Helper()
	conn, err := net.Dial("unixpacket", path)
	check(t, err)
	p = &peer{t: t, conn: conn.(*net.UnixConn), next: make([]uint16, 2*queues)}
	p.region, err = unix.MemfdCreate("peer", unix.MFD_CLOEXEC)
	check(t, err)
	check(t, unix.Ftruncate(p.region, int64(2*queues*ringBytes)))
	p.memory, err = unix.Mmap(p.region, 0, 2*queues*ringBytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	check(t, err)
	t.Cleanup(func() {
		_, _ = conn.Close(), unix.Munmap(p.memory)
		for _, fd := range append(p.bells, p.region) {
			_ = unix.Close(fd)
		}
	})

	h := handshake{init: newMessage(3), region: newMessage(4), connect: newMessage(6), regionFD: p.region}
	le.PutUint16(h.init[2:], 0x200)
	le.PutUint32(h.init[4:], id)
	copy(h.init[33:], "test\x1bpeer")
	le.PutUint64(h.region[4:], uint64(len(p.memory)))
	for r := range 2 * queues {
		bell, err := unix.Eventfd(0, unix.EFD_CLOEXEC) // it blocks, which the port must bear
		check(t, err)
		m := newMessage(5)
		le.PutUint16(m[2:], uint16(1-r%2))
		le.PutUint16(m[4:], uint16(r/2))
		le.PutUint32(m[8:], uint32(r*ringBytes))
		m[12] = 6
		p.bells, h.rings = append(p.bells, bell), append(h.rings, m)
		le.PutUint32(p.memory[r*ringBytes:], 0x3e31f20)
		for i := range uint16(entries) {
			p.describe(r, i, 0, bufferSize)
		}
		p.setHead(r, uint16(r%2*entries))
	}
	h.bells = slices.Clone(p.bells)
	if spoil != nil {
		spoil(p, &h)
	}
	fds := slices.Concat([]int{-1, h.regionFD}, h.bells, []int{-1})
	for i, m := range slices.Concat([][]byte{h.init, h.region}, h.rings, [][]byte{h.connect}) {
		if reason := p.answer(); reason != "" {
			return p, reason
		}
		var rights []byte
		if fds[i] >= 0 {
			rights = unix.UnixRights(fds[i])
		}
		_, _, err := p.conn.WriteMsgUnix(m, rights, nil)
		check(t, err)
	}
	return p, p.answer()
}

func join(t *testing.T, path string, id uint32, queues int) *peer {
	t.Helper()
	p, refusal := dial(t, path, id, queues, nil)
	if refusal != "" {
		t.Fatal(refusal)
	}
	return p
}

// answer reads a message, and returns its reason if it is a goodbye.
func (p *peer) answer() string {
	p.t.Helper()
	m := make([]byte, 128)
	check(p.t, p.conn.SetReadDeadline(time.Now().Add(time.Minute)))
	_, err := p.conn.Read(m)
	check(p.t, err)
	if le.Uint16(m) != 8 {
		return ""
	}
	return unix.ByteSliceToString(m[6:])
}

func (p *peer) word(r, at int) *atomic.Uint32 {
	return ring.At[atomic.Uint32](p.memory[r*ringBytes+at:])
}
func (p *peer) tail(r int) uint16 { return uint16(p.word(r, 64).Load()) }

func (p *peer) setHead(r int, head uint16) {
	for w := p.word(r, 4); ; {
		if old := w.Load(); w.CompareAndSwap(old, old&0xffff|uint32(head)<<16) {
			return
		}
	}
}

func (p *peer) descriptor(r int, i uint16) []byte {
	return p.memory[r*ringBytes+128+int(i%entries)*16:][:16]
}

func (p *peer) describe(r int, i, flags uint16, length int) (buffer []byte) {
	d, offset := p.descriptor(r, i), r*ringBytes+128+entries*16+int(i%entries)*bufferSize
	le.PutUint32(d, uint32(flags))
	le.PutUint32(d[4:], uint32(length))
	le.PutUint32(d[8:], uint32(offset))
	return p.memory[offset:][:length]
}

// publish shows the server the entries so far, and rings only if the server asks for that.
func (p *peer) publish(r int) {
	p.setHead(r, p.next[r])
	if p.word(r, 4).Load()&1 == 0 {
		_, _ = unix.Write(p.bells[r], le.AppendUint64(nil, 1))
	}
}

func (p *peer) send(queue int, frame []byte) {
	r := 2 * queue
	for len(frame) > 0 {
		n := min(len(frame), bufferSize)
		copy(p.describe(r, p.next[r], uint16(min(1, len(frame)-n)), n), frame)
		frame = frame[n:]
		p.next[r]++
	}
	p.publish(r)
}

// expect sleeps on the bells until a packet comes on any queue.
func (p *peer) expect(want []byte) {
	p.t.Helper()
	for {
		var fds []unix.PollFd
		for r := 1; r < len(p.bells); r += 2 {
			if p.tail(r) != p.next[r] {
				if got := p.take(r); !bytes.Equal(got, want) {
					p.t.Fatalf("got %d bytes %.32x, want %d bytes %.32x", len(got), got, len(want), want)
				}
				return
			}
			fds = append(fds, unix.PollFd{Fd: int32(p.bells[r]), Events: unix.POLLIN})
		}
		if n, _ := unix.Poll(fds, 60_000); n == 0 {
			p.t.Fatal("no bell rang")
		}
		for _, fd := range fds {
			if fd.Revents != 0 {
				_, _ = unix.Read(int(fd.Fd), make([]byte, 8))
			}
		}
	}
}

func (p *peer) take(r int) (frame []byte) {
	for more := true; more; p.next[r]++ {
		d := p.descriptor(r, p.next[r])
		frame, more = append(frame, p.memory[le.Uint32(d[8:]):][:le.Uint32(d[4:])]...), d[0]&1 != 0
		p.describe(r, p.next[r], 0, bufferSize)
	}
	p.setHead(r, p.next[r]+entries)
	return frame
}

func frame(size, seed int) []byte {
	f := make([]byte, size)
	for i := range f {
		f[i] = byte(seed + i*7 + i>>8)
	}
	return f
}

// talk passes a packet each way.
func talk(a, b *peer) {
	a.t.Helper()
	a.send(0, frame(60, 1))
	b.expect(frame(60, 1))
	b.send(0, frame(1514, 2))
	a.expect(frame(1514, 2))
}
