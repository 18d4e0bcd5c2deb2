// Package lower turns a checked program into IR. An architecture drives it, through package jit:
// it asks for parsers, controls and deparsers in its order, with its own steps in between.
package lower

import (
	"errors"
	"fmt"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// maxInstrs bounds what stacks, wide fields and shared actions may multiply a program to.
const maxInstrs = 4 << 20

// Options are the choices that change the IR.
type Options struct {
	LegacyStacks bool
	Trace        bool
	CallKeyless  bool // see keyless.go
	Unroll       bool // see states.go
}

// Lowerer appends IR to its current block. Its methods report a fault by panicking with a Fault,
// which Catch turns back into an error.
type Lowerer struct {
	Unit     *ir.Unit
	Instance *state.Instance
	Program  *program.Model

	// Primitive lowers a call that is not built in, and Failure a drop. Both are the architecture's.
	Primitive func(*program.Primitive)
	Failure   func(reason string)

	// InvalidReads is what a field of an invalid header gives, or nil for what it last held.
	InvalidReads *Num

	// What each packet has besides its headers and metadata.
	ParserError, ChecksumError                program.FieldRef
	CountedLength, NominalLength, LengthLimit program.FieldRef

	opts    Options
	block   *ir.Block
	place   program.Place
	located program.Place // what source spells
	source  string
	section int
	instrs  int

	vars     map[program.FieldRef][]*ir.Var
	inBytes  map[*program.Header]bool
	loose    map[*program.Header][]looseField
	next     map[*program.Stack]*ir.Var
	sections map[ir.Section]int
	keys     map[keyWord]*ir.Var

	cursor, record, member, exited *ir.Var

	offset     int  // the cursor, where the parser knows it; its variable is then not kept up
	inChecksum bool // its hash has no section of its own

	local  func(n int) *Num // the parameters of the action being lowered
	reject func(code *Num)  // set inside a parser
}

// Fault is a reason why the program cannot be compiled.
type Fault struct{ Err error }

// Catch runs f, and returns the Fault that stops it, if any.
func Catch(f func() error) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case Fault:
			err = r.Err
		default:
			panic(r)
		}
	}()
	return f()
}

// New returns a Lowerer whose unit has only its first stage.
func New(inst *state.Instance, opts Options) *Lowerer {
	u := new(ir.Unit)
	u.NewStage("ingress")
	l := &Lowerer{
		Unit: u, Instance: inst, Program: inst.Program, opts: opts, offset: anyOffset,
		vars: map[program.FieldRef][]*ir.Var{}, next: map[*program.Stack]*ir.Var{},
		sections: map[ir.Section]int{}, keys: map[keyWord]*ir.Var{},
		cursor: u.NewVar("cursor", 24), record: u.NewVar("record", 64), member: u.NewVar("member", 64),
		exited:      u.NewVar("exited", 1),
		ParserError: NewField("parser_error", 32), ChecksumError: NewField("checksum_error", 1),
		CountedLength: NewField("counted_length", 32), NominalLength: NewField("nominal_length", 32),
		LengthLimit: NewField("length_limit", 32),
	}
	l.enter("architecture", program.Place{})
	l.findHeadersInBytes()
	l.findLooseFields()
	return l
}

// Failf stops the compilation, blaming what is being lowered.
func (l *Lowerer) Failf(format string, args ...any) {
	if l.place.Path == "" {
		panic(Fault{fmt.Errorf(format, args...)})
	}
	panic(Fault{l.place.Errorf(format, args...)})
}

// Define lowers body as a stage. A packet that reaches its end is dropped.
func (l *Lowerer) Define(s *ir.Stage, body func()) {
	if s.Entry.End != nil || len(s.Entry.Instrs) > 0 {
		l.Failf("stage %s is defined twice", s.Name)
	}
	outer := l.block
	l.block = s.Entry
	l.Note(ir.Event{Kind: "stage", Name: s.Name})
	if s.Index == 0 {
		l.SetField(l.CountedLength, Length())
		l.SetField(l.NominalLength, Length())
	}
	body()
	l.Failure("no_fate")
	l.block = outer
}

// Finish checks that every block that a packet can reach is complete.
func (l *Lowerer) Finish() error {
	for _, b := range l.Unit.Blocks() {
		if b.End == nil {
			return errors.New("the architecture sends packets to a stage that it does not define")
		}
	}
	return nil
}

func (l *Lowerer) spend(instrs int) {
	l.instrs += instrs
	if l.instrs > maxInstrs {
		l.Failf("the program needs more than %d steps; use smaller stacks or narrower fields", maxInstrs)
	}
	if l.block == nil {
		l.Failf("the architecture builds a step outside any stage")
	}
}

// Emit appends an instruction.
func (l *Lowerer) Emit(in ir.Instr) {
	l.spend(1 + len(in.Args))
	l.locate(&in)
	l.block.Instrs = append(l.block.Instrs, &in)
}

func (l *Lowerer) assign(v *ir.Var, e *ir.Expr) {
	l.Emit(ir.Instr{Kind: ir.Assign, Outs: []*ir.Var{v}, Args: []*ir.Expr{ir.Low(e, v.Width)}})
}

// Temps returns new variables for the words of an unsigned number. They are columns, never flags.
func (l *Lowerer) Temps(width int) []*ir.Var {
	vars := make([]*ir.Var, wordsFor(width))
	for i := range vars {
		vars[i] = l.Unit.NewTemp(max(2, min(64, width-64*i)))
	}
	return vars
}
