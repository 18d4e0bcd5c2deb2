package ir

import (
	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/trace"
)

// Kind says what an Instr does.
type Kind uint8

// The kinds. A number wider than a word is a run of Args or Outs, lowest word first.
const (
	// These only compute their Outs.
	Assign     Kind = iota // Args: the value
	Wide                   // Data: the Op; Args: two numbers as long as Outs, or one and a shift
	Hash                   // Data: *Message; Args: its parts, then the payload's start and length
	ReadVarbit             // of At.Header
	InSet                  // Data: *Membership; Args: the key
	ReadCell               // Data: *program.Register; Args: the index, then what an index out of range gives
	Random                 // Args: the least and the greatest

	// These change headers.
	Store       // Args: the value for At
	Fill        // Data: *Pattern for At.Header
	WriteVarbit // of At.Header; Args: its length in bytes, then its value
	Extract     // At.Header; Args: its offset, and the bytes of its varbit
	Validate    // At.Header; Data: a *Pattern, or nil to keep its fields
	Invalidate  // At.Header
	CopyHeader  // to At.Header, from Data, a valid *program.Header
	Shift       // Data: *StackShift; Args: the count, and the stack's next index before
	Rewind      // forgets all headers, and all changes since the last Deparse
	Forget      // forgets all headers, where the frame already has all changes
	Deparse     // Data: *program.Deparser; Args: the payload's offset; Outs: whether it found no room

	Skip      // the parser passed over bytes
	Truncate  // Args: the length
	Lookup    // Data: *program.Table; Args: the key's words; Outs: the record
	Resolve   // Data: *program.Table; Args: record, then any hash; Outs: the member's record
	Account   // Data: *program.Table; Args: record, length; Outs: the direct meter's colour
	WriteCell // Data: *program.Register; Args: the index, then the value
	Count     // Data: *program.Counter, or the *program.Table of a direct one; Args: index, length
	Meter     // Data: *program.Meter; Args: index, length; Outs: colour
	Digest    // Data: *program.FieldList; Args: its elements
	Log       // Data: *Format; Args: its numbers
	Note      // Data: *Event; Args: its fields, or none and At.Header for all of a valid header
	Func      // Data: *Function
	Results   // Outs: those of the Call that led here

	// These end a block.
	Jump   // to Succs[0]
	Branch // Args: a truth; to Succs[0] if it holds, else to Succs[1]
	Switch // Args: a number; to that successor, or to the last if there is none such
	Exit   // Data: a Hook for Args; the packets go on in To, if it is not nil
	Fork   // Data: a Hook for Args; the packets go on to Succs[0], and copies to To
	Call   // machine code leaves Args for Go, and goes on at Succs[0]; only package native makes it
)

// Instr is one step for every selected packet.
type Instr struct {
	Kind    Kind
	Args    []*Expr
	Outs    []*Var
	At      Bits
	Data    any
	Section int    // in Unit.Sections
	Source  string // the P4 file and line, if known

	// KeepFrame is set where the frame will be parsed again, so a header is moved out of it before
	// it is written.
	KeepFrame bool

	// Erratic is set on a Branch or a Switch that is likely to be mispredicted, or to wait for a cache miss.
	Erratic bool

	// In a unit that was detached, an Exit or a Fork names the stage that is no longer there, and
	// the variables that it needs.
	Resumes *Stage
	Keeps   []*Var
}

// IsPure reports whether the instruction may go if nothing reads its Outs.
func (in *Instr) IsPure() bool {
	if m, ok := in.Data.(*Message); ok {
		return !hash.Ordered(m.Func)
	}
	return in.Kind <= Random
}

// Changes reports whether the instruction may change h's fields or validity.
func (in *Instr) Changes(h *program.Header) bool {
	return in.Kind >= Store && in.Kind <= Deparse && (in.At.Header == nil || in.At.Header == h)
}

// Disturbs reports whether e may have another value after the instruction than before.
func (in *Instr) Disturbs(e *Expr) (found bool) {
	e.Walk(func(e *Expr) {
		switch {
		case e.Var != nil:
			for _, v := range in.Outs {
				found = found || v == e.Var
			}
		case e.Op == Load && in.Kind == Store && !e.At.AfterVarbit && !in.At.AfterVarbit:
			found = found || in.At.Overlaps(e.At)
		case e.At.Header != nil:
			found = found || in.Changes(e.At.Header)
		case e.Op == Len || e.Op == Peek || e.Op == PayloadSum:
			found = found || in.Kind == Deparse || in.Kind == Truncate
		}
	})
	return found
}

// Message is the input of a hash.
type Message struct {
	Func      hash.Func
	Algorithm string
	Parts     []Part
	Payload   bool
}

// Part is Width bits of a Message. With a Header, it is left out while that header is invalid.
type Part struct {
	Width  int
	Header *program.Header
	Varbit bool // it is the Header's varbit field, and its argument is unused
}

// Width returns the bits of the parts, without any varbit.
func (m *Message) Width() (total int) {
	for _, p := range m.Parts {
		total += p.Width
	}
	return total
}

// IsFixed reports whether the parts have the same length for every packet.
func (m *Message) IsFixed() bool {
	for _, p := range m.Parts {
		if p.Header != nil {
			return false
		}
	}
	return true
}

// Membership tests a key against a value set, under a mask of as many words.
type Membership struct {
	Set  *program.ValueSet
	Mask []uint64
}

// Pattern gives constant bits to a header's fixed fields, where Mask is set. A header that Validate
// finds invalid gets all of Value.
type Pattern struct{ Value, Mask []byte }

// StackShift is a push or a pop.
type StackShift struct {
	Stack        *program.Stack
	Push, Legacy bool
}

// Format is a log message: its texts, with a signed number of so many words after each but the last.
type Format struct {
	Texts []string
	Words []int
}

// Event is a trace event whose fields lack their values.
type Event = trace.Event

// Hook hands packets to the compiler's caller, whose batch is host.
type Hook func(host any, m lane.Mask, l lane.List, args []*lane.Column)

// Function is code from an architecture or an extern.
type Function struct {
	// Bind is called once for each batch that is made, and returns what runs.
	Bind func(args, outs []*lane.Column) func(lane.Mask, lane.List)
	// Shares names state that it shares between packets, or is empty.
	Shares string
}

// EachHeader visits the headers that the instruction uses, and says whether it changes them.
func (in *Instr) EachHeader(visit func(h *program.Header, changes bool)) {
	each := func(changes bool, headers ...*program.Header) {
		for _, h := range headers {
			if h != nil {
				visit(h, changes)
			}
		}
	}
	each(in.Changes(in.At.Header), in.At.Header)
	for _, arg := range in.Args {
		arg.Walk(func(e *Expr) { each(false, e.At.Header) })
	}
	switch data := in.Data.(type) {
	case *program.Header:
		each(false, data)
	case *program.Deparser:
		each(false, data.Order...)
	case *Message:
		for _, part := range data.Parts {
			each(false, part.Header)
		}
	case *StackShift:
		each(true, data.Stack.Headers...)
		for _, u := range data.Stack.Unions {
			each(true, u.Members...)
		}
	}
}
