package xdp_test

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/porttest"
	"github.com/bmx-switch/bmx/xdp"
)

// echo stands for a switch with one port, which sends back what it receives.
type echo struct {
	t     *testing.T
	port  *xdp.Port
	pool  *packet.Pool
	cache *packet.Cache
	ends  []packet.Endpoint
}

func startEcho(t *testing.T, port *xdp.Port, file *os.File, workers int, noFrames bool) *echo {
	pool, err := packet.NewPool(packet.Config{Small: 12000, Large: 128, Shared: true, File: file})
	porttest.Check(t, err)
	e := &echo{t: t, port: port, pool: pool, cache: pool.NewCache()}
	e.ends, err = port.Attach(packet.Attachment{Pool: pool, Workers: workers, NoFrames: noFrames, Wake: func(int) {}, Synchronize: func() {}})
	porttest.Check(t, err)
	return e
}

func (e *echo) close() {
	porttest.Check(e.t, e.port.Close())
	e.cache.Flush()
	if small, large := e.pool.Spare(); small+large != e.pool.Frames() {
		e.t.Errorf("%d of %d frames are home", small+large, e.pool.Frames())
	}
	porttest.Check(e.t, e.pool.Close())
}

// turn echoes n packets, and leaves the last ones on the transmit ring.
func (e *echo) turn(n int) {
	var batch [16]packet.Packet
	for ctx := porttest.Patience(e.t); n > 0; porttest.Check(e.t, ctx.Err()) {
		e.service()
		for _, end := range e.ends {
			got := end.Receive(e.cache, batch[:min(n, len(batch), end.Room(e.cache))])
			end.Transmit(e.cache, batch[:got], func(_ packet.Packet, why drop.Reason) { e.t.Errorf("dropped as %v", why) })
			n -= got
		}
	}
}

func (e *echo) service() {
	for _, end := range e.ends {
		end.Service(e.cache)
	}
}

// successor takes the port as another process would, up to Resume.
func (e *echo) successor(l *lab.Lab, workers int) *echo {
	dup := func(fd int) int {
		copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		porttest.Check(e.t, err)
		return copied
	}
	parcel, err := e.port.Offer()
	porttest.Check(e.t, err)
	for i, fd := range parcel.FDs {
		parcel.FDs[i] = dup(fd)
	}
	var port *xdp.Port
	porttest.Check(e.t, l.Switch.Do(func() error { port, err = xdp.Inherit(parcel, xdp.Options{}); return err }))
	next := startEcho(e.t, port, os.NewFile(uintptr(dup(int(e.pool.Share().Fd()))), "frames"), workers, false)
	position, err := e.port.Suspend()
	porttest.Check(e.t, err)
	porttest.Check(e.t, port.Resume(position))
	return next
}

func TestAPortPassesToASuccessorWithItsPacketsAndItsProgram(t *testing.T) {
	eachMode(t, func(t *testing.T, mode string, o xdp.Options) {
		for _, noFrames := range []bool{false, true} {
			l := lab.ForTest(t)
			_, raw := addSilentHosts(t, l, lab.Wire{Queues: 2})
			program := func() uint32 {
				link, err := l.Switch.Link("p0")
				porttest.Check(t, err)
				return link.Attrs().Xdp.ProgId
			}
			sent := map[string]bool{}
			send := func(n int) {
				for i := range n {
					f := frame(100+i, len(sent))
					sent[string(f)] = true
					porttest.Check(t, raw[0].Send(f))
				}
			}
			expectAll := func(e *echo) {
				e.service()
				for len(sent) > 0 {
					got, err := raw[0].Receive(porttest.Patience(t))
					if err != nil || !sent[string(got)] {
						t.Fatalf("with %d frames to come, got %.32x, %v", len(sent), got, err)
					}
					delete(sent, string(got))
				}
			}
			var port *xdp.Port
			porttest.Check(t, l.Switch.Do(func() (err error) { port, err = xdp.Open("p0", o); return err }))
			owner := startEcho(t, port, nil, 2, noFrames)
			attached := program()

			// One successor fails before it has moved a packet, and one after.
			for _, used := range []int{0, 20} {
				send(40)
				owner.turn(40 - used)
				failing := owner.successor(l, 2)
				if used > 0 {
					failing.turn(used)
					expectAll(failing)
				}
				failing.close()
				owner.port.Recall(used > 0)
				owner.service()
				send(10)
				owner.turn(10)
				expectAll(owner)
			}
			for _, workers := range []int{1, 3} {
				send(60)
				owner.turn(30)
				next := owner.successor(l, workers)
				next.port.Keep()
				owner.port.Release()
				owner.close()
				owner = next
				owner.turn(30)
				expectAll(owner)
			}
			if got := owner.port.Info().Mode; got != mode || program() != attached {
				t.Errorf("the port is %s, and program %d has become %d", got, attached, program())
			}
			owner.close()
			porttest.Eventually(t, "the last owner has detached the program", func() bool { return program() == 0 })
		}
	})
}
