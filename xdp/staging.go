package xdp

import (
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
)

// staging is the frames of a port that cannot use the switch's. A UMEM cannot grow under its sockets,
// so a port that comes when the switch has too few brings its own, and copies packets between the two.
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

func stagingPool(b budget, workers int, zeroCopy bool) packet.Config {
	return packet.Config{Small: b.frames() + workers*(packet.CacheSize+2*lane.Width), WithinPages: zeroCopy, Shared: true, Huge: true}
}

func newStaging(c packet.Config, workers int, losses *loss.Counts) (*staging, error) {
	c.Large = (workers + 1) * 2 * lane.Width
	pool, err := packet.NewPool(c)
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
