package native

import (
	"runtime"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/lane"
)

// Entry names a place in a Text at which Run may start.
type Entry int

// Text is the machine code of one worker. It is written while it cannot run, and then sealed, after
// which it cannot be written.
type Text struct {
	encoder
	far       bool // makes every address absolute, as those are that lie 2 GiB from the anchor
	anchor    *uint64
	words     [][]uint64
	columns   []*lane.Column // kept alive for the code
	constants map[uint64]uint64
	slots     []uint64
	start     uint64
}

// NewText returns a text with no code.
func NewText() *Text {
	t := &Text{constants: map[uint64]uint64{}}
	t.anchor = t.word()
	return t
}

func (t *Text) word() *uint64 {
	const chunk = 256
	if n := len(t.words); n == 0 || len(t.words[n-1]) == chunk {
		t.words = append(t.words, make([]uint64, 0, chunk))
	}
	last := &t.words[len(t.words)-1]
	*last = append(*last, 0)
	return &(*last)[len(*last)-1]
}

// pooled returns the address of a constant.
func (t *Text) pooled(k uint64) uint64 {
	if t.constants[k] == 0 {
		w := t.word()
		*w, t.constants[k] = k, lane.Address(w)
	}
	return t.constants[k]
}

func (t *Text) spillSlot(n int) uint64 {
	if n == len(t.slots) {
		t.slots = append(t.slots, lane.Address(t.word()))
	}
	return t.slots[n]
}

// Seal makes the code ready to run. The memory is freed when the Text is.
func (t *Text) Seal() error {
	memory, err := unix.Mmap(-1, 0, len(t.code)+1, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return err
	}
	runtime.AddCleanup(t, func(memory []byte) { _ = unix.Munmap(memory) }, memory)
	copy(memory, t.code)
	t.code, t.constants, t.start = nil, nil, lane.Address(&memory[0])
	return unix.Mprotect(memory, unix.PROT_READ|unix.PROT_EXEC)
}

// Run runs a Loop for some lanes, at least one, and returns those that pass its Test. Other code it
// runs as far as a Return, whose number it gives.
func (t *Text) Run(e Entry, lanes lane.Mask) uint64 {
	result := call(t.start+uint64(e), t.anchor, lanes)
	runtime.KeepAlive(t)
	return result
}

// Available reports whether this processor can run a Text, and this process may make one.
var Available = sync.OnceValue(func() bool { return supported && NewText().Seal() == nil })
