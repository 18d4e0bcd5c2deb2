package command

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/desired"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/notation"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/internal/textfile"
)

func apply(s *Session, args []string) error {
	path, flags := ctlwire.FileArguments(args, ctlwire.DryRun)
	dryRun := flags[ctlwire.DryRun]
	text, err := s.Files.Read(path)
	if err != nil {
		return refuse("Not a valid filename", "%w", err)
	}
	before, err := s.device.Program()
	if err != nil {
		return err
	}
	var tables desired.Tables
	defer tables.Release()
	if err := describe(s.device, &tables, text); err != nil {
		return refuse("Nothing was applied", "%s: %w; nothing was applied", path, err)
	}
	var plan desired.Plan
	change := func() error {
		now, _ := s.device.Program() // a switch never loses its program
		if now != before {
			return errors.New("the switch got another program meanwhile; apply the file again")
		}
		plan = tables.Plan()
		if dryRun {
			return nil
		}
		return plan.Apply()
	}
	if err := s.edit.Suspend(func() error { return s.device.Alone(change) }); err != nil {
		return err
	}
	s.reportPlan(plan, dryRun)
	return nil
}

// describe reads every line, so that one run names all the bad ones.
func describe(d *device.Device, tables *desired.Tables, text []byte) error {
	const mostNamed = 10
	var first error
	var others []string
	reader := &Session{device: d}
	lines := textfile.NewLines(bytes.NewReader(text))
	for lines.Scan() {
		reader.words, reader.values = ctlwire.Split(reader.words[:0], lines.Text()), reader.values[:0]
		if len(reader.words) == 0 {
			continue
		}
		switch err := reader.describeLine(tables, reader.words[0], reader.words[1:]); {
		case err == nil:
		case first == nil:
			first = fmt.Errorf("line %d: %w", lines.Number(), err)
		case len(others) < mostNamed:
			others = append(others, fmt.Sprint(lines.Number()))
		case len(others) == mostNamed:
			others = append(others, "and more")
		}
	}
	switch {
	case first == nil:
		return lines.Err()
	case others != nil:
		return fmt.Errorf("%w; other bad lines: %s", first, strings.Join(others, ", "))
	}
	return first
}

// applicable are the commands that say what a table holds.
var applicable = []string{
	"table_add", "table_add_or_replace", "table_indirect_add", "table_indirect_add_with_group", "table_clear",
	"table_set_default", "table_indirect_set_default", "table_indirect_set_default_with_group",
	"table_reset_default", "table_indirect_reset_default",
}

// describeLine runs a command on the description of its table, in place of the live one.
func (s *Session) describeLine(tables *desired.Tables, name string, args []string) error {
	c, err := find(name)
	if err != nil {
		return err
	}
	if !slices.Contains(applicable, name) {
		return fmt.Errorf("apply takes entries and defaults, and not %s; run that command by itself", name)
	}
	if err := c.checkCount(len(args)); err != nil {
		return err
	}
	live, err := s.table(args[0])
	if err != nil {
		return err
	}
	if s.standIn, err = tables.Of(live); err != nil {
		return err
	}
	defer func() { s.standIn = nil }()
	s.Format = ctlwire.Quiet
	err = c.run(s, args)
	if errors.Is(err, table.DuplicateEntry) {
		return fmt.Errorf("table %s: an earlier line has the same key; remove one", live.Spec.Name)
	}
	return err
}

type stepView struct {
	Change device.Change `json:"change"`
	Table  string        `json:"table"`
	Key    string        `json:"key"`
	Old    string        `json:"old,omitempty"`
	New    string        `json:"new,omitempty"`
}

func changeOf(step desired.Step) device.Change {
	switch {
	case !step.Default && step.Old == nil:
		return device.Added
	case !step.Default && step.New == nil:
		return device.Deleted
	}
	return device.Modified
}

func viewStep(step desired.Step) stepView {
	view := stepView{Change: changeOf(step), Table: step.Table.Spec.Name}
	if step.Default {
		view.Key, view.Old, view.New = "default", "the program's", "the program's"
	}
	for text, e := range map[*string]*table.Entry{&view.Old: step.Old, &view.New: step.New} {
		if e != nil {
			*text = notation.Target(e.Target)
		}
	}
	if !step.Default {
		view.Key = notation.Key(step.Table.Spec, *cmp.Or(step.New, step.Old))
	}
	return view
}

func (v stepView) String() string {
	switch v.Change {
	case device.Added:
		return fmt.Sprintf("+ %s %s => %s", v.Table, v.Key, v.New)
	case device.Deleted:
		return fmt.Sprintf("- %s %s => %s", v.Table, v.Key, v.Old)
	}
	return fmt.Sprintf("~ %s %s => %s, was %s", v.Table, v.Key, v.New, v.Old)
}

func (s *Session) reportPlan(plan desired.Plan, dryRun bool) {
	counts, views := map[device.Change]int{}, []stepView{}
	for _, step := range plan.Steps {
		counts[changeOf(step)]++
		switch {
		case !dryRun && !s.Logged:
		case !dryRun:
			s.device.LogWrite(front, func() string { return "apply: " + viewStep(step).String() })
		case s.wantsJSON():
			views = append(views, viewStep(step))
		default:
			s.printf("%s", viewStep(step).String())
		}
	}
	added, modified, deleted := counts[device.Added], counts[device.Modified], counts[device.Deleted]
	result := object{"added": added, "modified": modified, "deleted": deleted, "unchanged": plan.Unchanged, "dry_run": dryRun}
	if dryRun {
		s.printf("%d to add, %d to modify, %d to delete, %d unchanged", added, modified, deleted, plan.Unchanged)
		result["changes"] = views
	} else {
		s.printf("%d added, %d modified, %d deleted, %d unchanged", added, modified, deleted, plan.Unchanged)
	}
	s.result = result
}
