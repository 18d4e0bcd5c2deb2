package engine

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/bmx-switch/bmx/internal/packet"
)

const (
	captureRing = 4 << 20
	// A record is the time in 8 bytes, the length in 4, the direction in 1, and then the frame.
	recordHeader = 13
)

// Captured is a frame that a port received or was given to send.
type Captured struct {
	Out  bool
	Time time.Time
	Data []byte
}

// Capture copies a port's frames into a bounded ring, for one reader. A reader that falls behind loses
// frames, and never holds up a worker for longer than the copy of one.
type Capture struct {
	sw     *Switch
	device *device
	ready  chan struct{}

	mu            sync.Mutex
	ring          []byte
	read, written uint64 // bytes ever; written-read is at most the ring's length
	lost          uint64
	finished      bool
}

// Capture starts copying the frames that pass a port, in both directions.
func (s *Switch) Capture(port uint32) (*Capture, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.view.Load()
	at, exists := v.find(port)
	switch {
	case v.closed:
		return nil, errSwitchClosed
	case !exists:
		return nil, fmt.Errorf("port %d: %w", port, ErrNoPort)
	}
	c := &Capture{sw: s, device: v.devices[at], ready: make(chan struct{}, 1), ring: make([]byte, captureRing)}
	list := []*Capture{c}
	if others := c.device.captures.Load(); others != nil {
		list = slices.Concat(*others, list)
	}
	c.device.captures.Store(&list)
	return c, nil
}

// Close stops the copying. Next still returns what is in the ring.
func (c *Capture) Close() {
	c.sw.mu.Lock()
	defer c.sw.mu.Unlock()
	if list := c.device.captures.Load(); list != nil {
		if rest := without(*list, c); len(rest) > 0 {
			c.device.captures.Store(&rest)
		} else {
			c.device.captures.Store(nil)
		}
	}
	c.finish()
}

func (c *Capture) finish() {
	c.mu.Lock()
	c.finished = true
	c.mu.Unlock()
	c.signal()
}

func (c *Capture) signal() {
	select {
	case c.ready <- struct{}{}:
	default:
	}
}

// Next waits for the next frame. It returns io.EOF once the capture or its port has closed and the
// ring is empty.
func (c *Capture) Next(ctx context.Context) (Captured, error) {
	for {
		if frame, ok, err := c.pop(); ok || err != nil {
			return frame, err
		}
		select {
		case <-c.ready:
		case <-ctx.Done():
			return Captured{}, ctx.Err()
		}
	}
}

// Buffered reports whether a frame is waiting for Next.
func (c *Capture) Buffered() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.read != c.written
}

// Lost returns how many frames found the ring full.
func (c *Capture) Lost() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.lost
}

func (c *Capture) pop() (frame Captured, ok bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.read == c.written {
		if c.finished {
			err = io.EOF
		}
		return frame, false, err
	}
	var header [recordHeader]byte
	c.get(header[:])
	frame.Time = time.Unix(0, int64(binary.LittleEndian.Uint64(header[:])))
	frame.Data, frame.Out = make([]byte, binary.LittleEndian.Uint32(header[8:])), header[12] != 0
	c.get(frame.Data)
	return frame, true, nil
}

func (c *Capture) get(data []byte) {
	n := copy(data, c.ring[c.read%captureRing:])
	copy(data[n:], c.ring)
	c.read += uint64(len(data))
}

func (c *Capture) put(data []byte) {
	n := copy(c.ring[c.written%captureRing:], data)
	copy(c.ring, data[n:])
	c.written += uint64(len(data))
}

func capture(captures []*Capture, pkts []packet.Packet, out bool) {
	var header [recordHeader]byte
	binary.LittleEndian.PutUint64(header[:], uint64(time.Now().UnixNano()))
	if out {
		header[12] = 1
	}
	for _, c := range captures {
		c.mu.Lock()
		for _, p := range pkts {
			if c.written-c.read+recordHeader+uint64(p.Len) > captureRing {
				c.lost++
				continue
			}
			binary.LittleEndian.PutUint32(header[8:], p.Len)
			c.put(header[:])
			c.put(p.Bytes())
		}
		c.mu.Unlock()
		c.signal()
	}
}
