package jit

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/lower"
)

// Stage is a part of a packet's way that runs without a break. Between stages a packet may wait or
// be copied, and it keeps its headers and fields.
type Stage int

// NoStage is where a packet goes when the program is done with it.
const NoStage Stage = -1

// Entry returns the stage in which fresh packets start, with no headers and every field 0.
func (b *Builder) Entry() Stage { return 0 }

// NewStage returns a stage that is yet to be defined.
func (b *Builder) NewStage(name string) Stage { return Stage(b.l.Unit.NewStage(name).Index) }

// Define makes what body builds the steps of a stage. A packet that reaches their end is dropped.
func (b *Builder) Define(s Stage, body func()) {
	if s == NoStage {
		b.l.Failf("NoStage cannot be defined")
	}
	b.l.Define(b.stage(s), body)
}

func (b *Builder) stage(s Stage) *ir.Stage {
	if s == NoStage {
		return nil
	}
	if s < 0 || int(s) >= len(b.l.Unit.Stages) {
		b.l.Failf("stage %d is not from this builder", s)
	}
	return b.l.Unit.Stages[s]
}

// Input is a column that the engine fills before a stage runs.
type Input struct{ v *ir.Var }

// NewInput returns an input of at most 64 bits.
func (b *Builder) NewInput(name string, width int) Input {
	v := b.l.Unit.NewVar(name, min(width, 64))
	v.Input = true
	return Input{v}
}

// Value returns what the engine filled in.
func (in Input) Value() Value { return valueOf(lower.Vars(in.v.Width, in.v)) }

// Hook hands packets to the engine, with a column for each argument, good only during the call.
// It may be called several times in one Run.
type Hook func(b *Batch, lanes Lanes, args []*Column)

func (h Hook) lowered() ir.Hook {
	return func(host any, m lane.Mask, l lane.List, args []*Column) { h(host.(*Batch), Lanes{m, l}, args) }
}

// Exit ends the stage for the packets that get here. They go on in another, or in NoStage.
func (b *Builder) Exit(to Stage, h Hook, args ...Value) {
	b.l.Exit(b.stage(to), h.lowered(), nums(args))
}

// Fork shows the packets to a hook, which may Copy them for another stage. They themselves go on.
func (b *Builder) Fork(to Stage, h Hook, args ...Value) {
	b.l.Fork(b.stage(to), h.lowered(), nums(args))
}

// OnFailure says what to build where a packet must be dropped. drop must end the stage.
func (b *Builder) OnFailure(drop func(reason string)) { b.l.Failure = drop }
