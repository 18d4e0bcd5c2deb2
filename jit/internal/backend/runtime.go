package backend

import (
	"math/rand/v2"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/spin"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Runtime is the Go side of one Machine. One goroutine at a time may bind steps while the worker
// runs those that were bound before.
type Runtime struct {
	Config
	Lister
	packets *Packets
	header  func(*program.Header) Header

	now      int64
	knowsNow bool
	held     spin.Stripes
	random   *rand.Rand
	rounds   conflicts

	// Only binding uses these.
	constants map[uint64]*lane.Column
	readers   map[*program.Table]*table.Reader
	message   []byte
}

// NewRuntime returns the runtime for a batch, whose headers it finds with header.
func NewRuntime(c Config, packets *Packets, header func(*program.Header) Header) *Runtime {
	return &Runtime{
		Config: c, packets: packets, header: header, random: rand.New(rand.NewPCG(c.Seed, uint64(c.Worker))),
		constants: map[uint64]*lane.Column{}, readers: map[*program.Table]*table.Reader{},
	}
}

// Constant returns a column that has k in every lane. It must not be written to.
func (r *Runtime) Constant(k uint64) *lane.Column {
	if r.constants[k] == nil {
		r.constants[k] = new(lane.Column)
		lane.Fill(r.constants[k], k)
	}
	return r.constants[k]
}

// Reader returns the worker's reader of an instruction's table.
func (r *Runtime) Reader(in *ir.Instr) *table.Reader {
	t := in.Data.(*program.Table)
	if r.readers[t] == nil {
		r.readers[t] = r.Instance.Tables[t.Index].NewReader(r.Worker)
	}
	return r.readers[t]
}

// Begin starts a stage.
func (r *Runtime) Begin() { r.knowsNow = false }

// End ends a stage.
func (r *Runtime) End() {
	r.Hold(0)
	r.packets.Section.Set(0)
}

// Time returns the nanoseconds since the switch started. It reads the clock at most once in a stage.
func (r *Runtime) Time() int64 {
	if !r.knowsNow {
		r.now, r.knowsNow = r.Instance.Config.Clock(), true
	}
	return r.now
}
