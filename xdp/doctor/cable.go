package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/xdp"
	"github.com/bmx-switch/bmx/xdp/internal/device"
)

const (
	// window is how many frames are on the cable at once: too few to overflow any ring.
	window = 32
	// Attaching a program restarts most NICs, and a copper link then takes seconds to come back.
	linkPatience  = 30 * time.Second
	framePatience = 5 * time.Second
	// firstFramePatience is for links that are up at both ends and carry nothing.
	firstFramePatience = 10 * time.Second
)

// cableEnd is one of the two interfaces.
type cableEnd struct {
	name      string
	mtu       int
	port      *xdp.Port
	queues    int
	endpoints []packet.Endpoint // one for each queue, and some to spare
	received  []int             // by endpoint
}

type cable struct {
	ends     [2]cableEnd
	cache    *packet.Cache
	sequence uint32
	busy     sync.Mutex // held in calls on endpoints, whose ports may replace their sockets
}

// Cable tests two interfaces of the calling thread's network namespace that are joined by a cable. It
// opens them as a switch with those options would, and sends a frame of every length on every queue,
// in both directions. The error names the first length that does not arrive as it was sent.
func Cable(ctx context.Context, w io.Writer, a, b string, o xdp.Options) error {
	if a == b {
		return fmt.Errorf("a cable has two ends: name another interface beside %q", a)
	}
	// With the size of its rings given, a port steers no flow away from any queue.
	o.RxRing, o.TxRing = cmp.Or(o.RxRing, 512), cmp.Or(o.TxRing, 128)
	c := &cable{ends: [2]cableEnd{{name: a}, {name: b}}}
	defer c.close()
	if err := c.open(o); err != nil {
		return err
	}
	for _, e := range c.ends {
		fmt.Fprintf(w, "%s: %s, MTU %d, %d queue(s)\n", e.name, e.port.Info().Mode, e.mtu, e.queues)
	}
	if err := c.awaitLinks(ctx); err != nil {
		return err
	}
	var first error
	for i := range c.ends {
		from, to := &c.ends[i], &c.ends[1-i]
		err := c.test(ctx, from, to)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err == nil {
			fmt.Fprintf(w, "%s to %s: ok, every length from %d to %d bytes, %s\n", from.name, to.name, headerSize, from.mtu+headerSize, coverage(from, to))
			continue
		}
		if from.mtu > to.mtu {
			err = fmt.Errorf("%w; the MTUs differ", err)
		}
		fmt.Fprintf(w, "%s to %s: FAILED, %v\n", from.name, to.name, err)
		first = cmp.Or(first, fmt.Errorf("%s to %s: %w", from.name, to.name, err))
	}
	return first
}

func (c *cable) open(o xdp.Options) error {
	size := packet.Config{Small: 2 * packet.CacheSize, Large: 4 * window}
	for i := range c.ends {
		e := &c.ends[i]
		if err := e.open(o); err != nil {
			return err
		}
		info := e.port.Info()
		size.Small += info.Frames + (e.queues+runtime.NumCPU())*o.TxRing
		size.WithinPages = size.WithinPages || info.ZeroCopy
	}
	pool, err := packet.NewPool(size)
	if err != nil {
		return err
	}
	c.cache = pool.NewCache()
	for i := range c.ends {
		e := &c.ends[i]
		workers := e.queues + runtime.NumCPU() // a driver may add a queue for each processor
		e.received = make([]int, workers)
		e.endpoints, err = e.port.Attach(packet.Attachment{Pool: pool, Workers: workers, Wake: func(int) {}, Synchronize: c.synchronize})
		if err != nil {
			return err
		}
		e.queues = e.port.Info().Queues
	}
	return nil
}

func (e *cableEnd) open(o xdp.Options) (err error) {
	e.port, err = xdp.Open(e.name, o)
	if err != nil {
		return err
	}
	d, err := device.Open(e.name)
	if err != nil {
		return err
	}
	defer d.Close()
	s, err := d.State()
	if err == nil && !s.Enabled {
		return fmt.Errorf("interface %q is down: ip link set %[1]s up", e.name)
	}
	e.mtu, e.queues = s.MTU, s.RxQueues
	return err
}

func (c *cable) close() {
	for _, e := range c.ends {
		if e.port != nil {
			_ = e.port.Close()
		}
	}
	if c.cache != nil {
		_ = c.cache.Pool().Close()
	}
}

// awaitLinks returns once a frame has passed each way.
func (c *cable) awaitLinks(ctx context.Context) error {
	a, b := &c.ends[0], &c.ends[1]
	passes := func(from, to *cableEnd) bool {
		return c.exchange(ctx, from, to, []probe{c.newProbe(shortestOnWire, 0)}, 500*time.Millisecond) == nil
	}
	start := time.Now()
	for upSince := start; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		up := a.port.Info().Up && b.port.Info().Up
		switch {
		case !up && time.Since(start) > linkPatience:
			return fmt.Errorf("%s or %s has no carrier: check the cable", a.name, b.name)
		case !up:
			upSince = time.Now()
		case passes(a, b) && passes(b, a):
			return nil
		case time.Since(upSince) > firstFramePatience:
			return fmt.Errorf("not even a frame of %d bytes passes both ways between %s and %s: check that one cable joins them", shortestOnWire, a.name, b.name)
		}
	}
	return ctx.Err()
}

func (c *cable) test(ctx context.Context, from, to *cableEnd) error {
	clear(to.received)
	var probes []probe
	longest := from.mtu + headerSize
	for length := headerSize; length <= longest; length++ {
		for queue := range from.queues {
			probes = append(probes, c.newProbe(length, queue))
			if len(probes) < window && (length < longest || queue < from.queues-1) {
				continue
			}
			if err := c.exchange(ctx, from, to, probes, framePatience); err != nil {
				return err
			}
			probes = probes[:0]
		}
	}
	return nil
}

func coverage(from, to *cableEnd) string {
	reached := 0
	for _, n := range to.received[:to.queues] {
		reached += min(n, 1)
	}
	return fmt.Sprintf("sent on %d queue(s) and received on %d of %d", from.queues, reached, to.queues)
}

// exchange sends the probes, and returns the fault of the first that has one.
func (c *cable) exchange(ctx context.Context, from, to *cableEnd, probes []probe, patience time.Duration) error {
	for i := range probes {
		c.send(from, &probes[i])
	}
	waiting := func() bool {
		for _, p := range probes {
			if !p.settled {
				return true
			}
		}
		return false
	}
	for deadline := time.Now().Add(patience); waiting() && ctx.Err() == nil && time.Now().Before(deadline); {
		fds := c.poll(to, probes)
		if waiting() {
			_, _ = unix.Poll(fds, 1) // briefly, since a driver may need another kick and nothing signals that
		}
	}
	for _, p := range probes {
		if !p.settled {
			p.fault = errors.New("it did not arrive")
		}
		if p.fault != nil {
			return fmt.Errorf("the first length that fails is %d bytes, sent on queue %d: %w", len(p.frame), p.queue, p.fault)
		}
	}
	return nil
}

func (c *cable) send(from *cableEnd, p *probe) {
	c.busy.Lock()
	defer c.busy.Unlock()
	refuse := func(_ packet.Packet, why drop.Reason) {
		p.settled, p.fault = true, fmt.Errorf("the port dropped it as %s", why)
	}
	frame, ok := c.cache.From(p.frame)
	if !ok {
		refuse(frame, drop.NoBuffer)
		return
	}
	e := from.endpoints[p.queue]
	e.Room(c.cache) // takes back the frames that have left
	e.Transmit(c.cache, []packet.Packet{frame}, refuse)
}

// poll is a worker's round at both ends. It returns the descriptors to wait on.
func (c *cable) poll(to *cableEnd, probes []probe) (fds []unix.PollFd) {
	c.busy.Lock()
	defer c.busy.Unlock()
	for _, end := range c.ends {
		for _, e := range end.endpoints {
			e.Service(c.cache)
		}
	}
	var batch [window]packet.Packet
	for i := range c.ends {
		end := &c.ends[i]
		for queue, e := range end.endpoints {
			received := batch[:e.Receive(c.cache, batch[:])]
			for _, p := range received {
				if end == to && settle(probes, p.Bytes()) {
					to.received[queue]++
				}
			}
			c.cache.FreeAll(received)
			fds = e.PollFDs(fds)
		}
	}
	return fds
}

// synchronize waits for the call on an endpoint that is under way.
func (c *cable) synchronize() {
	c.busy.Lock()
	defer c.busy.Unlock()
}
