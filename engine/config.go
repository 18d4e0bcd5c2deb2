// Package engine is the switch: its workers, its ports, and the program that it runs.
//
// A worker takes a batch from its ports and runs it to completion, in the order that the program's
// Architecture gave a Builder. worker.go follows a packet from port to port, and is the place to start
// reading.
package engine

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"runtime"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/jit"
)

// Mode says who drives a switch's workers.
type Mode int

const (
	// Background runs each worker on a goroutine of its own, from New until Close.
	Background Mode = iota
	// Stepped starts no goroutine: the caller runs the workers' rounds with Step.
	Stepped
	// Synchronous starts no goroutine, and every port number exists: the caller uses Inject.
	Synchronous
)

// MaxWorkers is the most workers that a switch can have.
const MaxWorkers = 256

// Config is what never changes in a switch.
type Config struct {
	// Architectures are tried in order: the first that recognises a program runs it.
	Architectures []Architecture
	// Ports are the ports to start with. The switch owns them, also if New fails.
	Ports map[uint32]Port
	// Elsewhere, if set, makes every port number exist. Workers call it with each frame that is sent
	// to a number with no Port. The frame is good only during the call.
	Elsewhere func(port uint32, frame []byte)
	Mode      Mode

	// Workers is by default one for each of CPUs, or else one for each receive queue of the port
	// that has most, up to the cores.
	Workers int
	// CPUs, if given, pins worker i to CPUs[i].
	CPUs []int

	PriorityQueues int // on each port, up to 32; 0 means 1
	// QueueFrames is how many packets can wait where they were received; 0 means 1024. Ports that are
	// added later take their frames from these. Any more packets are copied aside to wait, until
	// 32,768 wait in all.
	QueueFrames         int
	MaxGroups, MaxNodes int // of multicast; 0 means 4096

	// Behaviours of older versions of simple_switch.
	QueueZeroFirst bool // queue 0 is served first, not last
	LegacyStacks   bool // push and pop shift only up to next, and pushed elements are valid

	// Clock replaces the time, in nanoseconds since the switch started. Any goroutine may call it.
	Clock      func() int64
	Seed       uint64      // of the program's random numbers
	Backend    jit.Backend // what programs are compiled to; by default machine code, where that can run
	PerfMap    io.Writer   // if set, gets the lines of /tmp/perf-PID.map that name the machine code
	SkipPasses []string    // compiler passes to leave out
	Profile    bool        // sample every program from its start, for Program.Profile
	// Log gets what the program logs. Workers call it, and the message is good only during the call.
	Log func(message []byte)

	// Predecessor is set by package ctl/takeover. The switch then has that one's frames and clock, and
	// starts paused.
	Predecessor *Predecessor
}

// The shares of the pool. An AF_XDP port pins all of it, so it is no larger than need be.
const (
	defaultQueueFrames = 1024
	syncQueueFrames    = 16384 // nothing is pinned, so frames cost only where they are used
	maxQueueFrames     = 1 << 18
	leastQueueFrames   = 256   // what added ports must leave to the queues
	leastPortFrames    = 3584  // so that a small switch can take more ports later
	unknownPortFrames  = 16384 // for a switch that starts with none
	leastCapacity      = 32768 // of all queues, with the large frames, which cost only where they are used
	// A worker's cache, the looping packets that it holds between rounds, and a few batches.
	workerFrames = packet.CacheSize + backlogSize + 256
)

// complete checks a configuration and fills in its defaults.
func (c *Config) complete() error {
	queues := 1
	for _, p := range c.Ports {
		queues = max(queues, p.Info().Queues)
	}
	c.Workers = cmp.Or(c.Workers, len(c.CPUs), min(queues, runtime.NumCPU(), runtime.GOMAXPROCS(0), MaxWorkers))
	if c.Mode == Synchronous {
		c.QueueFrames = cmp.Or(c.QueueFrames, syncQueueFrames)
	}
	c.QueueFrames = cmp.Or(c.QueueFrames, defaultQueueFrames)
	switch {
	case c.Workers < 1 || c.Workers > MaxWorkers:
		return fmt.Errorf("%d workers: a switch has from 1 to %d", c.Workers, MaxWorkers)
	case len(c.CPUs) != 0 && len(c.CPUs) < c.Workers:
		return fmt.Errorf("%d workers and %d CPUs: name a CPU for each worker", c.Workers, len(c.CPUs))
	case c.QueueFrames < leastQueueFrames || c.QueueFrames > maxQueueFrames:
		return fmt.Errorf("%d queue frames: give from %d to %d", c.QueueFrames, leastQueueFrames, maxQueueFrames)
	case c.Mode == Synchronous && c.Workers != 1:
		return errors.New("a synchronous switch has one worker: leave Workers and CPUs unset")
	}
	return nil
}

// pool returns the frames that the switch needs.
func (c *Config) pool() packet.Config {
	var pool packet.Config
	ports := 0
	for _, p := range c.Ports {
		info := p.Info()
		ports += info.Frames
		pool.WithinPages = pool.WithinPages || info.ZeroCopy
	}
	if len(c.Ports) == 0 && c.Mode == Background {
		ports = unknownPortFrames
	}
	pool.Small = max(ports, leastPortFrames) + c.QueueFrames + c.Workers*workerFrames
	pool.Large = c.capacity() + leastPortFrames + c.Workers*workerFrames
	pool.Shared, pool.Huge = c.Mode == Background, ports > 0 && len(c.Ports) > 0
	if old := c.Predecessor; old != nil && old.Memory != nil {
		pool.File, pool.Small, pool.WithinPages = old.Memory, old.Frames, old.WithinPages
	}
	return pool
}

// capacity returns how many packets all queues together hold. Each may be in a large frame.
func (c *Config) capacity() int { return max(c.QueueFrames, leastCapacity) }
