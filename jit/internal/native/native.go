// Package native is the back end that makes machine code.
//
// Its code takes one packet at a time through a stage, with the branches that the program has. All that
// a packet has besides its bytes is in the row of its lane (row.go). Where a step needs Go, the packet
// leaves its operands in columns and waits. When all packets wait somewhere, Go does the earliest step
// for all that wait at it, and machine code takes them on from there (calls.go, machine.go).
//
// The code is written as low-level IR (package lir), which a package for the processor assembles.
// It reaches all that is a worker's own through one address, so all workers share it.
package native

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/layout"
	"github.com/bmx-switch/bmx/jit/internal/native/amd64"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
)

// Available returns why this process cannot run machine code, or nil if it can.
var Available = sync.OnceValue(func() error {
	if !amd64.Supported {
		return errors.New("machine code needs an x86-64 processor with BMI2 and AVX2")
	}
	_, err := newText([]byte{0})
	return err
})

// Options are the choices that change the machine code.
type Options struct {
	PerfMap io.Writer // gets a line for each piece of code, as perf reads them; may be nil
}

// Code is a program as machine code.
type Code struct {
	plan     *layout.Plan
	instance *state.Instance
	options  Options
	row      *rowLayout
	headers  *headerFacts // of the whole program
	fixed    stateLayout
	room     room // what every machine has
	marked   atomic.Bool

	mu       sync.Mutex
	machines []*machine
	general  []*stage // by index; nil for one that no packet reaches
	version  *Version // in use, or nil
}

// room is what a stage needs of a machine, beyond what all stages share.
type room struct {
	words   int // below the state
	columns int // the most operands or results of a call
	row     int // bytes after the part that is parked
}

func (r room) holds(other room) bool {
	return other.words <= r.words && other.columns <= r.columns && other.row <= r.row
}

// New compiles a plan.
func New(plan *layout.Plan, instance *state.Instance, o Options) (*Code, error) {
	c := &Code{plan: plan, instance: instance, options: o, general: make([]*stage, len(plan.Stages))}
	c.headers = findHeaderFacts(plan, plan.Unit, plan.Unit.Blocks(), nil)
	c.row, c.fixed = newRowLayout(plan, c.headers), newStateLayout(plan, instance)
	for i, planned := range plan.Stages {
		if planned == nil {
			continue
		}
		s, err := c.compile(i, c.Detach(i), new(rodata.Pool))
		if err != nil {
			return nil, err
		}
		c.general[i] = s
		c.room = room{max(c.room.words, s.needs.words), max(c.room.columns, s.needs.columns), max(c.room.row, s.needs.row)}
	}
	// A stage that is specialised has fewer calls and variables, but may spill more.
	c.room.words += 1024
	c.room.row += 64
	return c, nil
}

// RecordSize implements backend.Code.
func (c *Code) RecordSize() uint64 { return uint64(oddLines(c.row.parked)) }

// oddLines rounds up to an odd number of cache lines, a stride that uses every cache set.
func oddLines(bytes int) int { return (bytes+63)&^63 | 64 }

// Detach returns a stage as a unit of its own, for Compile.
func (c *Code) Detach(index int) *ir.Unit {
	return c.plan.Unit.Detach(c.plan.Unit.Stages[index], c.plan.Live)
}

// Version is machine code for some stages. It has nil for those whose general code stays.
type Version struct{ stages []*stage }

// Compile makes another version from stages that were detached and changed, which are nil where the
// general ones stay. data has the arrays that they read.
func (c *Code) Compile(units []*ir.Unit, data *rodata.Pool) (*Version, error) {
	v := &Version{stages: make([]*stage, len(units))}
	for i, u := range units {
		if u == nil {
			continue
		}
		s, err := c.compile(i, u, data)
		if err != nil {
			return nil, err
		}
		if c.room.holds(s.needs) {
			v.stages[i] = s
		}
	}
	return v, nil
}

// Use has every stage that starts from now on run a version, or with nil the general one.
func (c *Code) Use(v *Version) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.version = v
	c.publish()
}

// current returns the stages in use. The caller holds mu.
func (c *Code) current() []*stage {
	stages := slices.Clone(c.general)
	for i := 0; c.version != nil && i < len(stages); i++ {
		stages[i] = cmp.Or(c.version.stages[i], stages[i])
	}
	return stages
}

func (c *Code) publish() {
	stages := c.current()
	for _, x := range c.machines {
		x.use(stages)
	}
}

// Mark implements backend.Code. A Version keeps the marks that it was compiled with.
func (c *Code) Mark(on bool) error {
	c.marked.Store(on)
	units := make([]*ir.Unit, len(c.plan.Stages))
	for i, planned := range c.plan.Stages {
		if planned != nil {
			units[i] = c.Detach(i)
		}
	}
	again, err := c.Compile(units, new(rodata.Pool))
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, s := range again.stages {
		c.general[i] = cmp.Or(s, c.general[i])
	}
	c.publish()
	return nil
}

// WriteAssembly lists the version in use.
func (c *Code) WriteAssembly(w io.Writer) error {
	c.mu.Lock()
	stages := c.current()
	c.mu.Unlock()
	for _, s := range stages {
		if s != nil {
			if _, err := fmt.Fprintf(w, "stage %s\n%s", s.name, s.listing()); err != nil {
				return err
			}
		}
	}
	return nil
}

// Calls returns the instructions that the version in use leaves to Go for every packet, but for the
// exits, which all packets take.
func (c *Code) Calls() (list []*ir.Instr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.current() {
		for i := 0; s != nil && i < len(s.calls); i++ {
			if call := s.calls[i]; call.instr != nil && call.instr.Kind != ir.Exit && !call.rare {
				list = append(list, call.instr)
			}
		}
	}
	return list
}
