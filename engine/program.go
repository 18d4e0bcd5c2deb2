package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/jit"
)

// reapEvery is how often a switch looks whether the last packet of an old program has left.
const reapEvery = 100 * time.Millisecond

// Program is a P4 program compiled for one switch, with its own tables, counters and registers.
type Program struct {
	owner        *Switch
	architecture Architecture
	instance     *state.Instance
	fast         *compilation
	tunable      *jit.Code // fast's, which outlasts release
	profiler     *profiler
	traced       atomic.Pointer[compilation] // compiled when first needed
	serial       uint32                      // above 0; the tag of its queued packets that have no metadata
	used         bool                        // swapped in or discarded; under owner.mu

	// parked counts its packets that outlast a round, in queues or looping. A worker raises it
	// before it parks one, and lowers it when it has finished with the packet and its copies.
	parked atomic.Int64
}

// compilation is a program as code, with or without tracing. A parked packet can go on only in the one that parked it.
type compilation struct {
	program *Program
	code    *jit.Code
	batches []*jit.Batch // by worker
	traced  bool
	layout
}

// Load compiles a program from p4c's JSON, and swaps it in with only its constant entries.
func (s *Switch) Load(json []byte) error {
	model, err := program.Load(json)
	if err != nil {
		return err
	}
	p, err := s.Prepare(model)
	if err != nil {
		return err
	}
	if err := s.Swap(p); err != nil {
		p.Discard()
		return err
	}
	return nil
}

// Prepare compiles a program while the old one goes on running. The caller fills its tables, and then
// calls Swap or Discard. It is for package ctl; embedders call Load.
func (s *Switch) Prepare(model *program.Model) (*Program, error) {
	p := &Program{owner: s}
	var names []string
	for _, a := range s.config.Architectures {
		names = append(names, a.Name())
		if a.Recognizes(jit.View(model)) {
			p.architecture = a
			break
		}
	}
	if p.architecture == nil {
		return nil, fmt.Errorf("the program is for none of this switch's architectures (%s): compile it for one of them",
			strings.Join(names, ", "))
	}
	var err error
	if p.instance, err = state.New(model, state.Config{Workers: len(s.workers), RCU: s.rcu, Clock: s.Now}); err != nil {
		return nil, err
	}
	if p.fast, err = p.compile(false); err != nil {
		return nil, err
	}
	p.tunable = p.fast.code
	p.profiler = &profiler{workers: s.workers, code: p.fast.code, batches: p.fast.batches}
	if s.config.Profile {
		if err := p.profiler.join(); err != nil {
			p.fast.code.Close()
			return nil, err
		}
	}
	return p, nil
}

func (p *Program) compile(traced bool) (*compilation, error) {
	s, c := p.owner, &p.owner.config
	v := &compilation{program: p, traced: traced}
	options := jit.Options{
		Pool: s.pool, Seed: c.Seed, LegacyStacks: c.LegacyStacks, Skip: c.SkipPasses, Log: c.Log,
		Trace: traced, Backend: c.Backend, PerfMap: c.PerfMap,
		Background: c.Mode == Background,
	}
	var err error
	v.code, err = jit.Compile(p.instance, options, func(b *jit.Builder) error { return v.build(b, p.architecture, s.tm.Queues()) })
	if err != nil {
		return nil, err
	}
	v.findReads(v.code)
	for _, w := range s.workers {
		b := v.code.NewBatch(w.id, w.accounts.cache)
		b.Host = w
		if traced {
			b.Tracer = w.batch.record
		}
		v.batches = append(v.batches, b)
	}
	return v, nil
}

// prepareTracing compiles the program with trace operations, unless that has been done.
func (p *Program) prepareTracing() error {
	if p.traced.Load() != nil {
		return nil
	}
	v, err := p.compile(true)
	p.traced.Store(v)
	return err
}

// Swap runs a prepared program in place of the old one, and returns once new packets see it. Packets
// that are queued or looping finish in the old one, so none is lost or sees half of each.
func (s *Switch) Swap(p *Program) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.view.Load()
	switch {
	case old.closed:
		return errSwitchClosed
	case p.owner != s || p.used:
		return errors.New("a program is swapped in once, into the switch that prepared it: prepare it again")
	}
	if len(old.tracers) > 0 {
		if err := p.prepareTracing(); err != nil {
			return err
		}
	}
	for _, port := range p.fast.virtualPorts {
		if _, err := s.tm.Open(port); err != nil {
			return err
		}
	}
	s.swaps++
	p.used, p.serial = true, s.swaps
	s.publish(func(v *view) { v.program, v.programs = p, append(slices.Clip(v.programs), p) })
	s.reap()
	return nil
}

// tagged returns the program of a queued packet with that tag. It reads the latest view, because the
// worker that queued the packet may have had a later one than the worker that asks.
func (s *Switch) tagged(tag uint32) *Program {
	programs := s.view.Load().programs
	return programs[slices.IndexFunc(programs, func(p *Program) bool { return p.serial == tag })]
}

// programRefs is the share of Program.parked that a batch of packets holds until it has been finished.
type programRefs struct {
	n        int
	programs [lane.Width]*Program
	packets  [lane.Width]uint8
}

func (r *programRefs) add(p *Program, packets int) {
	if r.n == 0 || r.programs[r.n-1] != p {
		r.programs[r.n] = p
		r.n++
	}
	r.packets[r.n-1] += uint8(packets)
}

func (r *programRefs) release() {
	for i, p := range r.programs[:r.n] {
		p.parked.Add(-int64(r.packets[i]))
		r.programs[i], r.packets[i] = nil, 0
	}
	r.n = 0
}

// reap releases the old programs that no packet needs any more. The caller holds s.mu.
func (s *Switch) reap() {
	old := s.view.Load()
	for _, p := range old.programs {
		if p != old.program && p.parked.Load() == 0 {
			s.publish(func(v *view) { v.programs = without(v.programs, p) })
			p.release()
		}
	}
	if len(s.view.Load().programs) > 1 && s.reaper == nil {
		s.reaper = time.AfterFunc(reapEvery, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.reaper = nil
			s.reap()
		})
	}
}

// release frees the compiled code. Stale metadata may still point at the compilations, so those let go of
// all that they hold.
func (p *Program) release() {
	if p.owner.config.Profile {
		p.profiler.leave()
	}
	for _, v := range []*compilation{p.fast, p.traced.Load()} {
		if v != nil {
			v.code.Close()
			*v = compilation{}
		}
	}
}

// Discard releases a program that was prepared and never swapped in.
func (p *Program) Discard() {
	p.owner.mu.Lock()
	defer p.owner.mu.Unlock()
	if !p.used {
		p.used = true
		p.release()
	}
}

// Program returns the program that runs, or nil.
func (s *Switch) Program() *Program { return s.view.Load().program }

// Architecture returns the architecture that recognised the program.
func (p *Program) Architecture() Architecture { return p.architecture }

// Instance returns the program's tables and externs. It is for packages ctl and bench.
func (p *Program) Instance() *state.Instance { return p.instance }

// tune is for a switch whose caller drives the workers. It compiles the program for its tables' contents
// between two rounds, where a switch in the background does so on a goroutine of its own.
func (s *Switch) tune() {
	if p := s.view.Load().program; p != nil {
		p.tunable.Tune()
	}
}
