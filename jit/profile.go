package jit

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Section is a part of a program, and the time spent in it: a parser, a table's lookup, an action, a hash,
// a checksum, an extern, a control outside all those, a deparser, or the architecture's own steps.
type Section struct {
	Name        string
	Nanoseconds int64
	Source      string // the P4 file and line, if known
	Cause       string // what makes it as fast or as slow as it is, if anything is known
}

// Mark has running packets say which section they are in, so that Batch.Sample can see it, or stops that.
// It costs a packet one store for each section. No batch may be running on the caller's goroutine.
func (c *Code) Mark(on bool) error {
	if err := c.backend.Mark(on); err != nil {
		return err
	}
	if c.tuner != nil {
		c.tuner.Redo()
	}
	return nil
}

// Section returns a number for the section that the batch is in now, or 0 between stages. Any goroutine
// may call it, while the code has marks.
func (b *Batch) Section() int { return int(b.packets.Section.Load()) }

// Charge adds time to the section with that number.
func (c *Code) Charge(section int, nanoseconds int64) { c.profile[section-1].Add(nanoseconds) }

// Profile returns the time that each section has been charged so far.
func (c *Code) Profile() []Section {
	causes := c.causes()
	sections := make([]Section, len(c.profile))
	for i, s := range c.plan.Unit.Sections {
		sections[i] = Section{s.Name, c.profile[i].Load(), s.Source, strings.Join(causes[i], "; ")}
	}
	return sections
}

// causes returns, by section, what the compiler knows of its cost.
func (c *Code) causes() map[int][]string {
	causes := map[int][]string{}
	add := func(in *ir.Instr, cause string) {
		if !slices.Contains(causes[in.Section], cause) {
			causes[in.Section] = append(causes[in.Section], cause)
		}
	}
	for _, b := range c.plan.Unit.Blocks() {
		for _, in := range b.Instrs {
			switch in.Kind {
			case ir.Lookup:
				add(in, c.searchOf(in.Data.(*program.Table)))
			case ir.Wide:
				add(in, fmt.Sprintf("arithmetic on %d bits", 64*len(in.Outs)))
			case ir.Hash:
				if in.Data.(*ir.Message).Payload {
					add(in, "reads the whole payload")
				}
			}
		}
	}
	if c.native != nil {
		for _, in := range c.native.Calls() {
			add(in, "leaves machine code for "+in.Name())
		}
	}
	return causes
}

// searchOf says how the code in use finds a table's entries.
func (c *Code) searchOf(spec *program.Table) string {
	t := c.instance.Tables[spec.Index]
	search := t.DescribeSearch()
	if tables := c.specialized.Load(); tables != nil && (*tables)[spec] != nil {
		search = "compiled in: " + (*tables)[spec].Method
	}
	switch n := t.Len(); n {
	case 0:
		return "no entries"
	case 1:
		return "1 entry, " + search
	default:
		return fmt.Sprintf("%d entries, %s", n, search)
	}
}
