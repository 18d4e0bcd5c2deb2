package command

import (
	"fmt"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/internal/program"
)

func programTopic() Topic {
	return Topic{
		Title: "The program's objects",
		Commands: []Command{
			{Name: "show_tables", run: showTables, Summary: "List the tables with their keys."},
			{Name: "show_actions", run: showActions, Summary: "List the actions with their parameters."},
			{Name: "show_pvs", run: showValueSets, Summary: "List the parser's value sets."},
			{Name: "show_counters", run: showCounters, Added: true, Summary: "List the counters with their sizes and totals."},
			{Name: "show_meters", run: showMeters, Added: true, Summary: "List the meters, and how many of each array have rates."},
			{Name: "show_registers", run: showRegisters, Added: true, Summary: "List the registers with their sizes and widths."},
			{Name: "table_info", Args: "TABLE", least: 1, most: 1, run: tableInfo, Summary: "Print a table's key and actions."},
			{Name: "table_show_actions", Args: "TABLE", least: 1, most: 1, run: tableShowActions, Summary: "List a table's actions."},
		},
	}
}

func showTables(s *Session, _ []string) error {
	p, err := s.device.Program()
	if err != nil {
		return err
	}
	tables := []object{}
	for _, name := range p.Names.Tables.Names() {
		t, _ := p.Names.Tables.Exact(name)
		tables = append(tables, s.describeTable(t.Spec))
	}
	s.result = tables
	return nil
}

func showActions(s *Session, _ []string) error {
	p, err := s.device.Program()
	if err == nil {
		s.result = s.describeActions(p.Names.Actions)
	}
	return err
}

func showValueSets(s *Session, _ []string) error {
	p, err := s.device.Program()
	if err != nil {
		return err
	}
	sets := []object{}
	for _, name := range p.Names.ValueSets.Names() {
		set, _ := p.Names.ValueSets.Exact(name)
		s.printf("%-30s [compressed bitwidth:%d]", name, set.Width())
		sets = append(sets, object{"name": name, "width": set.Width()})
	}
	s.result = sets
	return nil
}

func tableInfo(s *Session, args []string) error {
	p, err := s.device.Program()
	if err != nil {
		return err
	}
	t, err := p.Table(args[0])
	if err != nil {
		return err
	}
	result := s.describeTable(t.Spec)
	s.printf("%s", strings.Repeat("*", 80))
	result["actions"] = s.describeActions(p.TableActions(t))
	s.result = result
	return nil
}

func tableShowActions(s *Session, args []string) error {
	p, err := s.device.Program()
	if err != nil {
		return err
	}
	t, err := p.Table(args[0])
	if err == nil {
		s.result = s.describeActions(p.TableActions(t))
	}
	return err
}

// describeTable and describeActions print the text, and return the JSON.
func (s *Session) describeTable(t *program.Table) object {
	words, keys := make([]string, len(t.Keys)), make([]object, len(t.Keys))
	for i, key := range t.Keys {
		width := key.Field.Field.Width
		words[i] = fmt.Sprintf("%s(%s, %d)", keyName(key), key.Kind, width)
		keys[i] = object{"field": keyName(key), "match": key.Kind, "width": width}
	}
	result, profile := object{"name": t.Name, "key": keys, "size": t.Size}, "None"
	if t.Profile != nil {
		profile, result["profile"] = t.Profile.Name, t.Profile.Name
	}
	s.printf("%-30s [implementation=%s, mk=%s]", t.Name, profile, tabbed(words))
	return result
}

func (s *Session) describeActions(actions *names.Index[*program.Action]) []object {
	result := []object{}
	for _, name := range actions.Names() {
		action, _ := actions.Exact(name)
		words, params := make([]string, len(action.Params)), make([]object, len(action.Params))
		for i, param := range action.Params {
			words[i] = fmt.Sprintf("%s(%d)", param.Name, param.Width)
			params[i] = object{"name": param.Name, "width": param.Width}
		}
		s.printf("%-30s [%s]", name, tabbed(words))
		result = append(result, object{"name": name, "parameters": params})
	}
	return result
}
