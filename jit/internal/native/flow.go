package native

import (
	"encoding/binary"

	"github.com/bmx-switch/bmx/internal/lane"
)

// Label is a place to jump to. No register holds a value across one.
type Label struct {
	Used bool // some steps may jump to it

	placed  bool
	at      int
	waiting []int // the ends of the jumps that came before it was placed
}

func (e Entry) label() *Label { return &Label{placed: true, at: int(e)} }

// Here returns the entry of what is appended next.
func (t *Text) Here() Entry { return Entry(len(t.code)) }

// Place puts a label before what is appended next.
func (t *Text) Place(l *Label) {
	l.placed, l.at = true, len(t.code)
	for _, end := range l.waiting {
		binary.LittleEndian.PutUint32(t.code[end-4:], uint32(l.at-end))
	}
}

// distance ends a jump or a call.
func (t *Text) distance(to *Label) {
	t.immediate(uint64(to.at-len(t.code)-4), 4)
	if !to.placed {
		to.waiting = append(to.waiting, len(t.code))
	}
}

func (t *Text) jumpIf(r Relation, to *Label) {
	t.bytes(0x0f, 0x80|byte(r))
	t.distance(to)
}

// Jump appends a jump.
func (t *Text) Jump(to *Label) {
	t.bytes(opJump)
	t.distance(to)
}

// Once appends steps that use no lane.
func (t *Text) Once(s *Steps) { t.steps(s, false) }

// Call appends a run of a Loop for some lanes, at least one. Unless passed is nil, it gets those that
// pass the loop's Test.
func (t *Text) Call(loop Entry, lanes, passed *lane.Mask) {
	t.instr(8, opLoad, maskRegister, t.absolute(lane.Address(lanes)))
	t.bytes(opCall)
	t.distance(loop.label())
	if passed != nil {
		t.instr(8, opStore, resultRegister, t.absolute(lane.Address(passed)))
	}
}

// Return appends the end of a Run, which gives that number.
func (t *Text) Return(number uint64) {
	t.set(resultRegister, number)
	t.bytes(opReturn)
}
