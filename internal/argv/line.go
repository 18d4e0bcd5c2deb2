package argv

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// line is a command line, as far as it has been read.
type line struct {
	path, flags, operands []string
	known                 []cli.Flag
	commands              []*cli.Command
	bmv2                  bool
}

func newLine(app *cli.App) *line {
	return &line{
		path:     []string{app.Name},
		known:    append(slices.Clip(app.Flags), cli.HelpFlag, cli.VersionFlag),
		commands: app.Commands,
	}
}

func (l *line) read(rest []string) (err error) {
	for len(rest) > 0 {
		word := rest[0]
		rest = rest[1:]
		switch {
		case word == "--":
			if !l.bmv2 {
				l.operands, rest = append(l.operands, rest...), nil
			}
		case isFlag(word):
			if rest, err = l.flag(word, rest); err != nil {
				return fmt.Errorf("%w; see '%s --help'", err, strings.Join(l.path, " "))
			}
		case len(l.operands) > 0 || !l.descend(word):
			l.operands = append(l.operands, word)
		}
	}
	return nil
}

func (l *line) words() []string {
	if slices.Contains(l.flags, "--help") {
		return append(l.path, "--help")
	}
	return slices.Concat(l.path, l.flags, []string{"--"}, l.operands)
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
	if flag == nil && l.bmv2 {
		flag = l.findByStart(name)
	}
	if flag == nil {
		word, _, _ = strings.Cut(word, "=")
		return nil, fmt.Errorf("unknown flag %s%s", word, suggest("--"+name, l.flagNames()))
	}
	optional, isOptional := flag.(Optional)
	switch {
	case hasValue || !takesValue(flag):
	case isOptional && (len(rest) == 0 || isFlag(rest[0]) || isFile(rest[0])):
		value, hasValue = optional.Implied, true
	case len(rest) == 0:
		return nil, fmt.Errorf("%s needs a value", word)
	default:
		value, hasValue, rest = rest[0], true, rest[1:]
	}
	long := "--" + flag.Names()[0]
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

func (l *line) findByStart(start string) (found cli.Flag) {
	for _, flag := range l.known {
		if strings.HasPrefix(flag.Names()[0], start) {
			if found != nil {
				return nil
			}
			found = flag
		}
	}
	return found
}

func (l *line) flagNames() (names []string) {
	for _, flag := range l.known {
		if f, ok := flag.(cli.VisibleFlag); ok && f.IsVisible() {
			names = append(names, "--"+flag.Names()[0])
		}
	}
	return names
}

func takesValue(flag cli.Flag) bool {
	f, ok := flag.(cli.DocGenerationFlag)
	return ok && f.TakesValue()
}

func isFlag(word string) bool { return len(word) > 1 && word[0] == '-' }

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.IsDir()
}
