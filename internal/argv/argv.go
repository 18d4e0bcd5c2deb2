// Package argv rewrites a command line into the one order that urfave/cli takes, so that flags
// may stand anywhere, as they may for bmv2.
//
// No library reads bmv2's command line. Of eight forms that it takes, pflag 1.1 misreads three and
// urfave/cli 3.15 five. Both fail on a flag that is cut short, on flags after "--", and on --pcap, whose
// value may be left out.
package argv

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// Optional is a flag whose value may be left out. The next word is its value, unless that is a
// flag or a file: the program, that is.
type Optional struct {
	*cli.StringFlag
	Implied string
}

// Normalize returns args as: the program's name, the subcommands, the flags under their long
// names, "--", and the other arguments. It refuses unknown flags and subcommands.
func Normalize(app *cli.App, args []string) ([]string, error) {
	l := newLine(app)
	if err := l.read(args[1:]); err != nil {
		return nil, err
	}
	if len(l.path) == 1 && app.Action == nil && len(l.operands) > 0 {
		if l.operands[0] != "help" {
			return nil, unknownCommand(app, l.operands[0])
		}
		return Normalize(app, slices.Concat(args[:1], l.operands[1:], []string{"--help"}))
	}
	return l.words(), nil
}

// NormalizeBmv2 is Normalize for bmv2's command line, where more flags follow "--" and a flag may be
// cut short as long as it is the only one that starts so.
func NormalizeBmv2(app *cli.App, args []string) ([]string, error) {
	l := newLine(app)
	l.bmv2 = true
	if err := l.read(args[1:]); err != nil {
		return nil, err
	}
	return l.words(), nil
}

// Subcommand reports whether args are meant for app, whose own flags are few, and not for a command
// line without subcommands: the first word that is not such a flag must be a subcommand, or
// look more like one than like a file.
func Subcommand(app *cli.App, args []string) bool {
	l := newLine(app)
	for rest := args[1:]; len(rest) > 0; {
		word := rest[0]
		if !isFlag(word) {
			return l.descend(word) || !strings.ContainsAny(word, "./") && !isFile(word)
		}
		var err error
		if rest, err = l.flag(word, rest[1:]); err != nil {
			return false
		}
	}
	return true
}

// Complete lists what may follow args: flags if the last word starts one, and else subcommands.
func Complete(app *cli.App, args []string) (candidates []string) {
	l := newLine(app)
	for _, word := range args[1:] {
		l.descend(word)
	}
	if strings.HasPrefix(args[len(args)-1], "-") {
		return l.flagNames()
	}
	for _, command := range l.commands {
		if !command.Hidden {
			candidates = append(candidates, command.Name)
		}
	}
	return candidates
}
