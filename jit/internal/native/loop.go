package native

import "github.com/bmx-switch/bmx/internal/lane"

const (
	// maxShort is the most steps for which the cost of finding the next lane is worth a second loop.
	maxShort = 64
	// Up to maxUnrolled steps get a third, with that many copies of them for each jump.
	maxUnrolled, unrolled = 32, 4
)

// notNegative is x86's condition that the sign flag is clear.
const notNegative Relation = 0x9

// Loop appends a loop that does some steps for each lane of a mask.
func (t *Text) Loop(s *Steps) Entry {
	first, split := t.loopAhead(s)
	rest := t.loop(s)
	if !split {
		return rest
	}
	entry, lanes := t.Here(), t.word()
	t.instr(8, opStore, maskRegister, t.absolute(lane.Address(lanes)))
	t.Call(first, lanes, nil)
	t.instr(8, opLoad, maskRegister, t.absolute(lane.Address(lanes)))
	t.Jump(rest.label())
	return entry
}

func (t *Text) loop(s *Steps) Entry {
	t.align(16)
	entry := t.Here()
	if s.test != nil {
		t.set(resultRegister, 0)
	}
	if !s.Ordered && len(s.values) <= maxShort {
		var gaps Label
		t.sum(rax, maskRegister, 1)
		t.instr(8, opTest, rax, direct(maskRegister))
		t.jumpIf(NotEqual, &gaps)
		t.count(opCountOnes, laneRegister, maskRegister)
		if len(s.values) <= maxUnrolled {
			var odd Label
			t.instr(4, opLoad, rax, direct(laneRegister))
			t.withImmediate(4, opAnd, direct(rax), unrolled-1)
			t.jumpIf(NotEqual, &odd)
			t.countDown(s, unrolled)
			t.Place(&odd)
		}
		t.countDown(s, 1)
		t.Place(&gaps)
	}
	top := t.top()
	t.count(opCountZeros, laneRegister, maskRegister)
	t.steps(s, false)
	t.sum(rax, maskRegister, -1)
	t.instr(8, opAnd, maskRegister, direct(rax))
	t.jumpIf(NotEqual, top)
	t.bytes(opReturn)
	return entry
}

// countDown is the loop for a mask with no gaps. The lane register holds the number of lanes, which is
// a multiple of copies.
func (t *Text) countDown(s *Steps, copies int) {
	t.withImmediate(8, opSub, direct(laneRegister), 1)
	top := t.top()
	for range copies {
		t.steps(s, true)
		t.withImmediate(8, opSub, direct(laneRegister), 1)
	}
	t.jumpIf(notNegative, top)
	if s.test != nil && s.test.isOpposite() {
		t.instr(8, opXor, resultRegister, direct(maskRegister))
	}
	t.bytes(opReturn)
}

func (t *Text) top() *Label {
	l := new(Label)
	t.align(32)
	t.Place(l)
	return l
}
