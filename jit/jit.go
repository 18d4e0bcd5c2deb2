// Package jit compiles a P4 program into machine code, or into portable closures, for batches of packets.
//
// It knows no architecture. An architecture describes a packet's way to a [Builder]: which parsers,
// controls and deparsers run, in what order, and what happens between them. That description is
// compiled together with the program, so whatever the program does not use costs nothing.
//
// Architectures and externs need [Builder], [Value], [Field], [Extern], [Call] and [Func].
// [Compile], [Code] and [Batch] are for the engine.
package jit

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/closure"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/layout"
	"github.com/bmx-switch/bmx/jit/internal/lower"
	"github.com/bmx-switch/bmx/jit/internal/native"
	"github.com/bmx-switch/bmx/jit/internal/pass"
	"github.com/bmx-switch/bmx/jit/internal/specialize"
)

// Options are the choices of one compilation.
type Options struct {
	Pool         *packet.Pool // the frames whose packets may be parked
	Seed         uint64       // for random numbers
	LegacyStacks bool         // push and pop as older bmv2 did them
	Trace        bool         // report each step to the batch's Tracer
	Profile      bool         // start as after Code.Mark(true)
	Skip         []string     // passes to leave out
	Backend      Backend
	// Background has the program compiled again for its tables' contents, on a goroutine of its own.
	// Without it, that happens only in Tune.
	Background bool
	// PerfMap, if not nil, gets a line that names each piece of machine code, as perf reads them from
	// /tmp/perf-PID.map. Any goroutine may write whole lines to it.
	PerfMap io.Writer
	// Log is given the text of log_msg and of failed assertions, on a worker. It may be nil.
	Log func(message []byte)
}

// Code is a compiled program, from which each worker makes its own Batch.
type Code struct {
	instance *state.Instance
	options  Options
	define   func(*Builder) error
	plan     *layout.Plan
	backend  backend.Code
	native   *native.Code      // the same, or nil for closures
	tuner    *specialize.Tuner // or nil
	// specialized has the tables that the code in use was compiled for, if any.
	specialized atomic.Pointer[map[*program.Table]*specialize.Table]
	profile     []atomic.Int64 // nanoseconds by section

	records    []byte // a record for each frame, touched only when its packet is parked
	recordSize uint64
}

// keyless is done while lowering; the other passes work on the IR.
const keyless = "keyless"

// Passes returns the names that Options.Skip takes.
func Passes() []string { return slices.Concat([]string{keyless}, pass.Names(), []string{specializing}) }

// Compile compiles a program, with the way through it that define describes.
func Compile(inst *state.Instance, o Options, define func(*Builder) error) (*Code, error) {
	if err := o.complete(); err != nil {
		return nil, err
	}
	u, err := lowerAll(inst, o, define)
	if err != nil {
		return nil, err
	}
	pass.Run(u, pass.Whole, o.Skip)
	shareRegisters(u, inst)
	c := &Code{instance: inst, options: o, define: define, plan: layout.New(u)}
	if o.Backend == Closures {
		c.backend = closure.New(c.plan)
	} else {
		c.native, err = native.New(c.plan, inst, native.Options{PerfMap: o.PerfMap})
		if err != nil {
			return nil, err
		}
		c.backend = c.native
	}
	c.profile = make([]atomic.Int64, len(u.Sections))
	if o.Profile {
		err = c.backend.Mark(true)
	}
	if err == nil && o.Pool != nil {
		err = c.mapRecords()
	}
	if err == nil {
		c.startTuning()
	}
	return c, err
}

// complete checks the options, and settles the back end and the passes that go with it.
func (o *Options) complete() (err error) {
	for _, name := range o.Skip {
		if name == "fuse" { // the pass that made machine code in the first release
			o.Backend = Closures
		} else if !slices.Contains(Passes(), name) {
			return fmt.Errorf("there is no pass %q; the passes are %s", name, strings.Join(Passes(), ", "))
		}
	}
	o.Backend, _, err = o.Backend.Resolve()
	if o.Backend == Native {
		o.Skip = slices.Concat(o.Skip, pass.ForClosures)
	} else {
		o.Skip = slices.Concat(o.Skip, pass.ForMachineCode)
	}
	return err
}

func lowerAll(inst *state.Instance, o Options, define func(*Builder) error) (*ir.Unit, error) {
	b := newBuilder(inst, lower.Options{
		LegacyStacks: o.LegacyStacks, Trace: o.Trace, CallKeyless: !slices.Contains(o.Skip, keyless), Unroll: o.Backend == Native,
	})
	return b.l.Unit, lower.Catch(func() error {
		if err := define(b); err != nil {
			return err
		}
		b.checkExterns()
		return b.l.Finish()
	})
}

func (c *Code) mapRecords() (err error) {
	c.recordSize = c.backend.RecordSize()
	c.records, err = unix.Mmap(-1, 0, int(c.recordSize)*c.options.Pool.Frames(),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		return fmt.Errorf("mapping %d bytes for each queued packet's headers and metadata: %w", c.recordSize, err)
	}
	return nil
}

// Close frees what parked packets used. No batch of the code may run afterwards.
func (c *Code) Close() {
	if c.tuner != nil {
		c.tuner.Stop()
	}
	if c.records != nil {
		_ = unix.Munmap(c.records) // it fails only for memory that is not mapped
		c.records = nil
	}
}

// Reachable reports whether any packet can come to a stage.
func (c *Code) Reachable(s Stage) bool { return s >= 0 && c.plan.Stages[s] != nil }

// Reads reports whether a stage uses an input.
func (c *Code) Reads(s Stage, in Input) bool {
	return c.Reachable(s) && slices.Contains(c.plan.Stages[s].Live, in.v)
}

// Ordered reports whether a stage's results may depend on the order of its packets.
func (c *Code) Ordered(s Stage) bool { return c.Reachable(s) && c.plan.Stages[s].Ordered }

// String lists the program as the passes left it.
func (c *Code) String() string { return c.plan.Unit.String() }
