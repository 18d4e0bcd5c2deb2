// Package closure is the portable back end, and the reference for results. It makes each step of a
// program a Go closure that does the step for all the packets of a batch that reach it.
//
// A packet has a lane, a variable is a column with a word for each lane, and a set of packets is a
// mask. A closure captures the columns that it works on, and hands the packets to a loop in package
// kernel. Package run knows where each header lies.
package closure

import (
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/closure/run"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/layout"
)

type (
	column = lane.Column
	// op does something for some packets, which are never none.
	op = func(lane.Mask)
	// test picks some of the packets that it is given, which are never none.
	test = func(lane.Mask) lane.Mask
)

// Code is a plan, with a place for each of its variables and headers.
type Code struct {
	plan           *layout.Plan
	columns, flags int
	home           []int // by variable: its column or its flag, or -1 if nothing uses it
	slots          []run.Slot
	marked         atomic.Bool
}

// New prepares a plan for closures.
func New(plan *layout.Plan) *Code {
	c := &Code{plan: plan}
	c.placeVars()
	c.placeHeaders()
	return c
}

// Mark implements backend.Code.
func (c *Code) Mark(on bool) error {
	c.marked.Store(on)
	return nil
}

// RecordSize implements backend.Code.
func (c *Code) RecordSize() uint64 {
	vars := 0
	for _, s := range c.plan.Stages {
		if s != nil {
			vars = max(vars, len(s.Live))
		}
	}
	return run.RecordSize(c.slots, len(c.plan.Deparsers), vars)
}

// machine is one worker's batch, with its closures.
type machine struct {
	*run.State
	runtime *backend.Runtime
	code    *Code
	columns []column
	flags   []lane.Mask
	stages  []*stage
	pinned  [][]byte // what only a column points to

	// What the first stage reads before it writes, and so must find 0.
	freshFlags   []*lane.Mask
	freshColumns []*column
}

// emitter is a machine being made.
type emitter struct {
	*machine
	ops   []op
	temps []*column
	inUse int // temps; an instruction gives back all that it took
	tags  map[*ir.Var]*tags
}

// NewMachine implements backend.Code.
func (c *Code) NewMachine(config backend.Config) backend.Machine {
	x := &machine{
		State: run.NewState(c.slots, config.Cache), code: c,
		columns: make([]column, c.columns), flags: make([]lane.Mask, c.flags), stages: make([]*stage, len(c.plan.Stages)),
	}
	e := &emitter{machine: x, tags: map[*ir.Var]*tags{}}
	x.runtime = backend.NewRuntime(config, &x.Packets, func(h *program.Header) backend.Header { return e.header(h) })
	for _, d := range c.plan.Deparsers {
		x.NewDeparser(e.headers(d.Order))
	}
	for i, s := range c.plan.Stages {
		if s != nil {
			x.stages[i] = e.stage(s)
			x.stages[i].parking = x.NewParking(x.live(s))
		}
	}
	x.freshFlags, x.freshColumns = x.live(c.plan.Stages[0])
	return x
}

func (x *machine) Batch() *backend.Packets { return &x.Packets }

func (x *machine) Load(pkts []packet.Packet) {
	for _, flag := range x.freshFlags {
		*flag = 0
	}
	for _, c := range x.freshColumns {
		lane.Fill(c, 0)
	}
	x.State.Load(pkts)
}

func (x *machine) Save(stage int, m lane.Mask, records *column) {
	x.stages[stage].parking.Save(m, records)
}

func (x *machine) Restore(stage int, pkts []packet.Packet, records *column) {
	x.stages[stage].parking.Restore(x.State.Load(pkts), records)
}

// live returns the variables that a stage needs from before it, other than its inputs.
func (x *machine) live(s *layout.Stage) (flags []*lane.Mask, columns []*column) {
	for _, v := range s.Live {
		if v.IsFlag() {
			flags = append(flags, x.flag(v))
		} else if !v.Input {
			columns = append(columns, x.Column(v))
		}
	}
	return flags, columns
}

// Column returns where a variable lives, or nil if nothing uses it.
func (x *machine) Column(v *ir.Var) *lane.Column {
	if home := x.code.home[v.ID]; home >= 0 {
		return &x.columns[home]
	}
	return nil
}

func (x *machine) flag(v *ir.Var) *lane.Mask { return &x.flags[x.code.home[v.ID]] }

// nested returns what body emits, for the caller to run when and for whom it likes.
func (e *emitter) nested(body func()) []op {
	outer := e.ops
	e.ops = nil
	body()
	inner := e.ops
	e.ops = outer
	return inner
}

func (e *emitter) temp() *column {
	if e.inUse == len(e.temps) {
		e.temps = append(e.temps, new(column))
	}
	e.inUse++
	return e.temps[e.inUse-1]
}

func (e *emitter) header(h *program.Header) *run.Header { return &e.Headers[e.code.plan.Slot[h]] }

func (e *emitter) headers(list []*program.Header) (headers []*run.Header) {
	for _, h := range list {
		headers = append(headers, e.header(h))
	}
	return headers
}

func (e *emitter) outs(in *ir.Instr) (columns []*column) {
	for _, v := range in.Outs {
		columns = append(columns, e.Column(v))
	}
	return columns
}

func (e *emitter) add(o op) { e.ops = append(e.ops, o) }

func runAll(ops []op, m lane.Mask) {
	for _, o := range ops {
		o(m)
	}
}

// args emits what computes some values, and returns their columns.
func (e *emitter) args(args []*ir.Expr) (columns []*column) {
	for _, arg := range args {
		columns = append(columns, e.column(arg))
	}
	return columns
}
