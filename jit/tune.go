package jit

import (
	"fmt"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/pass"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
	"github.com/bmx-switch/bmx/jit/internal/specialize"
)

// specializing names the pass that runs again whenever tables have changed.
const specializing = "specialize"

// startTuning leaves closures as they are, since they are the reference.
func (c *Code) startTuning() {
	if c.native != nil && !c.options.Trace && len(c.instance.Tables) > 0 && !slices.Contains(c.options.Skip, specializing) {
		c.tuner = specialize.NewTuner(tuned{c}, c.options.Background)
	}
}

// Tune compiles the program for its tables' present contents, if that is due and Options.Background
// does not see to it. No batch may be running on the caller's goroutine.
func (c *Code) Tune() {
	if c.tuner != nil {
		c.tuner.Poll()
	}
}

// tuned is a Code as its tuner sees it.
type tuned struct{ *Code }

func (c tuned) UseGeneral() {
	c.native.Use(nil)
	c.specialized.Store(nil)
}

func (c tuned) Compile(snapshot func(*table.Table) *table.Snapshot) (use func()) {
	data := new(rodata.Pool)
	units, tables := c.specialize(snapshot, data)
	version, err := c.native.Compile(units, data)
	if err != nil {
		if c.options.Log != nil {
			c.options.Log(fmt.Appendf(nil, "the program runs without being specialised for its tables: %v", err))
		}
		return nil
	}
	return func() {
		c.native.Use(version)
		c.specialized.Store(&tables)
	}
}

// specialize returns each stage as a unit of its own, or nil if it has no table to specialise for.
func (c *Code) specialize(snapshot func(*table.Table) *table.Snapshot, data *rodata.Pool) ([]*ir.Unit, map[*program.Table]*specialize.Table) {
	tables := map[*program.Table]*specialize.Table{}
	find := func(spec *program.Table) *specialize.Table {
		if _, tried := tables[spec]; !tried {
			tables[spec] = nil
			if s := snapshot(c.instance.Tables[spec.Index]); s != nil {
				tables[spec] = specialize.NewTable(spec, s, data)
			}
		}
		return tables[spec]
	}
	units := make([]*ir.Unit, len(c.plan.Stages))
	for i, s := range c.plan.Stages {
		if s == nil {
			continue
		}
		if u := c.native.Detach(i); specialize.Apply(u, find) {
			pass.Run(u, pass.Again, c.options.Skip)
			units[i] = u
		}
	}
	return units, tables
}
