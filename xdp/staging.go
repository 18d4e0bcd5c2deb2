package xdp

import (
	"os"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
)

// staging is the frames of a socket that does not use the switch's, and copies packets between the two.
// A UMEM cannot grow under its sockets, so a port that comes when the switch has too few frames needs it.
// So do the queues beyond sharingQueues.
type staging struct {
	pool    *packet.Pool
	workers []stagingWorker
}

// stagingWorker is what one worker needs to copy a batch.
type stagingWorker struct {
	cache     *packet.Cache
	losses    *loss.Counts
	originals []packet.Packet
	copies    [lane.Width]packet.Packet
	lost      func(packet.Packet, drop.Reason) // the switch's, which knows only originals
	lostCopy  func(packet.Packet, drop.Reason)
}

// stagingFrames adds to a socket's rings what the workers may hold. One worker receives, and all may send.
func stagingFrames(r rings, pieces, workers int) int {
	if r.Tx == 0 {
		return r.Rx + lane.Width/2
	}
	return r.Rx + r.Tx + pieces + workers*(packet.CacheSize+2*lane.Width)
}

// newStaging makes the frames of a socket, or maps the file in which a predecessor has them.
func newStaging(r rings, file *os.File, workers int, losses *loss.Counts) (*staging, error) {
	users := 1
	if r.Tx > 0 {
		users += workers
	}
	pool, err := packet.NewPool(packet.Config{
		Small: r.Staging, Large: users * 2 * lane.Width, WithinPages: r.ZeroCopy, Shared: true, Huge: true, File: file,
	})
	if err != nil {
		return nil, err
	}
	s := &staging{pool: pool, workers: make([]stagingWorker, workers)}
	for i := range s.workers {
		w := &s.workers[i]
		w.cache, w.losses = pool.NewCache(), losses
		w.lostCopy = func(p packet.Packet, why drop.Reason) {
			for i, original := range w.originals {
				if w.copies[i].Frame == p.Frame {
					w.lost(original, why)
				}
			}
		}
	}
	return s, nil
}

// stagedSocket is one worker's way to a socket that uses a staging's frames.
type stagedSocket struct {
	socket
	*stagingWorker
}

func (s stagedSocket) Receive(c *packet.Cache, dst []packet.Packet) (n int) {
	received := dst[:s.socket.Receive(s.cache, dst[:min(len(dst), lane.Width)])]
	for _, p := range received {
		copied, ok := c.From(p.Bytes())
		s.cache.Free(p.Frame)
		if ok {
			dst[n] = copied
			n++
		} else {
			s.losses.Add(loss.NoBuffer, 1)
		}
	}
	return n
}

func (s stagedSocket) Send(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	s.lost = lost
	for rest := pkts; len(rest) > 0; {
		n := s.copyIn(rest[:min(len(rest), lane.Width)])
		if n == 0 {
			lost(rest[0], drop.NoBuffer)
			rest = rest[1:]
			continue
		}
		s.originals, rest = rest[:n], rest[n:]
		s.socket.Send(s.cache, s.copies[:n], s.lostCopy)
	}
	c.FreeAll(pkts)
}

// copyIn returns how many of the packets there were frames for.
func (w *stagingWorker) copyIn(pkts []packet.Packet) int {
	for i, p := range pkts {
		copied, ok := w.cache.From(p.Bytes())
		if !ok {
			return i
		}
		w.copies[i] = copied
	}
	return len(pkts)
}

func (s stagedSocket) Refill(*packet.Cache) bool { return s.socket.Refill(s.cache) }
func (s stagedSocket) Room(*packet.Cache) int    { return s.socket.Room(s.cache) }
func (s stagedSocket) Flush(*packet.Cache) bool  { return s.socket.Flush(s.cache) }
