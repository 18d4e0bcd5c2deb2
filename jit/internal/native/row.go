package native

import (
	"math/bits"
	"slices"
	"unsafe"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/layout"
	"github.com/bmx-switch/bmx/jit/internal/native/lir"
)

// vector is the most bytes that one operation copies or clears.
const vector = 32

// rowLayout says where a packet's variables and headers are in its row. The row starts with the part
// that is parked, which has no addresses in it:
//
//	the variables that one stage leaves for another
//	a byte for each header, which is 0 while it is invalid
//	a slot for each header
//
// After that each stage keeps the variables that it needs across a call.
//
// Extracting a header copies it to its slot, and deparsing copies the valid ones back. In a unit that
// is InPlace a valid header stays in the frame, and the slot stands in for it while it is invalid.
type rowLayout struct {
	vars     map[*ir.Var]int
	slots    map[*program.Header]*slot
	validity span
	parked   int
	size     int // so far, and in the end without what stages add
}

// span is some bytes of a row.
type span struct{ at, size int }

// slot is a header's place in a row.
type slot struct {
	index    int // in the plan's headers
	valid    int // where its byte of validity is
	at       int
	size     int // of its fixed fields
	maxExtra int // the most bytes in its varbit field
	capacity int

	everValid bool
	offset    int64 // at which it is extracted, if that is always the same; otherwise anyOffset
}

const anyOffset = -1

// These are four bytes each, before a header's bytes.
func (s *slot) extra() int       { return s.at - 4 } // the bytes in its varbit field
func (s *slot) frameOffset() int { return s.at - 8 } // in a unit that is InPlace, unless offset has it

// hasSizeAsMark reports whether the header's mark is its size, which saves the deparser a step.
func (s *slot) hasSizeAsMark() bool { return s.maxExtra == 0 && s.size > 0 && s.size <= 96 }

// mark is the byte of validity of a header that is valid.
func (s *slot) mark() uint64 {
	if s.hasSizeAsMark() {
		return uint64(s.size)
	}
	return 1
}

// blank is what must be 0 for the header to read as one that was never extracted.
func (s *slot) blank() span {
	if s.maxExtra > 0 {
		return span{s.extra(), 4 + s.size}
	}
	return span{s.at, s.size}
}

// chunkFor returns the size of the copies that move so many bytes in the fewest steps.
func chunkFor(bytes int) int { return min(vector, 1<<bits.Len(uint(max(bytes, 1)-1))) }

func roundUp(n, multiple int) int { return (n + multiple - 1) / multiple * multiple }

// bytesOf returns the room that a variable takes.
func bytesOf(v *ir.Var) int { return chunkFor((v.Width + 7) / 8) }

// newRowLayout puts side by side all that a fresh packet must find 0.
func newRowLayout(plan *layout.Plan, facts *headerFacts) *rowLayout {
	r := &rowLayout{vars: map[*ir.Var]int{}, slots: map[*program.Header]*slot{}}
	fresh := map[*ir.Var]bool{}
	for _, v := range plan.Stages[0].Live {
		fresh[v] = true
	}
	parked := slices.Clone(plan.Stages[1:])
	if plan.Unit.IsReentered() {
		parked = plan.Stages
	}
	for _, wanted := range []bool{false, true} {
		for _, s := range parked {
			for i := 0; s != nil && i < len(s.Live); i++ {
				if _, placed := r.vars[s.Live[i]]; !placed && !s.Live[i].Input && fresh[s.Live[i]] == wanted {
					r.vars[s.Live[i]] = r.take(bytesOf(s.Live[i]), bytesOf(s.Live[i]))
				}
			}
		}
	}
	r.validity = span{r.take(len(plan.Headers), 1), len(plan.Headers)}
	for i, h := range plan.Headers {
		r.slots[h] = &slot{index: i, valid: r.validity.at + i, size: (h.Type.Width + 7) / 8}
		if h.Type.Varbit != nil {
			r.slots[h].maxExtra = h.Type.MaxVarbit
		}
	}
	r.surveyHeaders(plan.Unit)
	r.size = max(r.size, vector) // the deparser reads a little before a slot
	const blank, filled, neverRead = 0, 1, 2
	for turn := range neverRead + 1 {
		r.parked = r.size
		for i, h := range plan.Headers {
			s, kind := r.slots[h], filled
			if facts.everBlank.has(i) {
				kind = blank
			} else if plan.Unit.InPlace && s.offset != anyOffset && s.maxExtra == 0 {
				kind = neverRead // it only takes the writes to an invalid header
			}
			if kind == turn {
				r.placeSlot(s, plan.Unit.InPlace)
			}
		}
	}
	r.size = roundUp(r.size+vector, 8) // clearing may write a little after a slot
	return r
}

func (r *rowLayout) take(size, alignment int) (at int) {
	at = roundUp(r.size, alignment)
	r.size = at + size
	return at
}

func (r *rowLayout) placeSlot(s *slot, inPlace bool) {
	s.capacity = roundUp(s.size, chunkFor(s.size))
	if s.maxExtra > 0 {
		s.capacity = roundUp(s.size+s.maxExtra, vector) + lir.Overrun
	}
	if s.maxExtra > 0 || inPlace && s.offset == anyOffset {
		r.take(8, 8)
	}
	s.at = r.take(s.capacity, min(8, chunkFor(s.size)))
}

func (r *rowLayout) surveyHeaders(u *ir.Unit) {
	for _, b := range u.Blocks() {
		for _, in := range b.Instrs {
			switch s := r.slots[in.At.Header]; in.Kind {
			case ir.Extract:
				off := int64(anyOffset)
				if in.Args[0].Op == ir.Const && (!s.everValid || s.offset == int64(in.Args[0].K)) {
					off = int64(in.Args[0].K)
				}
				s.offset, s.everValid = off, true
			case ir.Validate, ir.CopyHeader:
				s.everValid = true
			case ir.Shift:
				for _, h := range slices.Concat(backend.Elements(in.Data.(*ir.StackShift).Stack)...) {
					r.slots[h].everValid = true
				}
			}
		}
	}
}

// workerState is what machine code is given the address of. After it come the addresses of the worker's
// arrays, the inputs, and the columns of calls. Before it come the words of the stage that runs: the
// mask that waits at each call, the variables that need no room in a row, and spilled values.
type workerState struct {
	backend.Packets
	rows        lane.Column
	frameStarts uint64 // the address of an array, by frame
	nanos       uint64
	micros      uint64
	loop        uint64 // the address at which the next lane's turn starts
}

const (
	dataOffset        = int(unsafe.Offsetof(workerState{}.Data))
	lenOffset         = int(unsafe.Offsetof(workerState{}.Len))
	framesOffset      = int(unsafe.Offsetof(workerState{}.Frames))
	movedOffset       = int(unsafe.Offsetof(workerState{}.Moved))
	sectionOffset     = int(unsafe.Offsetof(workerState{}.Section))
	rowsOffset        = int(unsafe.Offsetof(workerState{}.rows))
	frameStartsOffset = int(unsafe.Offsetof(workerState{}.frameStarts))
	nanosOffset       = int(unsafe.Offsetof(workerState{}.nanos))
	microsOffset      = int(unsafe.Offsetof(workerState{}.micros))
	loopOffset        = int(unsafe.Offsetof(workerState{}.loop))

	columnBytes = 8 * lane.Width
)

// stateLayout has the offsets of what follows a workerState.
type stateLayout struct {
	registers, counters, tables int // arrays of addresses, by index; a table's is of its direct counter
	inputs                      map[*ir.Var]int
	columns                     int
}

func newStateLayout(plan *layout.Plan, instance *state.Instance) stateLayout {
	l := stateLayout{registers: int(unsafe.Sizeof(workerState{})), inputs: map[*ir.Var]int{}}
	l.counters = l.registers + 8*len(instance.Registers)
	l.tables = l.counters + 8*len(instance.Counters)
	l.columns = roundUp(l.tables+8*len(instance.Tables), 64)
	for _, v := range plan.Unit.Vars {
		if v.Input {
			l.inputs[v] = l.columns
			l.columns += columnBytes
		}
	}
	return l
}

// All calls share their columns, since a packet waits at only one. Results have columns of their own,
// because a step may write to lanes other than those that it was given.
func (l *stateLayout) operand(n int) int { return l.columns + 2*n*columnBytes }
func (l *stateLayout) result(n int) int  { return l.operand(n) + columnBytes }
