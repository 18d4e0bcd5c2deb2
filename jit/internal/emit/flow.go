package emit

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/native"
)

// flow is the twin of runBlocks in machine code: a stage's blocks one after another, with the masks
// and the calls of loops between them. For any other op it returns to Go, with an errand.
type flow struct {
	*native.Text
	lanes   lane.Mask // of the block that runs
	passed  lane.Mask // what is left of them in a condition
	tested  lane.Mask
	stage   *stage
	entry   native.Entry
	errands []errand

	// While it is made:
	pending []op     // the next errand
	rare    []func() // appends code that belongs out of the way
}

// errand is an op for Go. If it has no resume, the next errand follows at once.
type errand struct {
	run    func(lane.Mask)
	resume native.Entry
}

// finished is returned in place of an errand's number.
const finished = all

func (f *flow) run(m lane.Mask) {
	f.lanes = m
	for n := f.Run(f.entry, 0); n != finished; {
		e := &f.errands[n]
		e.run(f.lanes)
		if e.resume == 0 {
			n++
		} else {
			n = f.Run(e.resume, 0)
		}
	}
}

func (e *emitter) flow(s *stage) *flow {
	f := &flow{Text: e.text, stage: s, entry: e.text.Here()}
	starts, skips := make([]native.Label, len(s.blocks)+1), skips(s.blocks)
	f.once(func(steps *native.Steps) { steps.Set(&s.waiting[0], steps.Get(&f.lanes)) })
	for i := range s.blocks {
		f.Place(&starts[i])
		f.once(func(steps *native.Steps) {
			m := steps.Get(&s.waiting[i])
			steps.JumpIf(steps.IsZero(m), &starts[skips[i]])
			steps.Set(&f.lanes, m)
			steps.Set(&s.waiting[i], steps.Const(0))
		})
		if s.locked.End > 0 {
			f.op(e.lockFor(s, i))
		}
		f.block(i, starts)
	}
	f.Place(&starts[len(s.blocks)])
	f.Return(finished)
	for _, add := range f.rare {
		add()
	}
	f.rare = nil
	return f
}

// skips returns, for each block, where to go on if no packet waits at it: past the blocks that only it
// leads to. Those may hold packets from an earlier turn of a loop, but not before the loop's end.
func skips(blocks []block) []int {
	n := len(blocks)
	earliest, rejoined := slices.Repeat([]int{n}, n), make([]bool, n)
	for i, b := range blocks {
		for _, next := range b.succs {
			earliest[next], rejoined[next] = min(earliest[next], i), rejoined[next] || next <= i
		}
	}
	endsLoop := func(i int) bool {
		return slices.ContainsFunc(blocks[i].succs, func(next int) bool { return next <= i })
	}
	to := make([]int, n)
	for i := range slices.Backward(blocks) {
		next := i + 1
		for next < n && earliest[next] >= i && !rejoined[next] && !endsLoop(next-1) {
			next = to[next]
		}
		to[i] = next
	}
	return to
}

func (e *emitter) lockFor(s *stage, block int) op {
	x, wanted := e.Machine, uint64(0)
	run := func(lane.Mask) { x.unlock(s) }
	if s.locked.Has(block) {
		run, wanted = func(lane.Mask) { x.lock(s) }, 1
	}
	return op{run, func(f *flow, unusual *native.Label) {
		f.once(func(steps *native.Steps) { steps.Expect(&s.holding, wanted, unusual) })
	}}
}

func (f *flow) block(i int, starts []native.Label) {
	b, waiting := &f.stage.blocks[i], f.stage.waiting
	for _, o := range b.ops {
		f.op(o)
	}
	f.flush()
	if b.test != nil {
		f.pick(b.test, func(s *native.Steps, yes, no value) {
			s.Include(&waiting[b.yes], yes)
			s.Include(&waiting[b.no], no)
		})
	} else if b.yes >= 0 {
		f.once(func(s *native.Steps) { s.Include(&waiting[b.yes], s.Get(&f.lanes)) })
	}
	for _, next := range slices.Sorted(slices.Values(b.succs)) {
		if next <= i {
			f.once(func(s *native.Steps) { s.JumpIf(s.IsZero(s.Get(&waiting[next])).Not(), &starts[next]) })
		}
	}
}

func (f *flow) once(build func(*native.Steps)) {
	var s native.Steps
	build(&s)
	f.Once(&s)
}

// op appends an op's machine code, or leaves it for the next errand.
func (f *flow) op(o op) {
	if o.quick == nil {
		f.pending = append(f.pending, o)
		return
	}
	f.flush()
	var unusual, done native.Label
	o.quick(f, &unusual)
	f.Place(&done)
	if unusual.Used {
		f.rare = append(f.rare, func() {
			f.Place(&unusual)
			f.errand([]op{o})
			f.Jump(&done)
		})
	}
}

func (f *flow) flush() {
	if len(f.pending) > 0 {
		f.errand(f.pending)
		f.pending = nil
	}
}

func (f *flow) errand(ops []op) {
	f.Return(uint64(len(f.errands)))
	for _, o := range ops {
		f.errands = append(f.errands, errand{run: o.run})
	}
	f.errands[len(f.errands)-1].resume = f.Here()
}
