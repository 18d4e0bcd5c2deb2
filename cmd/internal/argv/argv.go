// Package argv rewrites a command line into the one order that urfave/cli takes, so that flags
// may stand anywhere, as they may for bmv2.
package argv

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
	"github.com/xrash/smetrics"
)

// Normalize returns args as: the program's name, the subcommands, the flags under their long
// names, "--", and the other arguments. It refuses unknown flags and subcommands.
func Normalize(app *cli.App, args []string) ([]string, error) {
	l := line{
		path:     []string{app.Name},
		known:    append(slices.Clip(app.Flags), cli.HelpFlag, cli.VersionFlag),
		commands: app.Commands,
	}
	for rest := args[1:]; len(rest) > 0; {
		word := rest[0]
		rest = rest[1:]
		switch {
		case word == "--":
			l.operands, rest = append(l.operands, rest...), nil
		case len(word) > 1 && word[0] == '-':
			var err error
			if rest, err = l.flag(word, rest); err != nil {
				return nil, fmt.Errorf("%w; see '%s --help'", err, strings.Join(l.path, " "))
			}
		case len(l.operands) > 0 || !l.descend(word):
			l.operands = append(l.operands, word)
		}
	}
	if len(l.path) == 1 && app.Action == nil && len(l.operands) > 0 {
		if l.operands[0] != "help" {
			return nil, unknownCommand(app, l.operands[0])
		}
		return Normalize(app, slices.Concat(args[:1], l.operands[1:], []string{"--help"}))
	}
	if slices.Contains(l.flags, "--help") {
		return append(l.path, "--help"), nil
	}
	return slices.Concat(l.path, l.flags, []string{"--"}, l.operands), nil
}

// line is a command line, as far as it has been read.
type line struct {
	path, flags, operands []string
	known                 []cli.Flag
	commands              []*cli.Command
}

func (l *line) descend(word string) bool {
	for _, command := range l.commands {
		if command.HasName(word) {
			l.path = append(l.path, command.Name)
			l.known = append(slices.Clip(command.Flags), cli.HelpFlag)
			l.commands = command.Subcommands
			return true
		}
	}
	return false
}

// flag reads one flag, and returns what follows it and its value.
func (l *line) flag(word string, rest []string) ([]string, error) {
	name, value, hasValue := strings.Cut(strings.TrimPrefix(word[1:], "-"), "=")
	flag := l.find(name)
	if short := l.find(word[1:2]); flag == nil && short != nil && takesValue(short) {
		flag, value, hasValue = short, word[2:], true
	}
	if flag == nil {
		return nil, l.unknownFlag(word, name)
	}
	long := "--" + flag.Names()[0]
	if takesValue(flag) && !hasValue {
		if len(rest) == 0 {
			return nil, fmt.Errorf("%s needs a value", word)
		}
		value, hasValue, rest = rest[0], true, rest[1:]
	}
	if hasValue {
		long += "=" + value
	}
	l.flags = append(l.flags, long)
	return rest, nil
}

func (l *line) find(name string) cli.Flag {
	for _, flag := range l.known {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	return nil
}

func takesValue(flag cli.Flag) bool {
	f, ok := flag.(cli.DocGenerationFlag)
	return ok && f.TakesValue()
}

func (l *line) unknownFlag(word, name string) error {
	var names []string
	for _, flag := range l.known {
		names = append(names, "--"+flag.Names()[0])
	}
	word, _, _ = strings.Cut(word, "=")
	return fmt.Errorf("unknown flag %s%s", word, suggest("--"+name, names))
}

func unknownCommand(app *cli.App, word string) error {
	var names []string
	for _, command := range app.VisibleCommands() {
		names = append(names, command.Name)
	}
	return fmt.Errorf("unknown command %q%s; see '%s --help'", word, suggest(word, names), app.Name)
}

// suggest offers the nearest name, if it is near enough to be a slip of the hand.
func suggest(word string, names []string) string {
	best, least := "", 3
	for _, name := range names {
		distance := smetrics.WagnerFischer(word, name, 1, 1, 1)
		if len(word) > 3 && strings.HasPrefix(name, word) {
			distance = 1
		}
		if distance < least {
			best, least = name, distance
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf(" (did you mean %s?)", best)
}
