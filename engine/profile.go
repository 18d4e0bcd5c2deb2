package engine

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/jit"
)

// phase is what a worker is doing. It says so as it goes, for the profile.
type phase = uint64

const (
	betweenRounds phase = iota
	receiving
	inProgram
	queueing
	replicating
	sending
	servicing
	phases
)

// phaseNames are the profile's rows for the time outside the program.
var phaseNames = [phases]string{
	receiving:   "(ports: polling and receiving)",
	inProgram:   "(entering and leaving the program)",
	queueing:    "(choosing ports, and queues)",
	replicating: "(replication and recirculation)",
	sending:     "(ports: sending)",
	servicing:   "(ports: flushing and refilling)",
}

const (
	samplePause = 50 * time.Microsecond
	// A sample stands for the time since the last, but for no more than this, since the sampler may itself
	// have been kept from running.
	longestSample = time.Millisecond
	// A worker that is seen at the same place so often, with no new packet, is not on a processor.
	stalledAfter = 5
)

// profiler looks, thousands of times a second, at which part of a program each worker is in. Timers in the
// program would cost more than most of the parts that they time.
type profiler struct {
	workers []*worker
	code    *jit.Code
	batches []*jit.Batch // by worker
	phases  [phases]atomic.Int64

	mu       sync.Mutex
	users    int
	stopping atomic.Bool
	sampler  sync.WaitGroup
}

// StartProfile begins to find out where the workers' time goes. They go on forwarding, a little more
// slowly. Call stop once: it returns the time since the start for each section of the program, and for the
// engine's own steps, whose names are in brackets.
//
// GOMAXPROCS must be above the number of workers, or they are seen only where Go can stop them.
func (p *Program) StartProfile() (stop func() []jit.Section, err error) {
	if err := p.profiler.join(); err != nil {
		return nil, err
	}
	before := p.profiler.sections()
	return func() []jit.Section {
		sections := p.profiler.sections()
		p.profiler.leave()
		for i := range sections {
			sections[i].Nanoseconds -= before[i].Nanoseconds
		}
		return sections
	}, nil
}

// Profile returns the time spent in each part of the program so far, under Config.Profile.
func (p *Program) Profile() []jit.Section {
	if !p.owner.config.Profile {
		return nil
	}
	return p.profiler.code.Profile()
}

func (p *profiler) sections() []jit.Section {
	sections := slices.Grow(p.code.Profile(), int(phases))
	for i := receiving; i < phases; i++ {
		sections = append(sections, jit.Section{Name: phaseNames[i], Nanoseconds: p.phases[i].Load()})
	}
	return sections
}

// join starts the sampler, unless another profile has.
func (p *profiler) join() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.users == 0 {
		if err := p.code.Mark(true); err != nil {
			return err
		}
		p.stopping.Store(false)
		p.sampler.Go(p.sample)
	}
	p.users++
	return nil
}

func (p *profiler) leave() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.users--
	if p.users == 0 {
		p.stopping.Store(true)
		p.sampler.Wait()
		_ = p.code.Mark(false) // if there is no memory for new code, the code with marks does as well
	}
}

// sighting is where a worker was seen.
type sighting struct {
	phase    phase
	section  int
	received uint64
}

func (p *profiler) sample() {
	last, repeats := make([]sighting, len(p.workers)), make([]int, len(p.workers))
	pause := unix.NsecToTimespec(int64(samplePause))
	for then := time.Now(); !p.stopping.Load(); {
		_ = unix.Nanosleep(&pause, nil) // Go's own timers are too coarse; a signal only ends it early
		now := time.Now()
		weight := int64(min(now.Sub(then), longestSample))
		then = now
		for i, w := range p.workers {
			seen := sighting{w.phase.Load(), p.batches[i].Section(), w.accounts.received.Load()}
			if seen != last[i] {
				last[i], repeats[i] = seen, 0
			}
			repeats[i]++
			switch {
			case repeats[i] > stalledAfter:
			case seen.section != 0:
				p.code.Charge(seen.section, weight)
			default:
				p.phases[seen.phase].Add(weight)
			}
		}
	}
}
