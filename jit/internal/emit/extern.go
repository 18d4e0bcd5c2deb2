package emit

import (
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/kernel"
)

func (e *emitter) cells(in *ir.Instr) []uint64 {
	return e.Instance.Registers[in.Data.(*program.Register).Index].Cells()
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
	s, worker, counter := e.State, e.Worker, e.Instance.Counters[in.Data.(*program.Counter).Index]
	index, lengths := e.column(in.Args[0]), e.column(in.Args[1])
	e.add(func(m lane.Mask) { counter.Add(worker, s.List(m), index, lengths) })
}

func (e *emitter) meter(in *ir.Instr) {
	x, meter := e.Machine, e.Instance.Meters[in.Data.(*program.Meter).Index]
	index, lengths, colours := e.column(in.Args[0]), e.column(in.Args[1]), e.Column(in.Outs[0])
	e.add(func(m lane.Mask) { meter.Execute(x.List(m), index, lengths, x.time(), colours) })
}

func (e *emitter) draw(in *ir.Instr) {
	x, least, most, out := e.Machine, e.column(in.Args[0]), e.column(in.Args[1]), e.Column(in.Outs[0])
	e.add(func(m lane.Mask) {
		for _, i := range x.List(m) {
			if choices := most[i] - least[i] + 1; choices == 0 {
				out[i] = x.random.Uint64()
			} else {
				out[i] = least[i] + x.random.Uint64N(choices)
			}
		}
	})
}

func (e *emitter) inSet(in *ir.Instr) {
	how := in.Data.(*ir.Membership)
	s, set, key, found := e.State, e.Instance.ValueSets[how.Set.Index], e.args(in.Args), e.Column(in.Outs[0])
	e.add(func(m lane.Mask) {
		l := s.List(m)
		var yes lane.Mask
		for values := set.Values(); len(values) >= len(key); values = values[len(key):] {
			same := m
			for k, mask := range how.Mask {
				same &= kernel.WithinColumn(l, m, key[k], 0, mask, values[k]&mask, 0)
			}
			yes |= same
		}
		kernel.Spread(l, found, yes)
	})
}
