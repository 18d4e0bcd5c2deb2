package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/packet"
)

// memoryRing is how many frames a MemoryPort holds in each direction.
const memoryRing = 256

// MemoryPort is a port whose other end is Go code. Any goroutine may call its methods. While nobody
// receives from it, it is a slow link: packets back up into its queues.
//
// It is the one port that meets goroutines, so it uses channels, on which workers never wait.
type MemoryPort struct {
	name       string
	in         chan []byte
	out        chan packet.Packet
	done       chan struct{}
	attachment atomic.Pointer[packet.Attachment]
	noBuffer   atomic.Uint64
	closeOnce  sync.Once

	reading sync.RWMutex // shared while a frame is being taken from out, and Close waits for that
	mu      sync.Mutex
	cache   *packet.Cache
	unread  [][]byte // what was in out at Close
}

// NewMemoryPort returns a port to give to a switch.
func NewMemoryPort(name string) *MemoryPort {
	// Workers that see the same room may all use it, so out is longer than the room that it admits to.
	return &MemoryPort{
		name: name, in: make(chan []byte, memoryRing), out: make(chan packet.Packet, 4*memoryRing), done: make(chan struct{}),
	}
}

// Send puts a copy of a frame into the switch. It waits while the switch is behind.
func (p *MemoryPort) Send(ctx context.Context, frame []byte) error {
	if err := p.check(frame); err != nil {
		return err
	}
	select {
	case p.in <- bytes.Clone(frame):
		p.wakeReceiver()
		return nil
	case <-p.done:
		return p.errClosed()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// TrySend is Send without waiting. It reports whether the port took the frame.
func (p *MemoryPort) TrySend(frame []byte) bool {
	if p.check(frame) != nil {
		return false
	}
	select {
	case p.in <- bytes.Clone(frame):
		p.wakeReceiver()
		return true
	default:
		return false
	}
}

func (p *MemoryPort) check(frame []byte) error {
	if len(frame) > packet.MaxLen {
		return fmt.Errorf("port %s: a frame of %d bytes is longer than the %d that a switch takes", p.name, len(frame), packet.MaxLen)
	}
	if p.closed() {
		return p.errClosed()
	}
	return nil
}

func (p *MemoryPort) wakeReceiver() {
	if a := p.attachment.Load(); a != nil {
		a.Wake(a.First)
	}
}

// Receive waits for the next frame that the switch has sent. After Close it returns those that are
// left, and then ErrClosed.
func (p *MemoryPort) Receive(ctx context.Context) ([]byte, error) {
	p.reading.RLock()
	select {
	case pkt := <-p.out:
		defer p.reading.RUnlock()
		return p.take(pkt), nil
	case <-ctx.Done():
		p.reading.RUnlock()
		return nil, ctx.Err()
	case <-p.done:
		p.reading.RUnlock()
	}
	_ = p.Close() // waits for the Close that is under way
	if frame, ok := p.TryReceive(); ok {
		return frame, nil
	}
	return nil, p.errClosed()
}

// TryReceive is Receive without waiting.
func (p *MemoryPort) TryReceive() (frame []byte, ok bool) {
	p.reading.RLock()
	defer p.reading.RUnlock()
	select {
	case pkt := <-p.out:
		return p.take(pkt), true
	default:
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.unread) == 0 {
		return nil, false
	}
	frame, p.unread = p.unread[0], p.unread[1:]
	return frame, true
}

func (p *MemoryPort) take(pkt packet.Packet) []byte {
	frame := bytes.Clone(pkt.Bytes())
	p.mu.Lock()
	p.cache.Free(pkt.Frame)
	p.cache.Flush()
	p.mu.Unlock()
	if len(p.out) >= memoryRing/2 {
		a := p.attachment.Load()
		for worker := range a.Workers {
			a.Wake(worker) // one may be waiting for this room
		}
	}
	return frame
}

// Info describes the port.
func (p *MemoryPort) Info() packet.PortInfo {
	return packet.PortInfo{
		Name: p.name, Mode: "memory", Queues: 1, Frames: memoryRing, Up: !p.closed(),
		Lost: map[string]uint64{"no_buffer": p.noBuffer.Load()},
	}
}

// Attach is for the switch.
func (p *MemoryPort) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed() || !p.attachment.CompareAndSwap(nil, &a) {
		return nil, errors.New("a memory port serves one switch once: make a new one")
	}
	p.cache = a.Pool.NewCache()
	endpoints := make([]packet.Endpoint, a.Workers)
	for worker := range endpoints {
		endpoints[worker] = &memoryEndpoint{p, worker == a.First}
	}
	return endpoints, nil
}

// Close is for the switch, which calls it when the port is removed or the switch closes.
func (p *MemoryPort) Close() error {
	p.closeOnce.Do(func() { close(p.done) })
	p.reading.Lock()
	defer p.reading.Unlock()
	for len(p.out) > 0 {
		p.unread = append(p.unread, p.take(<-p.out))
	}
	return nil
}

func (p *MemoryPort) closed() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

func (p *MemoryPort) errClosed() error { return fmt.Errorf("port %s is %w", p.name, ErrClosed) }

type memoryEndpoint struct {
	port     *MemoryPort
	receives bool
}

func (e *memoryEndpoint) Receive(c *packet.Cache, dst []packet.Packet) (n int) {
	if !e.receives {
		return 0
	}
	for range min(len(dst), len(e.port.in)) {
		if p, ok := c.From(<-e.port.in); ok {
			dst[n] = p
			n++
		} else {
			e.port.noBuffer.Add(1)
		}
	}
	return n
}

func (e *memoryEndpoint) Room(*packet.Cache) int { return max(0, memoryRing-len(e.port.out)) }

func (e *memoryEndpoint) Transmit(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	for _, p := range pkts {
		select {
		case e.port.out <- p:
		default:
			lost(p, drop.QueueFull)
			c.Free(p.Frame)
		}
	}
}

func (e *memoryEndpoint) Service(*packet.Cache) bool { return false }

func (e *memoryEndpoint) PollFDs(fds []unix.PollFd) []unix.PollFd { return fds }
