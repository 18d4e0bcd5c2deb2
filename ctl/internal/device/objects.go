package device

import (
	"fmt"
	"sync/atomic"

	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/internal/table"
)

// Objects is a loaded program's tables and externs, by name. Its methods take a full name or a short one,
// and return a *names.Error.
type Objects struct {
	*state.Instance
	Names Names

	compiled       *engine.Program
	annex          atomic.Pointer[func() []byte]
	tableActions   []*names.Index[*program.Action]
	profileActions []*names.Index[*program.Action]
}

// Names has an index for each kind of object.
type Names struct {
	Tables    *names.Index[*table.Table]
	Profiles  *names.Index[*table.Profile]
	Actions   *names.Index[*program.Action]
	Counters  *names.Index[Counter]
	Meters    *names.Index[Meter]
	Registers *names.Index[*extern.Register]
	ValueSets *names.Index[*extern.ValueSet]
	Hashes    *names.Index[hash.Func]
}

func indexOf[Spec, T any](kind string, specs []Spec, pick func(i int, spec Spec) (string, T)) *names.Index[T] {
	index := names.NewIndex[T](kind)
	for i, spec := range specs {
		if name, object := pick(i, spec); name != "" {
			index.Add(name, object)
		}
	}
	return index
}

func indexActions(actions []*program.Action) *names.Index[*program.Action] {
	return indexOf("action", actions, func(_ int, a *program.Action) (string, *program.Action) { return a.Name, a })
}

func newObjects(compiled *engine.Program) *Objects {
	live := compiled.Instance()
	spec := live.Program
	p := &Objects{Instance: live, compiled: compiled}
	p.Names = Names{
		Actions: indexActions(spec.Actions),
		Tables: indexOf("table", live.Tables, func(_ int, t *table.Table) (string, *table.Table) {
			return t.Spec.Name, t
		}),
		Profiles: indexOf("action profile", live.Profiles, func(_ int, p *table.Profile) (string, *table.Profile) {
			return p.Spec.Name, p
		}),
		Counters: indexOf("counter", spec.Counters, func(i int, c *program.Counter) (string, Counter) {
			return c.Name, Counter{Spec: c, Array: live.Counters[i], Table: p.owner(c.Direct, c.Table)}
		}),
		Meters: indexOf("meter", spec.Meters, func(i int, m *program.Meter) (string, Meter) {
			return m.Name, Meter{Spec: m, Array: live.Meters[i], Table: p.owner(m.Direct, m.Table)}
		}),
		Registers: indexOf("register", spec.Registers, func(i int, r *program.Register) (string, *extern.Register) {
			return r.Name, live.Registers[i]
		}),
		ValueSets: indexOf("parser value set", spec.ValueSets, func(i int, v *program.ValueSet) (string, *extern.ValueSet) {
			return v.Name, live.ValueSets[i]
		}),
		Hashes: indexOf("calculation", spec.Calculations, func(i int, c *program.Calculation) (string, hash.Func) {
			return c.Name, live.Hashes[i]
		}),
	}
	for _, t := range spec.Tables {
		p.tableActions = append(p.tableActions, indexActions(t.Actions))
	}
	for _, profile := range live.Profiles {
		p.profileActions = append(p.profileActions, indexActions(profile.Actions()))
	}
	return p
}

func (p *Objects) owner(direct bool, t *program.Table) *table.Table {
	if !direct || t == nil {
		return nil
	}
	return p.Tables[t.Index]
}

// Architecture returns the name of the architecture that runs the program.
func (p *Objects) Architecture() string { return p.compiled.Architecture().Name() }

// Table finds a table.
func (p *Objects) Table(name string) (*table.Table, error) { return p.Names.Tables.Find(name) }

// Profile finds an action profile or selector.
func (p *Objects) Profile(name string) (*table.Profile, error) {
	profile, err := p.Names.Profiles.Find(name)
	return profile, p.advise(err, program.Implementation)
}

// Counter finds an array of counters, or a direct counter.
func (p *Objects) Counter(name string) (Counter, error) {
	counter, err := p.Names.Counters.Find(name)
	return counter, p.advise(err, program.DirectCounter)
}

// advise adds, to the error for a missing object, that p4c may have dropped it with a table's property.
func (p *Objects) advise(err error, property program.Property) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w%s", err, p.Program.Advice(property))
}

// Meter finds an array of meters, or a direct meter.
func (p *Objects) Meter(name string) (Meter, error) { return p.Names.Meters.Find(name) }

// Register finds a register.
func (p *Objects) Register(name string) (*extern.Register, error) {
	return p.Names.Registers.Find(name)
}

// ValueSet finds a parser's value set.
func (p *Objects) ValueSet(name string) (*extern.ValueSet, error) {
	return p.Names.ValueSets.Find(name)
}

// Hash finds a calculation's algorithm.
func (p *Objects) Hash(name string) (hash.Func, error) { return p.Names.Hashes.Find(name) }

// TableActions returns a table's own actions. p4c gives each table its own copy of an action, under
// the same name.
func (p *Objects) TableActions(t *table.Table) *names.Index[*program.Action] {
	return p.tableActions[t.Spec.Index]
}

// ProfileActions returns the actions that a profile's members may have.
func (p *Objects) ProfileActions(profile *table.Profile) *names.Index[*program.Action] {
	return p.profileActions[profile.Spec.Index]
}
