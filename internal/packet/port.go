package packet

import (
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
)

// Port is where packets enter and leave a switch. Its methods are for the control side; workers
// use its endpoints.
type Port interface {
	// Info may be called at any time, also before Attach.
	Info() PortInfo
	// Attach starts the port and returns an endpoint for each worker. Receive queue q belongs to
	// worker (a.First+q) mod a.Workers, and every endpoint can transmit.
	Attach(a Attachment) ([]Endpoint, error)
	// Close gives back every frame that the port holds. No worker uses its endpoints any more.
	Close() error
}

// Twin is a port that stands for another in Linux's own stack. What it receives does not enter the
// program, but leaves by the other port.
type Twin interface {
	Port
	// Link returns the other port's number.
	Link() uint32
}

// Attachment is what a switch gives to a port.
type Attachment struct {
	Pool    *Pool
	Workers int
	First   int
	// NoFrames tells a port whose frames are optional that the pool cannot spare them.
	NoFrames bool
	// Wake makes a worker leave its sleep and ask its endpoints again. Any goroutine may call it.
	Wake func(worker int)
	// Synchronize returns once every call on an endpoint that was under way has ended. The port's
	// own goroutines use it to replace a socket under running workers.
	Synchronize func()
	// LinkChanged reports that the link went up or down. Workers never call it.
	LinkChanged func(up bool)
}

// PortInfo describes a port now.
type PortInfo struct {
	Name     string
	Mode     string // for people: "af_xdp native copy", "memory"
	Queues   int    // receive queues
	Frames   int    // the most small frames that its rings hold
	Optional bool   // it can do without them, more slowly
	ZeroCopy bool   // it wants Config.WithinPages
	Up       bool
	// Lost counts, by cause, packets that the kernel or the port dropped out of the switch's sight:
	// before they were received or, if the cause starts with "tx_", after they were counted as sent.
	Lost map[string]uint64
}

// Endpoint is one worker's end of a port. Only that worker calls it, always with its own cache.
// No method blocks or allocates.
type Endpoint interface {
	// Receive fills the start of dst with packets, which the caller then owns.
	Receive(c *Cache, dst []Packet) int
	// Room returns how many packets Transmit takes now. A port whose link is down has room.
	Room(c *Cache) int
	// Transmit takes ownership of all the packets. It frees each one that it cannot send, and
	// calls lost for it.
	Transmit(c *Cache, pkts []Packet, lost func(Packet, drop.Reason))
	// Service reclaims sent frames, refills rings and wakes the kernel. The worker calls it once a
	// round. It reports whether work is left that no descriptor will signal.
	Service(c *Cache) (pending bool)
	// PollFDs appends the descriptors that become ready when there is something to receive.
	PollFDs(fds []unix.PollFd) []unix.PollFd
}
