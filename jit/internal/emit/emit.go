// Package emit makes the closures of one batch. Each captures the columns that it works on, and
// hands the packets that reach it to a kernel.
package emit

import (
	"math/rand/v2"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/internal/trace"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/layout"
	"github.com/bmx-switch/bmx/jit/internal/native"
	"github.com/bmx-switch/bmx/jit/internal/run"
)

type (
	column = lane.Column
	// test picks some of the packets that it is given, which are never none.
	test = func(lane.Mask) lane.Mask
)

// op does something for some packets, which are never none.
type op struct {
	run func(lane.Mask)
	// quick, if it is not nil, appends machine code that does the same in the usual case. In any
	// other, that code jumps to unusual before it has changed anything.
	quick func(f *flow, unusual *native.Label)
}

// Config is what a batch's closures may reach.
type Config struct {
	Instance *state.Instance
	Worker   int
	Cache    *packet.Cache
	Seed     uint64
	Host     any // handed to hooks and functions
	Log      func(message []byte)
	Trace    func(lane uint8, e trace.Event)
	Native   bool           // machine code may be used
	Profile  []atomic.Int64 // nanoseconds by section, or nil
}

// Machine is a batch with its closures.
type Machine struct {
	*run.State
	Config
	plan    *layout.Plan
	columns []column
	flags   []lane.Mask
	stages  []*stage
	text    *native.Text // or nil

	now      int64
	knowsNow bool
	random   *rand.Rand
	watch    stopwatch
	conflict conflicts
	pinned   []any // what only machine code points to
}

// emitter is a Machine being made.
type emitter struct {
	*Machine
	ops       []op
	temps     []*column
	inUse     int // temps; an instruction gives back all that it took
	constants map[uint64]*column
	tags      map[*ir.Var]*tags
	readers   map[*program.Table]*reader
	message   []byte
	tables    map[string]uint64 // the addresses of hash tables, by their bytes
}

// New makes a batch for a plan.
func New(plan *layout.Plan, c Config) *Machine {
	if c.Native {
		text := native.NewText()
		if x := newMachine(plan, c, text); text.Seal() == nil {
			return x
		}
	}
	return newMachine(plan, c, nil)
}

func newMachine(plan *layout.Plan, c Config, text *native.Text) *Machine {
	x := &Machine{
		State: run.NewState(plan.Slots, c.Cache), Config: c, plan: plan, text: text,
		columns: make([]column, plan.Columns), flags: make([]lane.Mask, plan.Flags), stages: make([]*stage, len(plan.Stages)),
		random: rand.New(rand.NewPCG(c.Seed, uint64(c.Worker))),
	}
	e := &emitter{Machine: x, tables: map[string]uint64{}, constants: map[uint64]*column{}, tags: map[*ir.Var]*tags{}, readers: map[*program.Table]*reader{}}
	for _, d := range plan.Deparsers {
		x.NewDeparser(e.headers(d.Order))
	}
	for i, s := range plan.Stages {
		if s != nil {
			x.stages[i] = e.stage(s)
		}
	}
	return x
}

// Column returns where a variable lives, or nil if nothing uses it.
func (x *Machine) Column(v *ir.Var) *lane.Column {
	if home := x.plan.Home[v.ID]; home >= 0 {
		return &x.columns[home]
	}
	return nil
}

func (x *Machine) flag(v *ir.Var) *lane.Mask { return &x.flags[x.plan.Home[v.ID]] }

// Live returns the variables that a stage needs from before it, other than its inputs.
func (x *Machine) Live(stage int) (flags []*lane.Mask, columns []*lane.Column) {
	for _, v := range x.plan.Stages[stage].Live {
		if v.IsFlag() {
			flags = append(flags, x.flag(v))
		} else if !v.Input {
			columns = append(columns, x.Column(v))
		}
	}
	return flags, columns
}

// time reads the clock at most once in a stage.
func (x *Machine) time() int64 {
	if !x.knowsNow {
		x.now, x.knowsNow = x.Instance.Config.Clock(), true
	}
	return x.now
}

func (e *emitter) add(run func(lane.Mask)) { e.ops = append(e.ops, op{run: run}) }

// addMasks adds an op whose usual case needs nothing done for each packet.
func (e *emitter) addMasks(run func(lane.Mask), usual func(s *native.Steps, m value, unusual *native.Label)) {
	e.ops = append(e.ops, op{run, func(f *flow, unusual *native.Label) {
		f.once(func(s *native.Steps) { usual(s, s.Get(&f.lanes), unusual) })
	}})
}

// nested returns what body emits, for the caller to run when and for whom it likes.
func (e *emitter) nested(body func()) []op {
	outer := e.ops
	e.ops = nil
	body()
	inner := e.ops
	e.ops = outer
	return inner
}

func runAll(ops []op, m lane.Mask) {
	for i := range ops {
		ops[i].run(m)
	}
}

func (e *emitter) temp() *column {
	if e.inUse == len(e.temps) {
		e.temps = append(e.temps, new(column))
	}
	e.inUse++
	return e.temps[e.inUse-1]
}

func (e *emitter) constant(k uint64) *column {
	if e.constants[k] == nil {
		c := new(column)
		for i := range c {
			c[i] = k
		}
		e.constants[k] = c
	}
	return e.constants[k]
}

func (e *emitter) header(h *program.Header) *run.Header { return &e.Headers[e.plan.Headers[h]] }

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

// args emits what computes some values, in one loop if it can, and returns their columns.
func (e *emitter) args(args []*ir.Expr) (columns []*column) {
	var together []output
	for _, arg := range args {
		if e.text == nil || ir.IsLeaf(arg) || !ir.IsFusable(arg) {
			columns = append(columns, e.column(arg))
			continue
		}
		d := e.temp()
		columns, together = append(columns, d), append(together, output{d, arg})
	}
	if len(together) > 0 {
		e.addLoop(e.loop(body{outputs: together}))
	}
	return columns
}
