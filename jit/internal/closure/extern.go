package closure

import (
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/closure/kernel"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

func (e *emitter) cells(in *ir.Instr) []uint64 {
	return e.runtime.Instance.Registers[in.Data.(*program.Register).Index].CellsOf(e.runtime.Worker)
}

// readCell loads atomically, because a register that only the control side writes takes no lock.
func (e *emitter) readCell(in *ir.Instr) {
	s, cells, words := e.State, e.cells(in), uint64(len(in.Outs))
	if at := in.Args[0]; at.Op == ir.Const && at.K < uint64(len(cells))/words {
		for k, out := range e.outs(in) {
			cell := &cells[at.K*words+uint64(k)]
			e.add(func(m lane.Mask) { kernel.Fill(s.List(m), out, atomic.LoadUint64(cell)) })
		}
		return
	}
	args := e.args(in.Args)
	for k, out := range e.outs(in) {
		index, otherwise, cells := args[0], args[1+k], cells[min(k, len(cells)):]
		e.add(func(m lane.Mask) {
			for _, i := range s.List(m) {
				i &= lane.Last
				if at := index[i] * words; at < uint64(len(cells)) {
					out[i] = atomic.LoadUint64(&cells[at])
				} else {
					out[i] = otherwise[i]
				}
			}
		})
	}
}

func (e *emitter) writeCell(in *ir.Instr) {
	s, cells, args := e.State, e.cells(in), e.args(in.Args)
	index, words := args[0], uint64(len(args)-1)
	for k, value := range args[1:] {
		cells := cells[min(k, len(cells)):]
		e.add(func(m lane.Mask) {
			for _, i := range s.List(m) {
				if at := index[i&lane.Last] * words; at < uint64(len(cells)) {
					cells[at] = value[i&lane.Last]
				}
			}
		})
	}
}

func (e *emitter) count(in *ir.Instr) {
	s, worker, counter := e.State, e.runtime.Worker, e.runtime.Instance.Counters[in.Data.(*program.Counter).Index]
	index, lengths := e.column(in.Args[0]), e.column(in.Args[1])
	e.add(func(m lane.Mask) { counter.Add(worker, s.List(m), index, lengths) })
}
