package engine

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/internal/packet"
)

const (
	captureRingSize = 4 << 20
	// A record is the time in 8 bytes, the length in 4, the direction in 1, and then the frame.
	recordHeader = 13
)

// Captured is a frame that a port received or was given to send.
type Captured struct {
	Out  bool
	Time time.Time
	Data []byte
}

// Capture copies a port's frames into bounded rings, for one reader. A reader that falls behind loses
// frames, and never holds up a worker.
type Capture struct {
	sw       *Switch
	device   *device
	rings    []captureRing // by worker
	ready    chan struct{}
	finished atomic.Bool
	reading  sync.Mutex // workers never take it
}

// captureRing has one writer and one reader, so neither needs a lock.
type captureRing struct {
	data          []byte
	read, written atomic.Uint64 // bytes ever; written-read is at most the ring's size
	lost          atomic.Uint64
	_             [64]byte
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
	c := &Capture{sw: s, device: v.devices[at], ready: make(chan struct{}, 1), rings: make([]captureRing, len(s.workers))}
	for i := range c.rings {
		c.rings[i].data = make([]byte, captureRingSize)
	}
	list := []*Capture{c}
	if others := c.device.captures.Load(); others != nil {
		list = slices.Concat(*others, list)
	}
	c.device.captures.Store(&list)
	return c, nil
}

// Close stops the copying. Next still returns what has been copied.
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
	c.finished.Store(true)
	c.signal()
}

func (c *Capture) signal() {
	select {
	case c.ready <- struct{}{}:
	default:
	}
}

// Next waits for the next frame. It returns io.EOF once the capture or its port has closed and no frame
// is left.
func (c *Capture) Next(ctx context.Context) (Captured, error) {
	for {
		finished := c.finished.Load() // before the rings, so that the last frames are not missed
		if frame, ok := c.pop(); ok {
			return frame, nil
		}
		if finished {
			return Captured{}, io.EOF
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
	for i := range c.rings {
		if !c.rings[i].empty() {
			return true
		}
	}
	return false
}

// Lost returns how many frames found no room.
func (c *Capture) Lost() (frames uint64) {
	for i := range c.rings {
		frames += c.rings[i].lost.Load()
	}
	return frames
}

// pop takes the oldest frame that any worker has copied.
func (c *Capture) pop() (Captured, bool) {
	c.reading.Lock()
	defer c.reading.Unlock()
	var oldest *captureRing
	var frame Captured
	var length uint32
	for i := range c.rings {
		r := &c.rings[i]
		if r.empty() {
			continue
		}
		var header [recordHeader]byte
		r.get(header[:], r.read.Load())
		at := time.Unix(0, int64(binary.LittleEndian.Uint64(header[:])))
		if oldest == nil || at.Before(frame.Time) {
			oldest, length = r, binary.LittleEndian.Uint32(header[8:])
			frame = Captured{Time: at, Out: header[12] != 0}
		}
	}
	if oldest == nil {
		return Captured{}, false
	}
	frame.Data = make([]byte, length)
	oldest.get(frame.Data, oldest.read.Load()+recordHeader)
	oldest.read.Add(recordHeader + uint64(length))
	return frame, true
}

func (r *captureRing) empty() bool { return r.read.Load() == r.written.Load() }

func (r *captureRing) get(data []byte, at uint64) {
	n := copy(data, r.data[at%captureRingSize:])
	copy(data[n:], r.data)
}

func (r *captureRing) put(data []byte, at uint64) (end uint64) {
	n := copy(r.data[at%captureRingSize:], data)
	copy(r.data, data[n:])
	return at + uint64(len(data))
}

func capture(captures []*Capture, worker int, pkts []packet.Packet, out bool) {
	var header [recordHeader]byte
	binary.LittleEndian.PutUint64(header[:], uint64(time.Now().UnixNano()))
	if out {
		header[12] = 1
	}
	for _, c := range captures {
		r := &c.rings[worker]
		at, limit := r.written.Load(), r.read.Load()+captureRingSize
		for _, p := range pkts {
			if at+recordHeader+uint64(p.Len) > limit {
				r.lost.Add(1)
				continue
			}
			binary.LittleEndian.PutUint32(header[8:], p.Len)
			at = r.put(p.Bytes(), r.put(header[:], at))
		}
		r.written.Store(at)
		c.signal()
	}
}
