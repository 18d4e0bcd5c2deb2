package jit

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/jit/internal/lower"
)

// Builder takes down the steps that every packet goes through. Its methods run once, when a program
// is compiled. One that is asked for something that the program lacks ends the compilation, with an
// error that names it.
type Builder struct {
	l       *lower.Lowerer
	externs map[string]Extern
}

func newBuilder(inst *state.Instance, o lower.Options) *Builder {
	b := &Builder{l: lower.New(inst, o), externs: map[string]Extern{}}
	b.l.Primitive = b.bind
	b.l.Failure = func(reason string) { b.l.Failf("nothing says how to drop a packet (%s)", reason) }
	return b
}

// Program returns the program that is being compiled.
func (b *Builder) Program() Program { return View(b.l.Program) }

// Field returns the program's field "header.field", which may be an alias.
func (b *Builder) Field(name string) Field {
	ref, ok := b.l.Program.Field(name)
	if !ok {
		b.l.Failf("the program has no field %s, which its architecture needs", name)
	}
	return b.field(ref)
}

// NewField returns an unsigned field that the program cannot see. It starts as 0.
func (b *Builder) NewField(name string, width int) Field { return b.field(lower.NewField(name, width)) }

// FieldList returns the fields in the program's field list with that id, if there is one.
func (b *Builder) FieldList(id uint64) (fields []Field) {
	for _, list := range b.l.Program.FieldLists {
		for _, e := range list.Elements {
			if uint64(list.ID) == id && e.Op == program.FieldOf {
				fields = append(fields, b.field(e.Field))
			}
		}
	}
	return fields
}

// Set puts as much of v in a field as it holds.
func (b *Builder) Set(f Field, v Value) { b.l.Assign(f.target, v.num()) }

// Let returns the value that v has at this step, whatever changes later.
func (b *Builder) Let(v Value) Value { return Value{b.l.Let(v.num()), v.width} }

// If builds then for the packets for which cond holds.
func (b *Builder) If(cond Value, then func()) { b.l.If(cond.num(), then, nil) }

// IfElse is If, with steps for the other packets too.
func (b *Builder) IfElse(cond Value, then, otherwise func()) { b.l.If(cond.num(), then, otherwise) }

// Parse runs a parser, and then verifies the program's checksums. It starts with a Rewind, and keeps
// metadata and the stacks' next indexes as they are.
func (b *Builder) Parse(name string) { b.l.Parse(need(b, "parser", b.l.Program.Parsers, name)) }

// Apply runs a control.
func (b *Builder) Apply(name string) { b.l.Apply(need(b, "pipeline", b.l.Program.Controls, name)) }

// Deparse updates the program's checksums and runs a deparser. The packet then has no headers.
func (b *Builder) Deparse(name string) { b.l.Deparse(need(b, "deparser", b.l.Program.Deparsers, name)) }

// Rewind leaves the packet with no headers, and with the bytes that it had when it was received or
// last deparsed.
func (b *Builder) Rewind() { b.l.Rewind() }

// ClearMetadata sets all of the program's metadata to 0.
func (b *Builder) ClearMetadata() { b.l.ClearMetadata() }

// ClearStacks sets the next index of every header stack to 0.
func (b *Builder) ClearStacks() { b.l.ClearStacks() }

// ReadInvalidAs makes the fields of invalid headers read as the low bits of v, in what is built from
// now on. Without it they read as what they last held for this packet, or else as 0.
func (b *Builder) ReadInvalidAs(v Value) { b.l.InvalidReads = v.num() }

// ParserError returns the error of the last Parse.
func (b *Builder) ParserError() Value { return b.field(b.l.ParserError).Value() }

// ChecksumError returns 1 where the last Parse found a wrong checksum.
func (b *Builder) ChecksumError() Value { return b.field(b.l.ChecksumError).Value() }

// Now returns the microseconds since the switch started. The clock is read once in a stage.
func (b *Builder) Now() Value { return valueOf(lower.Now()) }

// Length returns the bytes that the packet had when it was received or last deparsed.
func (b *Builder) Length() Value { return valueOf(lower.Length()) }

// CountedLength is the length that counters and meters charge. It starts as the packet's.
func (b *Builder) CountedLength() Field { return b.field(b.l.CountedLength) }

// NominalLength starts as the packet's length, and follows add_header and remove_header.
func (b *Builder) NominalLength() Field { return b.field(b.l.NominalLength) }

// Truncate cuts a deparsed packet to the least length that the truncate primitive has asked for.
func (b *Builder) Truncate() { b.l.Truncate() }

// ClearTruncation forgets what the truncate primitive has asked for.
func (b *Builder) ClearTruncation() { b.l.SetField(b.l.LengthLimit, lower.Const(0)) }

// Count adds the packet to a counter of the program. An index out of range counts nothing.
func (b *Builder) Count(counter string, index Value) {
	b.l.Count(need(b, "counter", b.l.Program.Counters, counter), index.num())
}

// Meter runs a meter of the program, and builds use for the packets whose index is in range.
// The colour is 0 for green, 1 for yellow and 2 for red.
func (b *Builder) Meter(meter string, index Value, use func(colour Value)) {
	b.l.Meter(need(b, "meter", b.l.Program.Meters, meter), index.num(), func(n *lower.Num) { use(valueOf(n)) })
}

// Hash returns a hash, by one of bmv2's algorithms, of the values joined, each at its Width.
// Bits of 0 in front bring them to whole bytes.
func (b *Builder) Hash(algorithm string, values ...Value) Value {
	widths := make([]int, len(values))
	for i, v := range values {
		widths[i] = v.width
	}
	return valueOf(b.l.Hash(algorithm, nums(values), widths))
}

// Random returns a number from least to most, both included.
func (b *Builder) Random(least, most Value) Value {
	return valueOf(b.l.Random(least.num(), most.num()))
}

// Digest sends the control plane the fields of the learn list with that id, if there is one.
func (b *Builder) Digest(id Value) {
	for _, list := range b.l.Program.LearnLists {
		b.If(id.Eq(b.Const(uint64(list.ID))), func() { b.l.Digest(list) })
	}
}

func need[T named](b *Builder, kind string, list []T, name string) T {
	found, ok := find(list, name)
	if !ok {
		b.l.Failf("the program has no %s named %q, which its architecture needs", kind, name)
	}
	return found
}
