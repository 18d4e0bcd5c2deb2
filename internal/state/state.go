// Package state makes the live objects of a program: its tables, profiles, counters, meters, registers,
// hashes, value sets and digests. Compiled code reads them, and the control side changes them.
package state

import (
	"sync"
	"time"

	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/rcu"
	"github.com/bmx-switch/bmx/internal/spin"
	"github.com/bmx-switch/bmx/internal/table"
)

// Config is what an Instance needs of its switch. The zero Config is one worker and the real clock.
type Config struct {
	Workers int
	RCU     *rcu.Domain
	Clock   func() int64 // nanoseconds since the switch started
}

// Instance is a program with its state. Each list is indexed like the Program's.
type Instance struct {
	Program *program.Model
	Config  Config

	Tables       []*table.Table
	Profiles     []*table.Profile
	Counters     []*extern.Counter // nil for a direct one, which is its table's
	Meters       []*extern.Meter   // nil for a direct one
	Registers    []*extern.Register
	RegisterLock *spin.Lock
	Hashes       []hash.Func // by Calculation
	ValueSets    []*extern.ValueSet
	Digests      []*extern.Digest // by LearnList

	// Externs is the state of custom externs, which every compilation of the program shares.
	Externs sync.Map
}

// New returns a program's state as it is when the program loads.
func New(p *program.Model, c Config) (*Instance, error) {
	c.Workers = max(c.Workers, 1)
	if c.RCU == nil {
		c.RCU = rcu.New(c.Workers)
	}
	if c.Clock == nil {
		start := time.Now()
		c.Clock = func() int64 { return int64(time.Since(start)) }
	}
	inst := &Instance{Program: p, Config: c, RegisterLock: new(spin.Lock)}
	for _, step := range []func() error{inst.makeHashes, inst.makeTables, inst.makeCounters, inst.makeMeters, inst.makeRegisters} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	for _, v := range p.ValueSets {
		inst.ValueSets = append(inst.ValueSets, extern.NewValueSet(v.Width))
	}
	for _, l := range p.LearnLists {
		inst.Digests = append(inst.Digests, extern.NewDigest(sampleSize(l), c.Workers, c.Clock))
	}
	return inst, nil
}

func (inst *Instance) makeHashes() error {
	for _, c := range inst.Program.Calculations {
		f, err := hash.New(c.Algorithm)
		if err != nil {
			return c.Place.Errorf("%w", err)
		}
		inst.Hashes = append(inst.Hashes, f)
	}
	return nil
}

func (inst *Instance) makeTables() error {
	config := table.Config(inst.Config)
	for _, spec := range inst.Program.Profiles {
		inst.Profiles = append(inst.Profiles, table.NewProfile(spec, config))
	}
	for _, spec := range inst.Program.Tables {
		var profile *table.Profile
		if spec.Profile != nil {
			profile = inst.Profiles[spec.Profile.Index]
		}
		t, err := table.New(spec, profile, config)
		if err != nil {
			return err
		}
		inst.Tables = append(inst.Tables, t)
	}
	return nil
}

func (inst *Instance) makeCounters() (err error) {
	inst.Counters = make([]*extern.Counter, len(inst.Program.Counters))
	for i, c := range inst.Program.Counters {
		if c.Direct {
			continue
		}
		if inst.Counters[i], err = extern.NewCounter(c.Size, inst.Config.RCU); err != nil {
			return c.Place.Errorf("counter %s: %w", c.Name, err)
		}
	}
	return nil
}

func (inst *Instance) makeMeters() (err error) {
	inst.Meters = make([]*extern.Meter, len(inst.Program.Meters))
	for i, m := range inst.Program.Meters {
		if m.Direct {
			continue
		}
		if inst.Meters[i], err = extern.NewMeter(m.Size, m.Rates, m.Bytes, inst.Config.RCU); err != nil {
			return m.Place.Errorf("meter %s: %w", m.Name, err)
		}
	}
	return nil
}

func (inst *Instance) makeRegisters() error {
	for i, spec := range inst.Program.Registers {
		lock := inst.RegisterLock.Split(i, len(inst.Program.Registers))
		r, err := extern.NewRegister(spec.Size, spec.Width, inst.Config.RCU, lock)
		if err != nil {
			return spec.Place.Errorf("register %s: %w", spec.Name, err)
		}
		inst.Registers = append(inst.Registers, r)
	}
	return nil
}

// sampleSize returns the bytes in a digest, whose fields are each padded to whole bytes.
func sampleSize(l *program.FieldList) (size int) {
	for _, e := range l.Elements {
		width := e.Width
		if e.Op == program.FieldOf {
			width = e.Field.Field.Width
		}
		size += (width + 7) / 8
	}
	return size
}

// Reset undoes what the control plane and packets have done to tables, profiles, counters, meters,
// registers and value sets, and forgets the digests that await acknowledgement.
func (inst *Instance) Reset() {
	resetAll(inst.Tables) // before the profiles, whose members they use
	resetAll(inst.Profiles)
	resetAll(inst.Counters)
	resetAll(inst.Meters)
	resetAll(inst.Registers)
	for _, v := range inst.ValueSets {
		v.Clear()
	}
	for _, d := range inst.Digests {
		d.Learner().Reset()
	}
}

func resetAll[T interface {
	comparable
	Reset()
}](list []T) {
	var direct T
	for _, object := range list {
		if object != direct {
			object.Reset()
		}
	}
}
