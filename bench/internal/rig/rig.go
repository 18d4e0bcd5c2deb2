// Package rig sets a switch or a baseline between ports in memory, and runs it on the caller's
// goroutine.
package rig

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/baseline"
	"github.com/bmx-switch/bmx/bench/internal/memport"
	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/program"
)

const (
	// maxPorts bounds the ports that are made for packets to leave by, since a worker polls each one.
	maxPorts = 64
	// maxIdleSteps ends the wait for a switch that takes no packet, because its queues hold every frame.
	maxIdleSteps = 1 << 20
	poolFrames   = 4096
)

// Subject is a program with its entries.
type Subject struct {
	Program  *program.Model
	Name     string // of the commands, for errors
	Commands []byte
	State    string // the path of a saved state, which comes before the commands
}

// Builder makes switches.
type Builder struct {
	Config  engine.Config
	Load    func(s *engine.Switch, name string, commands []byte) error
	Restore func(s *engine.Switch, path string) error
}

// CompileError is a program that the switch refused.
type CompileError struct{ error }

// Unwrap returns the cause.
func (e CompileError) Unwrap() error { return e.error }

// Build returns a switch with one worker that runs the subject.
func (b Builder) Build(s Subject) (*engine.Switch, error) {
	b.Config.Workers = 1
	sw, err := engine.New(b.Config)
	if err != nil {
		return nil, err
	}
	p, err := sw.Prepare(s.Program)
	if err != nil {
		return nil, errors.Join(CompileError{err}, sw.Close())
	}
	err = sw.Swap(p)
	if err == nil && s.State != "" {
		err = b.Restore(sw, s.State)
	}
	if err == nil && len(s.Commands) > 0 {
		err = b.Load(sw, s.Name, s.Commands)
	}
	if err != nil {
		return nil, errors.Join(err, sw.Close())
	}
	return sw, nil
}

// Rig is something that forwards, between its ports.
type Rig struct {
	Ports memport.Ports
	close func() error
	step  func() (busy bool)
}

// Close frees the frames. A switch reports any that are not home.
func (r *Rig) Close() error { return r.close() }

// Forward passes about n packets through, and returns how many.
func (r *Rig) Forward(n int) int {
	n = r.Ports.Offer(n)
	r.drain()
	return n
}

// Finish passes the rest of the current loop through or, if whole, a loop that has not begun.
func (r *Rig) Finish(whole bool) {
	r.Ports.OfferRest(whole)
	r.drain()
}

// Output passes the packets through once, and returns what left by Ports as sorted lines of text.
func (r *Rig) Output(packets traffic.Set) (lines []string) {
	for number, port := range r.Ports {
		port.Observe = func(data []byte) { lines = append(lines, fmt.Sprintf("%d %x", number, data)) }
		defer func() { port.Observe = nil }()
	}
	r.Ports.Load(packets)
	r.Finish(true)
	slices.Sort(lines)
	return lines
}

func (r *Rig) drain() {
	for idle := 0; idle < maxIdleSteps; {
		if !r.step() {
			if !r.Ports.Pending() {
				return
			}
			idle++
		}
	}
}

// Baseline sets a hand-written program between ports with those numbers.
func Baseline(p baseline.Forwarder, numbers []uint32) (*Rig, error) {
	pool, err := packet.NewPool(packet.Config{Small: poolFrames, Large: poolFrames / 8})
	if err != nil {
		return nil, err
	}
	loop, ports := baseline.NewLoop(p, pool.NewCache()), memport.New(numbers)
	for _, number := range ports.Numbers() {
		loop.AddPort(uint8(number), ports[number])
	}
	return &Rig{Ports: ports, close: pool.Close, step: loop.Step}, nil
}

// Switch is a Rig with the real switch in it. Every port number exists: what is sent to one that
// is not among Ports is counted in Elsewhere.
type Switch struct {
	Rig
	Engine    *engine.Switch
	Elsewhere map[uint32]uint64

	probing bool
	caused  []engine.Frame
	skipped atomic.Int64 // nanoseconds that probes have added to the switch's clock
}

// InMemory returns a switch with ports of those numbers, and no packets yet.
func (b Builder) InMemory(s Subject, numbers []uint32) (*Switch, error) {
	r := &Switch{Rig: Rig{Ports: memport.New(numbers)}, Elsewhere: map[uint32]uint64{}}
	b.Config.Mode, b.Config.Elsewhere, b.Config.Ports = engine.Stepped, r.sentElsewhere, map[uint32]engine.Port{}
	start := time.Now()
	b.Config.Clock = func() int64 { return int64(time.Since(start)) + r.skipped.Load() }
	for number, port := range r.Ports {
		b.Config.Ports[number] = port
	}
	sw, err := b.Build(s)
	if err != nil {
		return nil, err
	}
	r.Engine, r.close, r.step = sw, sw.Close, func() bool { return sw.Step(0) }
	return r, nil
}

func (r *Switch) sentElsewhere(port uint32, frame []byte) {
	if r.probing {
		r.caused = append(r.caused, engine.Frame{Port: port, Data: slices.Clone(frame)})
	} else {
		r.Elsewhere[port]++
	}
}

// Probe returns the packets that one packet causes, on a switch that has no Ports yet. The clock
// jumps after it, so that no rate limit holds it back and no meter holds it against the next.
func (r *Switch) Probe(ctx context.Context, port uint32, data []byte) []engine.Frame {
	r.probing, r.caused = true, nil
	if r.Engine.Post(ctx, engine.Frame{Port: port, Data: data}) == nil {
		r.drain()
		r.skipped.Add(int64(time.Second))
		r.drain()
	}
	r.probing = false
	return r.caused
}

// Offer makes those the packets that the ports loop over. It passes them through once, or as many
// as a slow program takes in a second, and adds the ports that they enter and leave by.
func (r *Switch) Offer(packets traffic.Set) error {
	if err := r.addPorts(packets.Ports()); err != nil {
		return err
	}
	r.Ports.Load(packets)
	const chunk = 256
	for left, start := packets.Len(), time.Now(); left > 0 && time.Since(start) < time.Second; {
		left -= r.Forward(chunk)
	}
	r.Ports.Load(packets)
	used := slices.Sorted(maps.Keys(r.Elsewhere))
	return r.addPorts(used[:min(len(used), maxPorts)])
}

func (r *Switch) addPorts(numbers []uint32) error {
	for _, number := range numbers {
		if r.Ports[number] == nil {
			r.Ports[number] = new(memport.Port)
			if err := r.Engine.AddPort(number, r.Ports[number]); err != nil {
				return err
			}
		}
	}
	return nil
}

// Sent returns how many packets have left by each port.
func (r *Switch) Sent() map[uint32]uint64 {
	sent := maps.Clone(r.Elsewhere)
	for number, port := range r.Ports {
		sent[number] += port.Sent
	}
	return sent
}
