package native

import (
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native/amd64"
)

// machine is one worker's batch.
type machine struct {
	*workerState
	code      *Code
	runtime   *backend.Runtime
	stages    []atomic.Pointer[boundStage]
	reentered bool
	memory    [][]uint64 // keeps the state and the rows alive
}

// boundStage is a stage with one machine's steps for its calls.
type boundStage struct {
	*stage
	waiting []lane.Mask // by call
	steps   []boundCall
}

type boundCall struct {
	*call
	step    backend.Step // or nil
	address uint64       // of the machine code that follows, or 0
	keys    []*lane.Column
}

// NewMachine implements backend.Code.
func (c *Code) NewMachine(config backend.Config) backend.Machine {
	x := &machine{code: c, stages: make([]atomic.Pointer[boundStage], len(c.general)), reentered: c.plan.Unit.IsReentered()}
	below := roundUp(8*c.room.words, 64)
	x.workerState = (*workerState)(lane.Pointer(x.allocate(below+c.fixed.operand(c.room.columns)) + uint64(below)))
	stride := oddLines(c.row.size + c.room.row)
	rows := x.allocate(lane.Width * stride)
	for i := range x.rows {
		x.rows[i] = rows + uint64(i*stride)
	}
	x.frameStarts = config.Cache.Pool().StartsAddress()
	x.findArrays(config.Worker)
	x.runtime = backend.NewRuntime(config, &x.Packets, func(h *program.Header) backend.Header { return x.header(h) })

	c.mu.Lock()
	defer c.mu.Unlock()
	c.machines = append(c.machines, x)
	x.use(c.current())
	return x
}

// allocate returns the address of zeroed memory that starts a cache line.
func (x *machine) allocate(bytes int) uint64 {
	memory := make([]uint64, bytes/8+16)
	x.memory = append(x.memory, memory)
	return (lane.Address(&memory[0]) + 63) &^ 63
}

func (x *machine) word(offset int) *uint64 {
	return lane.Word(lane.Address(x.workerState) + uint64(offset))
}

func (x *machine) column(offset int) *lane.Column {
	return (*lane.Column)(lane.Pointer(lane.Address(x.word(offset))))
}

func (x *machine) findArrays(worker int) {
	instance, fixed := x.code.instance, &x.code.fixed
	for i, r := range instance.Registers {
		*x.word(fixed.registers + 8*i) = lane.Address(unsafe.SliceData(r.CellsOf(worker)))
	}
	for i, c := range instance.Counters {
		if c != nil {
			*x.word(fixed.counters + 8*i) = lane.Address(unsafe.SliceData(c.Row(worker)))
		}
	}
	for i, t := range instance.Tables {
		if c := t.DirectCounter(); c != nil {
			*x.word(fixed.tables + 8*i) = lane.Address(unsafe.SliceData(c.Row(worker)))
		}
	}
}

// bind makes the machine's steps for a stage, unless it has them.
func (x *machine) bind(s *stage) {
	if s.bound[x] != nil {
		return
	}
	b := &boundStage{stage: s, waiting: unsafe.Slice(x.word(-8*len(s.calls)), len(s.calls))}
	for _, c := range s.calls {
		bound := boundCall{call: c, keys: x.operands(c)}
		if c.instr != nil {
			var results []*lane.Column
			for k := range c.instr.Outs {
				results = append(results, x.column(x.code.fixed.result(k)))
			}
			bound.step = x.step(c.instr, bound.keys, results)
		}
		if c.entry != noCode {
			bound.address = s.text.address(c.entry)
		}
		b.steps = append(b.steps, bound)
	}
	s.bound[x] = b
}

func (x *machine) operands(c *call) (columns []*lane.Column) {
	for k, e := range c.operands {
		switch {
		case needsColumn(e):
			columns = append(columns, x.column(x.code.fixed.operand(k)))
		case e.Op == ir.Const:
			columns = append(columns, x.runtime.Constant(e.K))
		case e.Op == ir.Len:
			columns = append(columns, &x.Len)
		default:
			columns = append(columns, x.Column(e.Var))
		}
	}
	return columns
}

func (x *machine) use(stages []*stage) {
	for i, s := range stages {
		if s != nil {
			x.bind(s)
			x.stages[i].Store(s.bound[x])
		}
	}
}

func (x *machine) Batch() *backend.Packets { return &x.Packets }

func (x *machine) Column(input *ir.Var) *lane.Column { return x.column(x.code.fixed.inputs[input]) }

func (x *machine) row(i uint8) []byte { return lane.Bytes(x.rows[i&lane.Last], x.code.row.size) }

// copyParked copies the part of a row that is parked, in whole vectors, for which rows and records have room.
func (x *machine) copyParked(to, from uint64) {
	for at := range uint64(x.code.row.parked+vector-1) / vector {
		a, b := (*[2][vector / 2]byte)(lane.Pointer(to+at*vector)), (*[2][vector / 2]byte)(lane.Pointer(from+at*vector))
		a[0] = b[0]
		a[1] = b[1]
	}
}

// Load leaves it to the first stage to clear what it reads, unless that stage has other packets too.
func (x *machine) Load(pkts []packet.Packet) {
	x.Set(pkts)
	x.Moved = 0
	for i := 0; x.reentered && i < len(pkts); i++ {
		clear(x.row(uint8(i)))
	}
}

func (x *machine) Save(_ int, m lane.Mask, records *lane.Column) {
	for _, i := range x.runtime.List(m) {
		x.copyParked(records[i&lane.Last], x.rows[i&lane.Last])
	}
}

func (x *machine) Restore(_ int, pkts []packet.Packet, records *lane.Column) {
	x.Set(pkts)
	x.Moved = 0
	for i := range pkts {
		x.copyParked(x.rows[i&lane.Last], records[i&lane.Last])
	}
}

func (x *machine) Run(stage int, m lane.Mask) {
	s := x.stages[stage].Load()
	x.runtime.Begin()
	if s.readsClock {
		x.nanos = uint64(x.runtime.Time())
		x.micros = uint64(x.runtime.Time() / 1000)
	}
	clear(s.waiting) // another stage has had other things in these words
	s.waiting[0] = m
	x.runCalls(s, 0, len(s.waiting))
	x.runtime.End()
	runtime.KeepAlive(s)
}

// runCalls serves the earliest call that packets wait at, again and again, from first up to end.
func (x *machine) runCalls(s *boundStage, first, end int) {
	waiting := s.waiting[:end]
	for i := first; i < len(waiting); {
		m := waiting[i]
		if m == 0 {
			i++
			continue
		}
		waiting[i] = 0
		c := &s.steps[i]
		x.runtime.Hold(c.locked)
		x.Section.Set(backend.SectionMark(c.section))
		if c.step != nil {
			c.step(m)
		}
		if c.roundsEnd > 0 {
			x.runRounds(s, c, m)
		} else {
			x.goOn(s, c, m)
		}
		i = max(c.lowest, first)
	}
}

func (x *machine) goOn(s *boundStage, c *boundCall, m lane.Mask) {
	if c.address != 0 {
		amd64.Call(c.address, lane.Address(x.workerState), m)
	} else if c.passTo != nil {
		s.waiting[c.passTo.index] |= m
	}
}

// runRounds takes packets through a region that has calls, together only where they cannot see each other.
func (x *machine) runRounds(s *boundStage, gate *boundCall, left lane.Mask) {
	for alone := len(gate.keys) == 0; left != 0; {
		round := left & -left
		if !alone && round != left {
			round = x.runtime.Round(left, gate.keys)
			alone = round&(round-1) == 0 // they all want one cell, so stop looking
		}
		x.goOn(s, gate, round)
		x.runCalls(s, gate.index+1, gate.roundsEnd)
		left &^= round
	}
}
