package command

import (
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/device"
)

func helpTopic() Topic {
	return Topic{
		Title: "The prompt",
		Commands: []Command{
			{Name: "help", Args: "[COMMAND]", most: 1, run: help, Summary: "List the commands, or explain one. ? is short for it."},
			{Name: "greet", most: many, run: greet, Summary: "Print hello."},
			{Name: ctlwire.Shell, Args: "TEXT...", most: many, run: onlyInClient,
				Summary: "Have bmxctl, never the switch, run a shell command. ! is short for it."},
			{Name: "EOF", most: many, run: onlyInClient, Summary: "Leave bmxctl, as Ctrl-D, exit and quit do."},
		},
	}
}

func help(s *Session, args []string) error {
	if len(args) == 1 {
		c, err := find(args[0])
		if err != nil {
			return &Refusal{Reply: "*** No help on " + args[0], cause: err}
		}
		s.printf("%s\n    %s", c.Usage(), c.Summary)
		s.result = c.view()
		return nil
	}
	var all []object
	for _, topic := range Topics() {
		s.printf("%s", topic.Title)
		for _, c := range topic.Commands {
			s.printf("  %-39s %s", c.Name, c.Summary)
			all = append(all, c.view())
		}
		s.printf("")
	}
	s.printf("`help COMMAND` shows a command's arguments.")
	s.result = all
	return nil
}

func (c *Command) view() object {
	return object{"name": c.Name, "usage": c.Usage(), "summary": c.Summary}
}

func greet(s *Session, _ []string) error {
	s.printf("hello")
	s.result = "hello"
	return nil
}

func onlyInClient(*Session, []string) error {
	return refuse("This command runs only in bmxctl", "only bmxctl runs this command; remove the line")
}

// Complete returns the words that the last word of an unfinished line could become. d may be nil,
// and then only commands are completed.
func Complete(d *device.Device, line string) []string {
	words := ctlwire.Split(nil, line+"_")
	if len(words) == 0 {
		return nil
	}
	last := len(words) - 1
	start, ok := strings.CutSuffix(words[last], "_")
	if !ok {
		return nil
	}
	return slices.DeleteFunc(choices(d, words[:last], start != ""), func(word string) bool {
		return !strings.HasPrefix(word, start)
	})
}

// choices returns what may follow the words, with short names only once something is typed.
func choices(d *device.Device, words []string, short bool) []string {
	if len(words) == 0 {
		return commands().Names()
	}
	c, err := find(words[0])
	if err != nil {
		return nil
	}
	syntax := strings.Fields(c.Args)
	if len(words) > len(syntax) {
		return nil
	}
	kind := strings.Trim(syntax[len(words)-1], "[]")
	if kind == "COMMAND" {
		return commands().Names()
	}
	if d == nil {
		return nil
	}
	p, err := d.Program()
	if err != nil {
		return nil
	}
	index := map[string]nameList{
		"TABLE": p.Names.Tables, "PROFILE": p.Names.Profiles, "COUNTER": p.Names.Counters, "METER": p.Names.Meters,
		"REGISTER": p.Names.Registers, "VALUE_SET": p.Names.ValueSets, "HASH": p.Names.Hashes,
	}[kind]
	if kind == "ACTION" {
		index = actionsOf(p, syntax[0], words[1])
	}
	switch {
	case index == nil:
		return nil
	case short:
		return index.Spellings()
	}
	return index.Names()
}

type nameList interface {
	Names() []string
	Spellings() []string
}

func actionsOf(p *device.Objects, kind, name string) nameList {
	if t, err := p.Table(name); err == nil && kind == "TABLE" {
		return p.TableActions(t)
	}
	if profile, err := p.Profile(name); err == nil {
		return p.ProfileActions(profile)
	}
	return nil
}
